"""How the relative pose moves from one burst to the next, and how uncertain that is."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import se3
from hil.tracking.height_drift import HEIGHT_DRIFT_S
from hil.tracking.mixture import STANDING
from hil.tracking.settings import TrackerSettings

__all__ = ["MotionModel", "Transition"]

# The settings give each noise over this time, whatever the epoch; variances grow in proportion.
NOISE_INTERVAL_S = 0.25
# How long a manoeuvre lasts on average, and a cruise.
_DWELL_S = np.array([3.0, 15.0])
# The ground's slope is new after this distance.
_SLOPE_M = 300.0
# The share of the height drift's steps that is left once the climb rate has been used against it.
_DRIFT_LEFT = 0.25


@dataclass(frozen=True)
class Transition:
    """One step: the new pose, and the error's dynamics e ← F e + w with w of covariance Q."""

    T_body_target: Real
    F: Real
    Q: Real


@dataclass(frozen=True)
class VehicleStep:
    """The vehicle's motion from one burst to the next, as every track needs it."""

    T_old_new: Real  # its new body frame, seen from the old one
    T_new_old: Real
    by_twist: Real  # the error of `T_old_new`, for an error in the twist·Δt that made it
    dt_s: float

    @classmethod
    def of(cls, T_old_new: Real, dt_s: float) -> "VehicleStep":
        return cls(T_old_new, se3.inverse(T_old_new), se3.right_jacobian(se3.log(T_old_new)), dt_s)


def control_jacobian(T_body_target: Real, step: VehicleStep) -> Real:
    """The paper's G over Δt: the new pose's error for an error in the step's twist·Δt."""
    return np.asarray(-se3.adjoint(se3.inverse(T_body_target)).dot(step.by_twist))


class MotionModel:
    """The target's and the vehicle's motion, with the noise that [tracker] sets."""

    def __init__(self, settings: TrackerSettings) -> None:
        self.size = 6 if settings.motion == "known" else 8
        # Variances per second.
        self.control_noise: Real = (
            np.square(settings.velocity_noise_m_s + settings.rate_noise_rad_s) * NOISE_INTERVAL_S
        )
        self._pose_noise = np.zeros((self.size, self.size))
        self._pose_noise[:6, :6] = np.diag(np.square(settings.position_noise_m + settings.rotation_noise_rad))
        self._pose_noise /= NOISE_INTERVAL_S
        self._acceleration_noise = settings.acceleration_noise_m_s2**2 * NOISE_INTERVAL_S
        drift_share = 1.0 if settings.tolerances.climb_rate_m_s is None else _DRIFT_LEFT
        self._pose_noise[2, 2] += drift_share * 2 * settings.tolerances.height_drift_m**2 / HEIGHT_DRIFT_S
        self._slope_noise = 2 * settings.tolerances.slope_rad**2 / _SLOPE_M  # per metre
        cruise = settings.cruise_noise_m_s2 if self.size == 8 else None
        # Each mode's acceleration noise, as a share of that in `target_dynamics`.
        self.mode_shares: Real = np.square(
            [1.0, cruise / settings.acceleration_noise_m_s2] if cruise else [1.0]
        )
        self._stop_s = settings.stop_s if cruise else None
        if self._stop_s:
            self.mode_shares = np.append(self.mode_shares, 0.0)
        self._identity = np.eye(self.size)

    def target_dynamics(self, velocity_target_m_s: Real, dt_s: float) -> tuple[Real, Real]:
        """F, and the part of Q that the target itself causes."""
        x, y, z = (velocity_target_m_s * dt_s).tolist()
        F, Q = self._identity.copy(), self._pose_noise * dt_s
        F[:3, 3:6] = ((0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0))
        if self._slope_noise:
            Q[[3, 4], [3, 4]] += self._slope_noise * math.hypot(x, y)
        if self.size == 8:
            F[0, 6] = F[1, 7] = dt_s
            Q += self._acceleration(dt_s)
        return F, Q

    def modes(self, Q: Real, dt_s: float) -> tuple[Real, Real]:
        """A step's `Q` in each mode, and the chances to switch from a column's mode to a row's."""
        if len(self.mode_shares) == 1:
            return Q[None], np.ones((1, 1))
        rates = 1 / _DWELL_S
        leaving = rates / rates.sum() * (1 - math.exp(-rates.sum() * dt_s))
        switching = np.diag(1 - leaving) + np.diag(leaving)[::-1]
        by_mode = Q + (self.mode_shares - 1)[:, None, None] * self._acceleration(dt_s)
        if self._stop_s:
            switching, setting_off = np.pad(switching, (0, 1)), 1 - math.exp(-dt_s / self._stop_s)
            switching[:, STANDING] = setting_off, 0.0, 1 - setting_off
        return by_mode, switching

    def _acceleration(self, dt_s: float) -> Real:
        Q, q = np.zeros((8, 8)), self._acceleration_noise * dt_s
        for position, velocity in ((0, 6), (1, 7)):
            Q[position, position] = q * dt_s**2 / 3
            Q[position, velocity] = Q[velocity, position] = q * dt_s / 2
            Q[velocity, velocity] = q
        return Q

    def transition(
        self, T_body_target: Real, velocity_target_m_s: Real, T_old_new: Real, dt_s: float
    ) -> Transition:
        """`T_old_new` is the vehicle's measured motion: its new body frame, seen from the old one."""
        return self.transition_by(T_body_target, velocity_target_m_s, VehicleStep.of(T_old_new, dt_s))

    def transition_by(self, T_body_target: Real, velocity_target_m_s: Real, step: VehicleStep) -> Transition:
        """`transition`, for a step that several tracks share."""
        T, dt_s = step.T_new_old.dot(T_body_target), step.dt_s
        T[:3, 3] += T[:3, :3].dot(velocity_target_m_s * dt_s)
        F, Q = self.target_dynamics(velocity_target_m_s, dt_s)
        G = control_jacobian(T, step)
        Q[:6, :6] += (G * (self.control_noise * dt_s)).dot(G.T)
        return Transition(T, F, Q)
