"""Errors of a sighting that no number of echoes averages away, as extra states of the filter.

Each starts at zero, with the spread that `[tracker.tolerances]` gives it. It is learnt only as far as the
flight reveals it, and the rest stays in the target's covariance.
"""

import math

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.array import AntennaArray
from hil.sensing.in_flight.result import FlightCalibration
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
# So much of an object's extent is a lasting offset of its echo. The rest changes from burst to burst.
_LASTING_SHARE = 0.7
# The tolerances that a calibration flight replaces with its own uncertainty.
MEASURED_IN_FLIGHT = (
    "coupling_db",
    "phase_ripple_rad",
    "calibration_rad",
    "mount_rad",
    "heading_rad",
    "pose_delay_s",
)


class BiasModel:
    """It has no states if all its tolerances are zero, and there is no calibration `flight`."""

    def __init__(
        self, tolerances: Tolerances, antennas: AntennaArray, flight: FlightCalibration | None = None
    ) -> None:
        t, per_phase = tolerances, _direction_per_phase(antennas)
        self._drift, self._flight = np.square(t.phase_drift_rad * per_phase), flight
        variances = np.zeros(_COUNT)
        if flight:
            # This ripple is in units of the calibration's uncertainty, which varies with the direction.
            variances[OFFSET], variances[RIPPLE] = self._drift, 1.0
            variances[HEADING], variances[DELAY] = (
                flight.heading_deviation_rad**2 + t.heading_change_rad**2,
                flight.pose_delay_deviation_s**2,
            )
            variances[MULTIPATH] = t.multipath_m**2 + flight.range_deviation_m**2
        else:
            variances[RIPPLE] = np.square(t.phase_ripple_rad * per_phase)
            # A calibration at one point takes the ripple there for the channel's own phase.
            variances[OFFSET] = t.mount_rad**2 + t.calibration_rad**2 + self._drift + variances[RIPPLE]
            # A coupling c scales the phase step between two elements by 1 - 2 Re c.
            variances[STRETCH] = 2 * 10 ** (t.coupling_db / 10) if t.coupling_db > -300 else 0.0
            variances[HEADING] = t.heading_rad**2 + t.mount_rad**2
            variances[DELAY], variances[MULTIPATH] = t.pose_delay_s**2, t.multipath_m**2
        # The side of a large object that reflects most changes with the aspect, as ripple and multipath do.
        self._extent_m = _LASTING_SHARE * t.extent_m
        variances[MULTIPATH] += self._extent_m**2
        self._ripple = np.ones(2)
        if self._extent_m:
            # The ripple's states then count in deviations, since its angle depends on the range.
            self._ripple, variances[RIPPLE] = np.sqrt(variances[RIPPLE]), 1.0
        variances[CLEARANCE] = t.target_height_m**2 if t.ground_height_m else 0.0
        # None: the ground's height is not measured.
        self.slope_rad = t.slope_rad if t.ground_height_m else None
        self.variances: Real = variances if variances.any() else variances[:0]
        gaps_m = np.diff(np.unique(antennas.virtual_positions_m.round(9)))
        self._step_rad = math.tau * float(gaps_m.min(initial=antennas.wavelength_m)) / antennas.wavelength_m

    def jacobian(self, sighting: Real, view: Viewpoint) -> Real:
        """What each bias adds to this sighting, (..., 4, states). Sighting and view may be stacks."""
        jacobian = np.zeros((*sighting.shape, len(self.variances)))
        if not len(self.variances):
            return jacobian
        directions, each = sighting[..., 1:3], np.arange(2)
        heights = np.sqrt(np.maximum(1 - np.vecdot(directions, directions), 0.0))[..., None]

        def turned(axis: Real) -> Real:
            """How u and v change as the line of sight turns about `axis`."""
            return np.asarray((axis[..., 1::-1] * heights - axis[..., 2:] * directions[..., ::-1]) * [1, -1])

        velocity_m_s = view.velocity_array_m_s
        closing_m_s = (
            np.vecdot(directions, velocity_m_s[..., :2])[..., None] + heights * velocity_m_s[..., 2:]
        )
        passing_m_s = velocity_m_s[..., :2] - closing_m_s * directions
        rows = jacobian[..., 1:3, :]
        rows[..., each, OFFSET.start + each] = 1.0
        rows[..., each, STRETCH.start + each] = np.sin(self._step_rad * directions) / self._step_rad
        ripple = self._flight.deviations_at(directions) if self._flight else self._ripple
        rows[..., each, RIPPLE.start + each] = np.hypot(
            ripple, self._extent_m / np.maximum(sighting[..., :1], 1.0)
        )
        rows[..., HEADING] = turned(view.up)
        rows[..., DELAY] = -passing_m_s / np.maximum(sighting[..., :1], 1.0) - turned(view.rate_array_rad_s)
        jacobian[..., 0, DELAY], jacobian[..., 0, MULTIPATH] = -closing_m_s[..., 0], 1.0
        return jacobian

    def dynamics(self, lines: Real, world_lines: Real, dt_s: float) -> tuple[Real, Real]:
        """The share of each bias that lasts over a step, and the variance that is new.

        Both `lines` are the line of sight before and after it, (2, ..., 3): on the body, and in the world.
        """
        kept = np.ones((*lines.shape[1:-1], len(self.variances)))
        if not len(self.variances):
            return kept, kept
        kept[..., RIPPLE] = np.exp(-_turn_rad(lines) / _RIPPLE_RAD)[..., None]
        kept[..., MULTIPATH] = np.exp(-_turn_rad(world_lines) / _RIPPLE_RAD)
        kept[..., [HEADING, CLEARANCE]] = math.exp(-dt_s / _DRIFT_S)
        noise = self.variances * (1 - kept**2)
        noise[..., OFFSET] = 2 * self._drift * dt_s / _DRIFT_S
        return kept, noise


def _turn_rad(lines: Real) -> Real:
    lengths = np.sqrt(np.vecdot(lines, lines).prod(axis=0))
    return np.asarray(np.arccos(np.clip(np.vecdot(lines[0], lines[1]) / np.maximum(lengths, 1e-12), -1, 1)))


def _direction_per_phase(antennas: AntennaArray) -> Real:
    """The errors of u and v, if each element's phase is wrong by 1 rad at random; 0 with no width."""
    slopes = antennas.virtual_positions_m * (math.tau / antennas.wavelength_m)
    slopes = slopes - slopes.mean(axis=(0, 1))
    pulls = np.concatenate([slopes.sum(axis=0), slopes.sum(axis=1)])
    return np.asarray(np.linalg.norm(pulls, axis=0) / np.maximum(np.sum(slopes**2, axis=(0, 1)), 1e-9))
