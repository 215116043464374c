"""Estimates the drift of the autopilot's height, which no echo shows.

The height follows the barometer, and the climb rate mostly the GPS's Doppler. So what the height does beyond
the integral of the climb rate is drift, unless it is a bias of that rate. Only changes show: the drift that
was there at the start remains unknown.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.tracking import cpcrb
from hil.tracking.settings import Tolerances

# The drift is new after this time, and the climb rate's bias after this.
HEIGHT_DRIFT_S, _BIAS_S = 80.0, 300.0
_HEIGHT_NOISE_M, _RATE_NOISE_M_S = 0.05, 0.07
# After a longer gap, or a larger jump, the integral means nothing.
_LONGEST_GAP_S, _JUMP_M = 1.0, 1.0
_REPORTED = np.array([1.0, 1.0, 0.0])


@dataclass(frozen=True)
class HeightDrift:
    """A Kalman filter's state: the true height, the drift, and the bias of the climb rate."""

    mean: Real
    covariance: Real
    time_s: float
    climb_m_s: float  # as reported then

    def removed(self, vehicle: VehicleState) -> VehicleState:
        T = vehicle.T_world_body.copy()
        T[2, 3] -= self.mean[1]
        return replace(vehicle, T_world_body=T)


def follow_height(before: HeightDrift | None, vehicle: VehicleState, t: Tolerances) -> HeightDrift | None:
    """None unless the tolerances give both the drift and the climb rate's bias."""
    if not t.height_drift_m or t.climb_rate_m_s is None:
        return None
    height_m, climb_m_s = float(vehicle.T_world_body[2, 3]), float(vehicle.velocity_world_m_s[2])
    spreads = np.square([t.height_drift_m, t.climb_rate_m_s])
    mean, covariance = np.zeros(3), np.diag([0, *spreads])
    if before:
        dt_s = vehicle.time_s - before.time_s
        kept = np.array([math.exp(-abs(dt_s) / lasting_s) for lasting_s in (HEIGHT_DRIFT_S, _BIAS_S)])
        F = np.diag([1, *kept])
        F[0, 2] = -dt_s
        mean = F @ before.mean + [dt_s * (climb_m_s + before.climb_m_s) / 2, 0, 0]
        Q = np.diag([(_RATE_NOISE_M_S * dt_s) ** 2, *spreads * (1 - kept**2)])
        covariance = cpcrb.propagate(before.covariance, F, Q)
    surprise_m = height_m - _REPORTED @ mean
    if before is None or dt_s > _LONGEST_GAP_S or not abs(surprise_m) < _JUMP_M:
        covariance[0, 0] += 1e6  # the height starts afresh, and the drift stays as it is
    gain = covariance @ _REPORTED / (_REPORTED @ covariance @ _REPORTED + _HEIGHT_NOISE_M**2)
    return HeightDrift(
        mean + gain * surprise_m,
        covariance - np.outer(gain, _REPORTED @ covariance),
        vehicle.time_s,
        climb_m_s,
    )
