"""Whether the fit of a calibration flight may be used."""

import math
from collections.abc import Iterator

import numpy as np

from hil.sensing.in_flight.coverage import LEAST_COVERED
from hil.sensing.in_flight.fit import KEEP_STILL, MOVED, FlightFit

_LEAST_USED, _MOST_SURPRISE = 0.85, 2.0
# Above the first of each pair it warns, and above the second it refuses.
_WANDER_M, _HEADING_DEVIATION_DEG = (1.1, 2.5), (2.5, 4.5)
# Beyond these the fit takes the mount for the compass, since its prior holds the mount to a few degrees.
_MOST_MOUNT_DEG, _MOST_HEADING_DEG = 6.0, 20.0
# A calibration on a stand leaves about as much.
_MOST_DEVIATION_RAD = 0.04
_USUAL_NOISE = 1.1  # of what the SNR says, since a weak echo does worse than its bound


def refusal(fit: FlightFit) -> str:
    """Why this calibration must not be used, or nothing."""
    return next(_faults(fit), "")


def warnings(fit: FlightFit) -> Iterator[str]:
    """What a user should know of a calibration that may be used."""
    if fit.wander_m > _WANDER_M[0]:
        yield f"{MOVED}, by {fit.wander_m:.1f} m rms, so the uncertainty is wider than it need be"
    if (heading_deg := math.degrees(fit.flight.heading_deviation_rad)) > _HEADING_DEVIATION_DEG[0]:
        yield f"the heading's bias is uncertain by {heading_deg:.1f}°: the compass may need calibrating"


def _faults(fit: FlightFit) -> Iterator[str]:
    flight, held = fit.flight, fit.held_out
    if fit.wander_m > _WANDER_M[1]:
        yield f"{MOVED}, by {fit.wander_m:.1f} m rms, and allowed is {_WANDER_M[1]:g}. {KEEP_STILL}"
    if fit.used_share < _LEAST_USED:
        yield (
            f"{1 - fit.used_share:.0%} of the echoes fit no standing tag: {MOVED}, or another tag switches "
            "at the same rate"
        )
    if fit.covered_share < LEAST_COVERED:
        yield (
            f"the flight covered {fit.covered_share:.0%} of the field of view, and {LEAST_COVERED:.0%} is "
            "needed. Fly the whole pattern, with room, and at least three times as high as the stand-off"
        )
    usual_rad = math.hypot(_USUAL_NOISE * held.noise_rad, _MOST_DEVIATION_RAD / 2)
    if (times := max(held.surprise, held.direction_rms_rad / usual_rad)) > _MOST_SURPRISE:
        yield (
            f"bursts that were held out are {times:.1f} times as far off as the fit expects: something "
            "changed in flight. Check the cables and the mount, and keep the tag still"
        )
    if fit.drift_rad > _MOST_DEVIATION_RAD / 2:
        yield (
            f"the channels' phases moved the directions by {math.degrees(fit.drift_rad):.1f}° rms: something "
            "changed in flight. Check the cables and the mount, and let the radio warm up"
        )
    if (heading_deg := math.degrees(flight.heading_deviation_rad)) > _HEADING_DEVIATION_DEG[1]:
        yield f"the heading's bias changed in flight, by {heading_deg:.0f}° rms: calibrate the compass first"
    mount_deg, heading_deg = np.degrees(np.abs(flight.mount_rad).max()), math.degrees(abs(flight.heading_rad))
    if mount_deg > _MOST_MOUNT_DEG or heading_deg > _MOST_HEADING_DEG:
        yield (
            f"the mount seems {mount_deg:.0f}° off and the heading {heading_deg:.0f}°, which is too much to "
            "tell them apart: check array.rotation_rad, and calibrate the compass"
        )
    if not fit.deviation_rad <= _MOST_DEVIATION_RAD:
        yield (
            f"directions remain uncertain by {math.degrees(fit.deviation_rad):.1f}°, and allowed is "
            f"{math.degrees(_MOST_DEVIATION_RAD):.1f}°. Fly for longer, round the tag and towards it"
        )
