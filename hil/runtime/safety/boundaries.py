"""The fence and the stand-off, as walls that the vehicle must be able to stop short of."""

from dataclasses import dataclass

import numpy as np

from hil.planning.fence import approach_speed_m_s, fence_edges
from hil.planning.settings import Limits
from hil.runtime.safety.records import ADVISED_RUN_ON_S
from hil.runtime.safety.settings import SafetySettings
from hil.runtime.safety.slew import Command, shorten

_RETURN_M_S = 1.0  # the speed at which it backs out of a margin
_GENTLE = 0.7  # the share of the deceleration that steering counts on, so that it acts before the brake
_ROUNDS = 3  # over all walls, since in a corner sliding along one leads into the next


@dataclass(frozen=True)
class Wall:
    name: str
    outward: complex  # a unit vector, towards the wall
    clearance_m: float
    closing_m_s: float = 0.0  # the wall's own speed towards the vehicle

    def towards(self, vector: complex) -> float:
        return (vector * self.outward.conjugate()).real


class Boundaries:
    """`run_on_s` is always the time for which the autopilot keeps to the last setpoint, if the link dies."""

    def __init__(self, limits: Limits, settings: SafetySettings, deceleration_m_s2: float) -> None:
        self._limits, self._settings, self._deceleration_m_s2 = limits, settings, deceleration_m_s2
        normals, offsets_m = fence_edges(limits.fence_m)
        self._edges = [(complex(*n), float(offset)) for n, offset in zip(normals, offsets_m, strict=True)]

    def fence(self, *positions_m: complex) -> list[Wall]:
        """Each edge, as seen from whichever of the positions is nearest to it."""
        return [
            Wall("fence", normal, offset_m - max((p * normal.conjugate()).real for p in positions_m))
            for normal, offset_m in self._edges
        ]

    def stand_off(self, to_target_m: complex, target_velocity_m_s: complex) -> list[Wall]:
        """The tangent to the circle around the target. One that moves away earns nothing: it may stop."""
        if not self._limits.stand_off_m:
            return []
        outward = to_target_m / abs(to_target_m) if abs(to_target_m) > 1e-6 else 1 + 0j
        closing_m_s = max(-(target_velocity_m_s * outward.conjugate()).real, 0.0)
        return [Wall("stand-off", outward, abs(to_target_m) - self._limits.stand_off_m, closing_m_s)]

    def steer(self, velocity_m_s: complex, walls: list[Wall], run_on_s: float) -> tuple[complex, str]:
        """A velocity near this one that slides along the walls, and the name of a wall that changed it.

        Where the walls conflict, the later ones win.
        """
        return self._within(velocity_m_s, self._approach_speeds(walls, run_on_s))

    def feed_forward_m_s2(self, command: Command, walls: list[Wall], run_on_s: float) -> complex:
        """As much of the command's acceleration as breaks no limit if the autopilot is left to keep it up."""
        now_m_s = command.velocity_m_s
        speeds = [(wall, max(v, wall.towards(now_m_s))) for wall, v in self._approach_speeds(walls, run_on_s)]
        end_m_s = shorten(now_m_s + command.acceleration_m_s2 * run_on_s, self._limits.speed_m_s)
        return (self._within(end_m_s, speeds)[0] - now_m_s) / run_on_s

    def in_the_way(
        self, commanded_m_s: complex, measured_m_s: complex, walls: list[Wall], run_on_s: float
    ) -> str:
        """The name of a wall that a straight stop from this command would not fall short of."""
        for wall in walls:
            speed_m_s = wall.towards(commanded_m_s)
            coasting_m = max(speed_m_s, wall.towards(measured_m_s)) * self._reaction_s(run_on_s)
            braking_m = speed_m_s * abs(commanded_m_s) / (2 * self._deceleration_m_s2)
            if speed_m_s > 1e-9 and coasting_m + braking_m > wall.clearance_m - self._settings.margin_m / 2:
                return wall.name
        return ""

    def _reaction_s(self, run_on_s: float) -> float:
        return self._settings.reaction_s + max(run_on_s - ADVISED_RUN_ON_S, 0.0)

    def _approach_speeds(self, walls: list[Wall], run_on_s: float) -> list[tuple[Wall, float]]:
        """The highest speed towards each wall."""
        if not walls:
            return []
        room_m = np.array([wall.clearance_m for wall in walls]) - self._settings.margin_m
        speeds = approach_speed_m_s(room_m, _GENTLE * self._deceleration_m_s2, self._reaction_s(run_on_s))
        return [
            (wall, max(speed_m_s, -_RETURN_M_S) - wall.closing_m_s)
            for wall, speed_m_s in zip(walls, speeds.tolist(), strict=True)
        ]

    def _within(self, velocity_m_s: complex, speeds: list[tuple[Wall, float]]) -> tuple[complex, str]:
        name = ""
        for wall, speed_m_s in _ROUNDS * speeds:
            if (excess_m_s := wall.towards(velocity_m_s) - speed_m_s) > 1e-9:
                velocity_m_s = shorten(velocity_m_s - excess_m_s * wall.outward, self._limits.speed_m_s)
                name = wall.name
        return velocity_m_s, name
