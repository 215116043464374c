"""Moves the command towards a goal, no faster than the limits allow.

Horizontal vectors are complex numbers here: east + north·j.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry.frames import wrap_angle
from hil.planning.limits import Limits

CLIMB_M_S = 1.0
_HEADROOM = 0.98  # for a setpoint that leaves a little later than it was made
_SIDE_SHARE = 0.25  # of a step, the most that turning, or climbing, may take from the horizontal velocity


@dataclass(frozen=True)
class Command:
    heading_rad: float = 0.0  # of the level frame
    velocity_m_s: complex = 0j
    climb_m_s: float = 0.0
    yaw_rate_rad_s: float = 0.0  # about the down axis
    acceleration_m_s2: complex = 0j  # of this command since the last
    feed_forward_m_s2: complex = 0j  # as much of that as is safe to send
    # The acceleration that smoothing goes on from. A brake leaves none, so that it lets go at once.
    trend_m_s2: complex = 0j

    @property
    def twist(self) -> Real:
        """Without the climb, which belongs to the height hold."""
        level = to_level(self.velocity_m_s, self.heading_rad)
        return np.array([level.real, level.imag, 0.0, 0.0, 0.0, self.yaw_rate_rad_s])

    @property
    def at_rest(self) -> bool:
        return self.velocity_m_s == 0 and self.yaw_rate_rad_s == 0


def to_level(vector: complex, heading_rad: float) -> complex:
    """From east + north·j to forward + right·j. It is its own inverse."""
    return vector.conjugate() * cmath.rect(1, heading_rad)


def clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


def shorten(vector: complex, length: float) -> complex:
    return vector if abs(vector) <= length else vector * (length / abs(vector))


class Slew:
    """Spreads each limit on a step evenly over the epoch, so that any two commands within one meet it."""

    def __init__(self, limits: Limits, epoch_s: float, lever_arm_m: complex) -> None:
        """`lever_arm_m` is the array's position: forward + right·j."""
        self._limits, self._arm_m = limits, lever_arm_m
        per_s, arm_m = _HEADROOM / epoch_s, max(abs(lever_arm_m), 1e-9)
        self._body_m_s2 = limits.velocity_step_m_s * per_s
        self._array_m_s2 = limits.array_velocity_step_m_s * per_s
        spare_m_s2 = _SIDE_SHARE * self._array_m_s2
        self._yaw_rad_s2 = min(limits.yaw_rate_step_rad_s * per_s, spare_m_s2 / arm_m)
        # The level frame follows the vehicle's heading at this rate at most. If a gust spun it faster,
        # no command could keep both its step in the body and its step in the world.
        self._turn_rad_s = min(
            self._body_m_s2 / 2 / limits.speed_m_s, spare_m_s2 / (arm_m * limits.yaw_rate_rad_s)
        )
        swing_m_s2 = arm_m * (self._yaw_rad_s2 + limits.yaw_rate_rad_s * self._turn_rad_s)
        least_m_s2 = min(self._body_m_s2 - limits.speed_m_s * self._turn_rad_s, self._array_m_s2 - swing_m_s2)
        self.deceleration_m_s2 = least_m_s2 * math.sqrt(1 - _SIDE_SHARE**2)  # that is always there

    def step(self, last: Command, goal: Command, dt_s: float) -> Command:
        if dt_s <= 0:
            return last
        turn_rad = clip(wrap_angle(goal.heading_rad - last.heading_rad), self._turn_rad_s * dt_s)
        heading_rad = wrap_angle(last.heading_rad + turn_rad)
        wanted_rad_s = clip(goal.yaw_rate_rad_s, self._limits.yaw_rate_rad_s)
        yaw_rate = last.yaw_rate_rad_s + clip(wanted_rad_s - last.yaw_rate_rad_s, self._yaw_rad_s2 * dt_s)
        swing_m_s = self._swing_m_s(yaw_rate, heading_rad) - self._swing_m_s(
            last.yaw_rate_rad_s, last.heading_rad
        )
        allowed_m_s = min(
            self._body_m_s2 * dt_s - abs(last.velocity_m_s * turn_rad),
            self._array_m_s2 * dt_s - abs(swing_m_s),
        )
        rise_m_s = clip(clip(goal.climb_m_s, CLIMB_M_S) - last.climb_m_s, _SIDE_SHARE * allowed_m_s)
        wanted_m_s = shorten(goal.velocity_m_s, self._limits.speed_m_s)
        change_m_s = shorten(wanted_m_s - last.velocity_m_s, math.sqrt(allowed_m_s**2 - rise_m_s**2))
        return Command(
            heading_rad,
            last.velocity_m_s + change_m_s,
            last.climb_m_s + rise_m_s,
            yaw_rate,
            change_m_s / dt_s,
        )

    def _swing_m_s(self, yaw_rate_rad_s: float, heading_rad: float) -> complex:
        """What the yaw rate adds to the array's velocity in the world."""
        return to_level(1j * yaw_rate_rad_s * self._arm_m, heading_rad)
