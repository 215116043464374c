"""What the emulated autopilot believes of its own motion."""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from firmware_bridge.autopilot import quaternion as quat
from firmware_bridge.autopilot.quaternion import Quaternion, Vector
from sim_fallback.vehicle.settings import VehicleSettings

_DRIFT_TIME_S = 300.0
_NOISE_WINDOW_S = 0.25  # over which the settings give the noise
_BAROMETER_PERIOD_S = 80.0
_WANDER_TONES, _WANDER_PERIODS_S = 4, (60.0, 300.0)


@dataclass(frozen=True)
class Motion:
    """In north-east-down axes, but for the rate, which is in the body's."""

    position_m: Vector
    velocity_m_s: Vector
    attitude: Quaternion
    rate_rad_s: Vector

    @property
    def yaw_rad(self) -> float:
        north, east, _ = quat.to_rows(self.attitude)
        return math.atan2(east[0], north[0])


class Navigation:
    """The truth of a moment ago, with biases, a Gauss-Markov drift from zero, white noise and any resets."""

    def __init__(self, settings: VehicleSettings, period_s: float, rng: np.random.Generator) -> None:
        self.resets = 0
        self._settings, self._period_s, self._rng = settings, period_s, rng
        self._past: deque[Motion] = deque(maxlen=int(settings.pose_delay_s / period_s) + 2)
        self._time_s = 0.0
        drift = np.array([*settings.velocity_noise_m_s, *settings.rate_noise_rad_s])
        jitter = [settings.position_jitter_m, settings.attitude_jitter_rad, settings.velocity_jitter_m_s]
        self._deviations = np.concatenate(
            [drift * math.sqrt(_NOISE_WINDOW_S * period_s), np.repeat(jitter, 3)]
        )
        self._keep = math.exp(-period_s / _DRIFT_TIME_S)
        self._error = [0.0] * 6  # of position, then of attitude
        self._jumps = [0.0] * 6
        # From a generator of its own, so that the noise is the same with and without it.
        periods, self._wander_starts = rng.spawn(1)[0].random((2, 2, _WANDER_TONES))
        self._wander_hz = 1 / np.interp(periods, (0, 1), _WANDER_PERIODS_S)

    def reset(self, shift_m: Vector, yaw_rad: float = 0.0) -> None:
        """Makes the estimate jump, as when the estimator changes its mind."""
        self._jumps = [e + step for e, step in zip(self._jumps, (*shift_m, 0, 0, yaw_rad), strict=True)]
        self.resets += 1

    def estimate(self, truth: Motion, yaw_rad: float) -> Motion:
        """To be called once in each period."""
        noise = (self._rng.standard_normal(15) * self._deviations).tolist()
        heading = cmath.rect(1, yaw_rad)
        shift, tilt = complex(*noise[0:2]) * heading, complex(*noise[3:5]) * heading
        steps = (shift.real, shift.imag, noise[2], tilt.real, tilt.imag, noise[5])
        self._error = [self._keep * e + step for e, step in zip(self._error, steps, strict=True)]
        error = [sum(parts) for parts in zip(self._error, self._jumps, noise[6:12], strict=True)]
        error[2] -= self._settings.height_drift_m * math.sin(math.tau * self._time_s / _BAROMETER_PERIOD_S)
        if self._settings.position_drift_m:
            tones = np.sin(math.tau * (self._wander_hz * self._time_s + self._wander_starts)).sum(axis=1)
            north_m, east_m = (
                self._settings.position_drift_m * math.sqrt(2 / _WANDER_TONES) * tones
            ).tolist()
            error[:2] = error[0] + north_m, error[1] + east_m
        error[5] -= self._settings.heading_bias_rad
        self._time_s += self._period_s
        truth = self._delayed(truth)
        return Motion(
            _add(truth.position_m, error[:3]),
            _add(truth.velocity_m_s, noise[12:]),
            quat.multiply(quat.from_rotation_vector(*error[3:]), truth.attitude),
            truth.rate_rad_s,
        )

    def _delayed(self, truth: Motion) -> Motion:
        if not self._settings.pose_delay_s:
            return truth
        self._past.extend([truth] * (1 if self._past else self._past.maxlen or 1))
        older, newer = self._past[0], self._past[1]
        share = self._settings.pose_delay_s / self._period_s - (len(self._past) - 2)

        def between(new: Vector, old: Vector) -> Vector:
            return _add(new, [share * (o - n) for n, o in zip(new, old, strict=True)])

        back = quat.to_rotation_vector(quat.multiply(older.attitude, quat.inverse(newer.attitude)))
        return Motion(
            between(newer.position_m, older.position_m),
            between(newer.velocity_m_s, older.velocity_m_s),
            quat.multiply(quat.from_rotation_vector(*(share * angle for angle in back)), newer.attitude),
            between(newer.rate_rad_s, older.rate_rad_s),
        )


def _add(vector: Vector, error: list[float]) -> Vector:
    return (vector[0] + error[0], vector[1] + error[1], vector[2] + error[2])
