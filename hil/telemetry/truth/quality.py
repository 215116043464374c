"""The kinds of fix that receivers report, and the accuracy to expect where they give none."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Real
from hil.telemetry.truth.fixes import Fixes

NONE = "no fix"
# By the number that each source gives.
MAVLINK = {0: NONE, 1: NONE, 2: "2D", 3: "single", 4: "differential", 5: "RTK float", 6: "RTK fixed"}
NMEA = {0: NONE, 1: "single", 2: "differential", 3: "single", 4: "RTK fixed", 5: "RTK float", 6: NONE}
RTKLIB = {
    0: NONE,
    1: "RTK fixed",
    2: "RTK float",
    3: "differential",
    4: "differential",
    5: "single",
    6: "PPP",
}
WORDS = {"fix": "RTK fixed", "fixed": "RTK fixed", "float": "RTK float", "single": "single", "no fix": NONE}
# The usual rms level error of each (assumed).
_USUAL_M = {"2D": 5.0, "single": 2.0, "differential": 0.7, "RTK float": 0.3, "PPP": 0.2, "RTK fixed": 0.02}
# A fix is passed over if it is worse than the first, and so many times worse than the file's median.
_POOR_M, _POOR_TIMES = 5.0, 5.0


def accuracies_m(fixes: Fixes) -> Real:
    """The receiver's own, or else the usual one for the kind of fix; NaN with neither."""
    usual_m = np.array([_USUAL_M.get(quality, math.nan) for quality in fixes.qualities])
    return np.where(fixes.accuracies_m > 0, fixes.accuracies_m, usual_m)


def sound(fixes: Fixes, notes: list[str]) -> NDArray[np.bool_]:
    """Which fixes to use. It adds what it finds to `notes`."""
    errors_m, kept = accuracies_m(fixes), np.array([quality != NONE for quality in fixes.qualities])
    if (known := kept & np.isfinite(errors_m)).any():
        median_m = float(np.median(errors_m[known]))
        kept &= ~(errors_m > max(_POOR_M, _POOR_TIMES * median_m))
        whose = "own" if (fixes.accuracies_m > 0).any() else "usual"
        notes.append(f"The receiver's {whose} accuracy is {median_m:.2g} m at the median.")
    if kinds := Counter(filter(None, fixes.qualities)):
        shares = (f"{count / len(kept):.0%} {kind}" for kind, count in kinds.most_common())
        notes.append(f"The fixes are {', '.join(shares)}.")
    if not kept.all():
        notes.append(f"{np.sum(~kept)} points with no fix, or a poor one, were passed over.")
    return kept
