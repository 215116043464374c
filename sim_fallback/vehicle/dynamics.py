"""A multicopter under its own velocity controller.

Axes are north-east-down, and horizontal vectors are complex numbers: north + east·j.
"""

import cmath
import math
from collections import deque
from dataclasses import dataclass

from firmware_bridge.autopilot import quaternion as quat
from firmware_bridge.autopilot.quaternion import Quaternion, Vector

GRAVITY_M_S2 = 9.80665
STEP_S = 0.01
_CLIMB_LAG_S, _CLIMB_M_S = 0.3, 3.0


@dataclass(frozen=True)
class Response:
    """How a vehicle follows its demands. The values are fitted to each autopilot's simulator."""

    delay_s: float
    lag_s: float  # of the velocity loop
    tilt_lag_s: float  # of each of the two stages through which the thrust turns
    feed_forward: float  # the share of a demanded acceleration that it applies
    acceleration_m_s2: float  # at most
    yaw_gain: float  # of the rate of turn, over the demanded one
    yaw_about_body: bool  # that rate is about its own, tilted axis, and not that of its heading
    yaw_delay_s: float
    yaw_lag_s: float
    yaw_rate_rad_s: float  # at most
    drag_hz: float  # deceleration for each m/s of airspeed


@dataclass(frozen=True)
class Demand:
    velocity_m_s: complex = 0j
    down_m_s: float = 0.0
    yaw_rate_rad_s: float = 0.0
    acceleration_m_s2: complex = 0j


class Multicopter:
    def __init__(
        self,
        response: Response,
        position_m: complex,
        down_m: float,
        yaw_rad: float,
        motion: Demand,
        wind_m_s: complex,
    ) -> None:
        self.position_m, self.down_m, self.yaw_rad = position_m, down_m, yaw_rad
        self.velocity_m_s, self.down_m_s, self.yaw_rate_rad_s = motion.velocity_m_s, motion.down_m_s, 0.0
        self.acceleration_m_s2 = 0j
        self.gust_m_s = 0j
        self.agility = 1.0  # the share of the response's acceleration that the parameters allow
        self._response, self._wind_m_s = response, wind_m_s
        self._leaning_m_s2 = 0j  # the acceleration after the first stage
        self._delays = (round(response.delay_s / STEP_S), round(response.yaw_delay_s / STEP_S))
        self._demands = deque([motion] * (max(self._delays) + 1), maxlen=max(self._delays) + 1)

    @property
    def on_ground(self) -> bool:
        return self.down_m >= 0

    def step(self, demand: Demand, dt: float = STEP_S) -> None:
        """Delays are counted in steps, so `dt` must be close to `STEP_S`."""
        self._demands.appendleft(demand)
        r, now, turning = self._response, self._demands[self._delays[0]], self._demands[self._delays[1]]
        if self.on_ground and now.down_m_s >= 0:
            self.velocity_m_s = self.acceleration_m_s2 = self._leaning_m_s2 = 0j
            self.down_m = self.down_m_s = self.yaw_rate_rad_s = 0.0
            return
        before = _leaning(self._thrust_m_s2(), self.yaw_rad)
        wanted = (now.velocity_m_s - self.velocity_m_s) / r.lag_s + r.feed_forward * now.acceleration_m_s2
        if abs(wanted) > (most_m_s2 := self.agility * r.acceleration_m_s2):
            wanted *= most_m_s2 / abs(wanted)
        leaning, acceleration = self._leaning_m_s2, self.acceleration_m_s2
        # Trapezoids throughout, so that each rate is that of its quantity between any two reports.
        gain = dt / (r.tilt_lag_s + dt / 2)
        self._leaning_m_s2 += gain * (wanted - leaning)
        self.acceleration_m_s2 += gain * ((leaning + self._leaning_m_s2) / 2 - acceleration)
        change = ((acceleration + self.acceleration_m_s2) / 2 + r.drag_hz * self.gust_m_s) * dt
        self.position_m += (self.velocity_m_s + change / 2) * dt
        self.velocity_m_s += change

        sink = (min(max(now.down_m_s, -_CLIMB_M_S), _CLIMB_M_S) - self.down_m_s) * dt / _CLIMB_LAG_S
        self.down_m += (self.down_m_s + sink / 2) * dt
        self.down_m_s += sink
        rate = min(max(r.yaw_gain * turning.yaw_rate_rad_s, -r.yaw_rate_rad_s), r.yaw_rate_rad_s)
        spin = (rate - self.yaw_rate_rad_s) * dt / (r.yaw_lag_s + dt / 2)
        yaw_rad = self._turned(before, self._thrust_m_s2(), (self.yaw_rate_rad_s + spin / 2) * dt)
        self.yaw_rad = math.remainder(yaw_rad, math.tau)
        self.yaw_rate_rad_s += spin

    def attitude(self) -> tuple[Quaternion, Vector]:
        """The attitude that points the thrust where it is needed, and its rate in the body frame."""
        r, tiny_s, thrust = self._response, 1e-4, self._thrust_m_s2()
        tilting = (self._leaning_m_s2 - self.acceleration_m_s2) / r.tilt_lag_s
        later = thrust + (tilting + r.drag_hz * self.acceleration_m_s2) * tiny_s
        q = _leaning(thrust, self.yaw_rad)
        x, y, z = _turn_between(q, _leaning(later, self._turned(q, later, self.yaw_rate_rad_s * tiny_s)))
        return q, (x / tiny_s, y / tiny_s, z / tiny_s)

    def _thrust_m_s2(self) -> complex:
        airspeed_m_s = 0j if self.on_ground else self.velocity_m_s - self._wind_m_s
        return self.acceleration_m_s2 + self._response.drag_hz * airspeed_m_s

    def _turned(self, before: Quaternion, thrust_m_s2: complex, turn_rad: float) -> float:
        """The yaw after a small turn, during which the thrust has changed to `thrust_m_s2`."""
        yaw_rad = self.yaw_rad + turn_rad
        if self._response.yaw_about_body:
            yaw_rad += turn_rad - _turn_between(before, _leaning(thrust_m_s2, yaw_rad))[2]
        return yaw_rad


def _turn_between(first: Quaternion, second: Quaternion) -> Vector:
    return quat.to_rotation_vector(quat.multiply(quat.inverse(first), second))


def _leaning(thrust_m_s2: complex, yaw_rad: float) -> Quaternion:
    level = thrust_m_s2 * cmath.rect(1, -yaw_rad)
    pitch = -math.atan2(level.real, GRAVITY_M_S2) / 2
    roll = math.atan2(level.imag, math.hypot(level.real, GRAVITY_M_S2)) / 2
    cp, sp, cr, sr = math.cos(pitch), math.sin(pitch), math.cos(roll), math.sin(roll)
    return quat.multiply(
        (math.cos(yaw_rad / 2), 0, 0, math.sin(yaw_rad / 2)), (cp * cr, cp * sr, sp * cr, -sp * sr)
    )
