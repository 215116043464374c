"""The ground user's SNR, and how far from the user the vehicle may fly if the link is to hold."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from hil.planning.patterns import pattern_share

# The vehicle may lean this far away from the user, which matters at the edge of the beam.
LEAN_RAD = 0.25
_DISTANCES_M = np.geomspace(1.0, 1e5, 1000)


@dataclass(frozen=True)
class LinkRange:
    snr_at_1_m_db: float  # on the boresight, less the margin
    array_dbi: float
    T_body_array: Real
    user_m: Real | None  # None: the user is on the target
    needed_db: float  # for the least rate

    def snr_db(self, T_world_body: Real, user_m: Real) -> float:
        T_world_array = T_world_body @ self.T_body_array
        sight_m = user_m - T_world_array[:3, 3]
        range_m = max(math.hypot(*sight_m), 1.0)
        return float(self._snr_db(np.array(range_m), sight_m @ T_world_array[:3, 2] / range_m))

    def radius_m(self, above_user_m: float) -> float:
        """The level distance within which the SNR suffices, at any heading and lean. 0 if there is none."""
        mount_rad = math.acos(min(max(self.T_body_array[2, 2], -1.0), 1.0))
        off_axis_rad = np.minimum(np.arctan2(_DISTANCES_M, above_user_m) + mount_rad + LEAN_RAD, math.pi)
        enough = self._snr_db(np.hypot(_DISTANCES_M, above_user_m), np.cos(off_axis_rad)) >= self.needed_db
        return float(_DISTANCES_M[np.logical_and.accumulate(enough)].max(initial=0.0))

    def _snr_db(self, ranges_m: Real, cosines: Real) -> Real:
        return np.asarray(
            self.snr_at_1_m_db + 10 * np.log10(pattern_share(self.array_dbi, cosines) / ranges_m**2)
        )
