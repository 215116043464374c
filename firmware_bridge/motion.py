"""A vehicle's pose and velocity, and their values between samples."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from firmware_bridge.arrays import Real
from firmware_bridge.projection import Origin

__all__ = ["MotionHistory", "VehicleState", "extrapolate", "heading_rate_rad_s", "interpolate"]


@dataclass(frozen=True)
class VehicleState:
    """The world is east-north-up and the body forward-right-down. Time is on the run's clock.

    East and north count from the autopilot's origin, and up from the ground at its home.
    """

    time_s: float
    T_world_body: Real  # (4, 4)
    velocity_world_m_s: Real  # (3,)
    rate_body_rad_s: Real  # (3,)
    origin: Origin | None = None  # None for a fixed sensor, and until the autopilot knows where it is


def heading_rate_rad_s(state: VehicleState) -> float:
    """How fast the nose turns anticlockwise. The rate about the vertical would count a pitched roll too."""
    (east, *east_axes), (north, *north_axes) = state.T_world_body[:2, :3].tolist()
    _, pitching, yawing = state.rate_body_rad_s.tolist()
    east_rate, north_rate = (yawing * right - pitching * down for right, down in (east_axes, north_axes))
    return float((east * north_rate - north * east_rate) / max(east * east + north * north, 1e-6))


def tilt_rate_rad_s(state: VehicleState) -> float:
    """The rates of roll and pitch, as the length of one vector."""
    return math.hypot(*state.rate_body_rad_s[:2].tolist())


def extrapolate(state: VehicleState, time_s: float) -> VehicleState:
    """The state at another time, with the velocity and the rate of turn held."""
    dt = time_s - state.time_s
    T = state.T_world_body.copy()
    T[:3, :3] = T[:3, :3] @ Rotation.from_rotvec(state.rate_body_rad_s * dt).as_matrix()
    T[:3, 3] += state.velocity_world_m_s * dt
    return VehicleState(time_s, T, state.velocity_world_m_s, state.rate_body_rad_s, state.origin)


def interpolate(before: VehicleState, after: VehicleState, time_s: float) -> VehicleState:
    """The state between two samples: along the straight line, and the cubic turn that has both rates."""
    share = (time_s - before.time_s) / (after.time_s - before.time_s)

    def blend(first: Real, second: Real) -> Real:
        return first + share * (second - first)

    R = before.T_world_body[:3, :3]
    turn = Rotation.from_matrix(R.T @ after.T_world_body[:3, :3]).as_rotvec()
    T = np.array(blend(before.T_world_body, after.T_world_body))
    # A multicopter starts to tilt so sharply that an even turn would be a milliradian off at 50 Hz.
    first, last = (state.rate_body_rad_s * (after.time_s - before.time_s) - turn for state in (before, after))
    bend = share * (1 - share) * ((1 - share) * first - share * last)
    T[:3, :3] = R @ Rotation.from_rotvec(share * turn + bend).as_matrix()
    return VehicleState(
        time_s,
        T,
        blend(before.velocity_world_m_s, after.velocity_world_m_s),
        blend(before.rate_body_rad_s, after.rate_body_rad_s),
        after.origin,
    )


class MotionHistory:
    """The latest few seconds of a vehicle's states."""

    def __init__(self, reach_s: float = 0.1) -> None:
        """`reach_s` is how far from the nearest sample a state may still be given."""
        self._reach_s = reach_s
        self._states: deque[VehicleState] = deque(maxlen=500)

    @property
    def latest(self) -> VehicleState | None:
        return self._states[-1] if self._states else None

    def add(self, state: VehicleState) -> None:
        """Adds the newest state, in place of any that are not older."""
        # A corrected clock can step back; the newer stamps are the better ones.
        while self._states and self._states[-1].time_s >= state.time_s:
            self._states.pop()
        self._states.append(state)

    def at(self, time_s: float) -> VehicleState | None:
        """The state at `time_s`, or None if no sample is within reach."""
        index = bisect_left(self._states, time_s, key=lambda state: state.time_s)
        around = [self._states[i] for i in (index - 1, index) if 0 <= i < len(self._states)]
        near = [state for state in around if abs(state.time_s - time_s) <= self._reach_s]
        if len(near) == 2:
            return interpolate(near[0], near[1], time_s)
        return extrapolate(near[0], time_s) if near else None
