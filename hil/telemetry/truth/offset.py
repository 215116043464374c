"""Finds the offset in time that lays a GPS track on the run's own track."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real

_STEP_S, _MOST_STEPS, _AT_ONCE = 0.2, 200_000, 2000
_MOST_POINTS = 200
# The errors of two GPS receivers shift the whole track. On a straight path that looks like a delay.
_SHIFT_M = 1.5
# The track's own errors last about this long. The search takes them to be this large.
_LASTING_S, _USUAL_M = 3.0, 1.0
_LEAST_COVERED = 0.7
# Another offset whose χ² is within this fits as well.
_AS_GOOD = 9.0


@dataclass(frozen=True)
class OffsetFit:
    """What `--truth-offset auto` has found."""

    offset_s: float  # to add to the GPS track's times
    deviation_s: float
    miss_m: float  # the rms level distance between the two tracks that is left
    rival_s: float | None  # another offset that fits as well, as on a course with several laps


class OffsetSearch:
    """For the run's level positions, (n, 2), and the GPS track's, each at rising times."""

    def __init__(self, times_s: Real, places_m: Real, truth_times_s: Real, truth_m: Real) -> None:
        every = len(times_s) // _MOST_POINTS + 1
        self._times_s, self._places_m = times_s[::every], places_m[::every] @ [1, 1j]
        self._truth_times_s, self._truth_m = truth_times_s, truth_m @ [1, 1j]
        self._independent = float(np.clip(np.ptp(times_s) / _LASTING_S, 1, len(times_s)))

    def fit(self, reach_s: float = math.inf) -> OffsetFit | None:
        """The best offset up to `reach_s`, or the least of several as good. None with no overlap."""
        low_s = max(self._times_s[0] - self._truth_times_s[-1], -reach_s)
        high_s = min(self._times_s[-1] - self._truth_times_s[0], reach_s)
        if high_s <= low_s:
            return None
        offsets_s = np.linspace(low_s, high_s, min(int((high_s - low_s) / _STEP_S) + 2, _MOST_STEPS))
        costs = np.concatenate(
            [
                self._costs(part, _USUAL_M)
                for part in np.array_split(offsets_s, len(offsets_s) // _AT_ONCE + 1)
            ]
        )
        if not np.isfinite(costs).any():
            return None
        good = np.flatnonzero(costs < costs.min() + _AS_GOOD)
        valleys = np.split(good, np.flatnonzero(np.diff(good) > 1) + 1)
        nearest, *rivals = sorted(
            (valley[np.argmin(costs[valley])] for valley in valleys), key=lambda i: abs(offsets_s[i])
        )
        misses_m = self._misses_m(offsets_s[[nearest]])[0]
        error_m = max(math.sqrt(np.nanvar(misses_m) / 2), 0.05)
        fine_s = offsets_s[nearest] + (offsets_s[1] - offsets_s[0]) * np.linspace(-5, 5, 1001)
        best_s = float(fine_s[np.argmin(self._costs(fine_s, error_m))])
        rival_s = float(offsets_s[rivals[0]]) if rivals else None
        return OffsetFit(best_s, self._deviation_s(best_s, error_m), self.miss_m(best_s), rival_s)

    def miss_m(self, offset_s: float) -> float:
        """The rms level distance between the tracks at this offset; NaN if they do not overlap."""
        misses_m = np.abs(self._misses_m(np.array([offset_s])))
        return math.sqrt(np.nanmean(misses_m**2)) if np.isfinite(misses_m).any() else math.nan

    def _misses_m(self, offsets_s: Real) -> np.ndarray:
        when_s = self._times_s - offsets_s[:, None]
        return np.asarray(
            self._places_m - np.interp(when_s, self._truth_times_s, self._truth_m, np.nan, np.nan)
        )

    def _costs(self, offsets_s: Real, error_m: float) -> Real:
        """A χ²: of the scatter about the mean miss, and of that mean as a shift."""
        misses_m = self._misses_m(offsets_s)
        counts = np.isfinite(misses_m).sum(axis=1)
        means_m = np.nansum(misses_m, axis=1) / np.maximum(counts, 1)
        scatter_m2 = np.nansum(np.abs(misses_m - means_m[:, None]) ** 2, axis=1) / np.maximum(counts, 1)
        costs = scatter_m2 * self._independent / error_m**2 + np.abs(means_m) ** 2 / _SHIFT_M**2
        most = min(1.0, float(np.ptp(self._truth_times_s) / (np.ptp(self._times_s) + 1e-9))) * len(
            self._times_s
        )
        return np.where(counts >= max(_LEAST_COVERED * most, 3), costs, np.inf)

    def _deviation_s(self, offset_s: float, error_m: float) -> float:
        """From the target's velocities over a few seconds, so that the noise of its fixes does not count."""
        before_m, after_m = self._misses_m(offset_s + _LASTING_S * np.array([-0.5, 0.5]))
        velocities_m_s = (after_m - before_m)[np.isfinite(after_m - before_m)] / _LASTING_S
        if not len(velocities_m_s):
            return math.inf
        changing = np.var(velocities_m_s) * self._independent / error_m**2
        return 1 / math.sqrt(changing + abs(velocities_m_s.mean()) ** 2 / _SHIFT_M**2 + 1e-12)
