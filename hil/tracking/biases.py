"""Errors of a sighting that no number of echoes averages away, as extra states of the filter.

Each starts at zero, with the spread that `[tracker.tolerances]` gives it. It is learnt only as far as the
flight reveals it, and the rest stays in the target's covariance.
"""

import math

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import so3
from hil.sensing.array import AntennaArray
from hil.tracking.settings import Tolerances
from hil.tracking.sighting import Viewpoint

# The states, in order. The first three pairs are errors of u and v: the same everywhere, growing with the
# angle as coupling makes them, and changing with the direction. Then come the heading's bias, the pose's
# delay, the range that a bounce adds, and how far the ground's echo puts the ground below the target.
OFFSET, STRETCH, RIPPLE = slice(0, 2), slice(2, 4), slice(4, 6)
HEADING, DELAY, MULTIPATH, CLEARANCE = 6, 7, 8, 9
_COUNT = 10
# Ripple and multipath are forgotten over this change of direction, and drifts over this time.
_RIPPLE_RAD = 1.0
_DRIFT_S = 300.0


class BiasModel:
    """It has no states if all its tolerances are zero."""

    def __init__(self, tolerances: Tolerances, antennas: AntennaArray) -> None:
        t, per_phase = tolerances, _direction_per_phase(antennas)
        self._drift = np.square(t.phase_drift_rad * per_phase)
        variances = np.zeros(_COUNT)
        variances[RIPPLE] = np.square(t.phase_ripple_rad * per_phase)
        # A calibration at one point takes the ripple there for the channel's own phase.
        variances[OFFSET] = t.mount_rad**2 + t.calibration_rad**2 + self._drift + variances[RIPPLE]
        # A coupling c scales the phase step between two elements by 1 - 2 Re c.
        variances[STRETCH] = 2 * 10 ** (t.coupling_db / 10) if t.coupling_db > -300 else 0.0
        variances[HEADING] = t.heading_rad**2 + t.mount_rad**2
        variances[DELAY], variances[MULTIPATH] = t.pose_delay_s**2, t.multipath_m**2
        variances[CLEARANCE] = t.target_height_m**2 if t.ground_height_m else 0.0
        self.variances: Real = variances if variances.any() else variances[:0]
        gaps_m = np.diff(np.unique(antennas.virtual_positions_m.round(9)))
        self._step_rad = math.tau * float(gaps_m.min(initial=antennas.wavelength_m)) / antennas.wavelength_m

    def jacobian(self, sighting: Real, view: Viewpoint) -> Real:
        """What each bias adds to this sighting, (4, states)."""
        jacobian = np.zeros((4, len(self.variances)))
        if not len(self.variances):
            return jacobian
        range_m, u, v, _ = sighting.tolist()
        line = np.array([u, v, math.sqrt(max(1 - u * u - v * v, 0.0))])
        turning = -so3.hat(line)[:2]
        closing_m_s = float(line @ view.velocity_array_m_s)
        jacobian[1:3, OFFSET] = jacobian[1:3, RIPPLE] = np.eye(2)
        jacobian[1:3, STRETCH] = np.diag(np.sin(self._step_rad * line[:2]) / self._step_rad)
        jacobian[1:3, HEADING] = turning @ view.up
        passing_m_s = view.velocity_array_m_s[:2] - closing_m_s * line[:2]
        jacobian[1:3, DELAY] = -passing_m_s / max(range_m, 1.0) - turning @ view.rate_array_rad_s
        jacobian[0, DELAY], jacobian[0, MULTIPATH] = -closing_m_s, 1.0
        return jacobian

    def dynamics(self, turn_rad: float, dt_s: float) -> tuple[Real, Real]:
        """The share of each bias that lasts, and the variance that is new, as the line of sight turns."""
        kept = np.ones(len(self.variances))
        if not len(kept):
            return kept, kept
        kept[RIPPLE] = kept[MULTIPATH] = math.exp(-turn_rad / _RIPPLE_RAD)
        kept[HEADING] = kept[CLEARANCE] = math.exp(-dt_s / _DRIFT_S)
        noise = self.variances * (1 - kept**2)
        noise[OFFSET] = 2 * self._drift * dt_s / _DRIFT_S
        return kept, noise


def _direction_per_phase(antennas: AntennaArray) -> Real:
    """The errors of u and v, if each element's phase is wrong by 1 rad at random; 0 with no width."""
    slopes = antennas.virtual_positions_m * (math.tau / antennas.wavelength_m)
    slopes = slopes - slopes.mean(axis=(0, 1))
    pulls = np.concatenate([slopes.sum(axis=0), slopes.sum(axis=1)])
    return np.asarray(np.linalg.norm(pulls, axis=0) / np.maximum(np.sum(slopes**2, axis=(0, 1)), 1e-9))
