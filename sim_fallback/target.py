"""How the emulated target, and any other object, moves."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from sim_fallback.settings import MoverSettings

__all__ = ["TargetMotion", "TargetState"]

STEP_S = 0.25
_BLOCK_STEPS = 256
_ARRIVED_M = 0.5
_LEVEL = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])


@dataclass(frozen=True)
class TargetState:
    """Where the object is, and how it moves."""

    T_world_target: Real  # (4, 4); the target's z is up
    velocity_world_m_s: Real  # (3,); the true rate of its position, random steps included


@dataclass(frozen=True)
class _Block:
    """Consecutive steps. Each takes its pose T to T·Exp(drive)·Exp(noise)."""

    poses: Real  # (steps + 1, 4, 4)
    drives: Real  # (steps, 6)
    noises: Real  # (steps, 6)
    velocities: Real  # (steps, 3), at the start of each


class TargetMotion:
    """A path that depends on the settings and the seed alone, not on the times that are asked for."""

    def __init__(self, settings: MoverSettings, seed: int, stream: int = 0) -> None:
        """Objects that share a seed get independent noise from different values of `stream`."""
        self._settings = settings
        self._seed = [seed, stream, *b"motion"]
        self._rewind()

    def at(self, time_s: float) -> TargetState:
        """The state at any time. Going back by more than a minute may walk the path again from its start."""
        step = max(math.floor(time_s / STEP_S), 0)
        number, index = divmod(step, _BLOCK_STEPS)
        block = self._block(number)
        share = time_s / STEP_S - step
        if share == 0:
            return TargetState(block.poses[index].copy(), block.velocities[index].copy())
        drive, noise = block.drives[index], block.noises[index]
        driven, shaken = _exp(share * np.array([drive, noise]))
        midway = block.poses[index] @ driven
        T = midway @ shaken
        velocity = midway[:3, :3] @ (_hat(drive) @ shaken[:, 3])[:3] + T[:3, :3] @ noise[:3]
        return TargetState(T, velocity / STEP_S)

    def _rewind(self) -> None:
        self._rng = np.random.default_rng(self._seed)
        self._route = _Route(self._settings)
        self._blocks: dict[int, _Block] = {}
        self._next_number = 0
        self._next_pose = _exp(np.array([0, 0, 0, 0, 0, self._settings.heading_rad]))
        self._next_pose[:3, 3] = self._settings.position_m

    def _block(self, number: int) -> _Block:
        # Only the two latest blocks are kept; an earlier time is reached again from the start.
        if number < self._next_number - 2:
            self._rewind()
        while number >= self._next_number:
            self._blocks[self._next_number] = self._walk(self._next_number * _BLOCK_STEPS)
            self._blocks.pop(self._next_number - 2, None)
            self._next_number += 1
        return self._blocks[number]

    def _walk(self, first_step: int) -> _Block:
        s = self._settings
        noises = self._rng.standard_normal((_BLOCK_STEPS, 6)) * (*s.position_noise_m, *s.rotation_noise_rad)
        drives = np.tile(np.array([*s.velocity_m_s, 0, 0, s.turn_rate_rad_s]) * STEP_S, (_BLOCK_STEPS, 1))
        poses = np.empty((_BLOCK_STEPS + 1, 4, 4))
        poses[0] = self._next_pose
        if s.waypoints_m:
            noises *= _LEVEL
            for i in range(_BLOCK_STEPS):
                pace, drives[i, 5] = self._route.steer(first_step + i, poses[i])
                drives[i, :3] *= pace
                noises[i] *= pace
                driven, shaken = _exp(np.array([drives[i], noises[i]]))
                poses[i + 1] = poses[i] @ driven @ shaken
        else:
            if s.stop_s:
                paces = np.array([[self._route.pace(first_step + i)] for i in range(_BLOCK_STEPS)])
                drives *= paces
                noises *= paces
            for i, move in enumerate(_exp(drives) @ _exp(noises)):
                poses[i + 1] = poses[i] @ move
        self._next_pose = poses[-1]
        velocities = np.einsum("nij,nj->ni", poses[:-1, :3, :3], drives[:, :3] + noises[:, :3]) / STEP_S
        return _Block(poses, drives, noises, velocities)


class _Route:
    """Decides each step in turn. A pace is a share of the cruising speed."""

    def __init__(self, settings: MoverSettings) -> None:
        self._settings = settings
        self._speed_m_s = math.hypot(*settings.velocity_m_s)
        self._pace = 1.0
        self._reached = 0

    def pace(self, step: int, most: float = 1.0) -> float:
        s = self._settings
        wanted = most if (step * STEP_S) % (s.go_s + s.stop_s) < s.go_s else 0.0
        change = s.acceleration_m_s2 * STEP_S / self._speed_m_s if self._speed_m_s else 1.0
        self._pace = min(max(wanted, self._pace - change), self._pace + change)
        return self._pace

    def steer(self, step: int, T_world_target: Real) -> tuple[float, float]:
        """The step's pace, and its turn in radians."""
        s = self._settings
        count = len(s.waypoints_m)
        ends = not s.loop_waypoints or count == 1
        if ends and self._reached == count:
            return self.pace(step, 0.0), 0.0
        east_m, north_m = s.waypoints_m[self._reached % count] - T_world_target[:2, 3]
        distance_m = math.hypot(east_m, north_m)
        if distance_m < max(_ARRIVED_M, self._pace * self._speed_m_s * STEP_S):
            self._reached += 1
            return self.pace(step, self._pace), 0.0
        course = T_world_target[:2, :2] @ s.velocity_m_s[:2]
        error_rad = math.remainder(math.atan2(north_m, east_m) - math.atan2(course[1], course[0]), math.tau)
        # Any faster, and the waypoint would lie inside the tightest circle that it can drive.
        most_m_s = s.max_turn_rate_rad_s * distance_m / (2 * abs(math.sin(error_rad)) + 1e-9)
        if ends and self._reached == count - 1:
            most_m_s = min(most_m_s, math.sqrt(s.acceleration_m_s2 * distance_m))
        pace = self.pace(step, min(most_m_s / self._speed_m_s, 1.0))
        most_rad = s.max_turn_rate_rad_s * STEP_S if pace else 0.0
        return pace, min(max(error_rad, -most_rad), most_rad)


def _generators() -> Real:
    generators = np.zeros((6, 4, 4))
    for axis in range(3):
        generators[axis, axis, 3] = 1
        generators[3 + axis, :3, :3] = np.cross(np.eye(3), np.eye(3)[axis])
    return generators.reshape(6, 16)


_GENERATORS = _generators()


def _hat(twists: Real) -> Real:
    return (twists @ _GENERATORS).reshape(*twists.shape[:-1], 4, 4)


def _exp(twists: Real) -> Real:
    """The poses, (..., 4, 4), of twists [ν, ω], (..., 6)."""
    X = _hat(twists)
    # Below the floor the two coefficients are constant to 1e-9, and their formulas would lose digits.
    angle = np.maximum(np.sqrt((twists[..., 3:] ** 2).sum(axis=-1)), 1e-4)[..., None, None]
    X2 = X @ X
    return np.asarray(
        np.eye(4)
        + X
        + 2 * (np.sin(angle / 2) / angle) ** 2 * X2
        + (angle - np.sin(angle)) / angle**3 * X2 @ X
    )
