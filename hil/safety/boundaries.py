"""The fence, the keep-out zones and the stand-off, as walls that the vehicle must stop short of."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.parameters import Agility
from hil.geometry.area import Wall
from hil.planning.fence import RECESSION_S, approach_speed_m_s, to_path_m
from hil.safety.records import ADVISED_RUN_ON_S
from hil.safety.settings import SafetySettings
from hil.safety.slew import Command, shorten

_STAND_OFF = "stand-off"
_RETURN_M_S = 1.0  # the speed at which it backs out of a margin
_HURRY_M_S, _HURRY_HZ = 1.5, 1.0  # what it adds at most in the path of another object, and for each metre
_GENTLE = 0.7  # the share of the deceleration that steering counts on, so that it acts before the brake
_ROUNDS = 3  # over all walls, since in a corner sliding along one leads into the next
AGILITY_SHARE = 0.75  # of the autopilot's acceleration that we count on; it needs the rest against gusts
# A sharp turn waits until this share of the margin is left, and leaves a target this slow to the smooth one.
_SHARP_MARGIN, _TRACK_NOISE_M_S = 0.6, 0.4
_RAMP_S = 0.25  # what `safety.reaction_s` allows for the autopilot's limit on jerk


@dataclass(frozen=True)
class Stopping:
    """How the vehicle stops at worst: it keeps its speed for a time, and then slows evenly."""

    run_on_s: float  # for which the autopilot keeps to the last setpoint, if the link dies
    reaction_s: float
    deceleration_m_s2: float

    def distance_m(self, speed_m_s: float) -> float:
        return speed_m_s * self.reaction_s + speed_m_s**2 / (2 * self.deceleration_m_s2)


def stopping_of(settings: SafetySettings, our_m_s2: float, run_on_s: float, agility: Agility) -> Stopping:
    """Either we brake, at `our_m_s2`, or the autopilot does. Its limits hold in both cases."""
    deceleration_m_s2 = min(our_m_s2, AGILITY_SHARE * agility.acceleration_m_s2)
    ramp_s = deceleration_m_s2 / agility.jerk_m_s3 / 2
    extra_s = max(run_on_s - ADVISED_RUN_ON_S, 0.0) + max(ramp_s - _RAMP_S, 0.0)
    return Stopping(run_on_s, settings.reaction_s + extra_s, deceleration_m_s2)


def stand_off_walls(stand_off_m: float, to_target_m: complex, target_velocity_m_s: complex) -> list[Wall]:
    """The tangent to the circle around the target. A target that moves away may stop at once."""
    if not stand_off_m:
        return []
    outward = to_target_m / abs(to_target_m) if abs(to_target_m) > 1e-6 else 1 + 0j
    return [Wall(_STAND_OFF, outward, abs(to_target_m) - stand_off_m, -(target_velocity_m_s / outward).real)]


def passing_walls(stand_off_m: float, to_object_m: complex, velocity_m_s: complex) -> list[Wall]:
    """The same around the path of an object that is not followed. The path allows for its coming nearer."""
    walls = stand_off_walls(stand_off_m, complex(to_path_m(to_object_m, velocity_m_s)), velocity_m_s)
    # Inside the path, the usual return from a margin would be too slow to get out of a car's way.
    return [replace(wall, closing_m_s=min(wall.closing_m_s, 0.0) + _hurry_m_s(wall)) for wall in walls]


def _hurry_m_s(wall: Wall) -> float:
    return min(max(-wall.clearance_m * _HURRY_HZ, 0.0), _HURRY_M_S)


class Boundaries:
    """The walls around the vehicle at one moment. Where they conflict, the later ones win."""

    def __init__(self, walls: list[Wall], stopping: Stopping, margin_m: float, speed_m_s: float) -> None:
        self._walls, self._stopping, self._margin_m, self._speed_m_s = walls, stopping, margin_m, speed_m_s
        self._last_resort_speeds = self._approach_speeds(_SHARP_MARGIN * margin_m, 0.0, _TRACK_NOISE_M_S)

    def steer(self, velocity_m_s: complex, lag_s: float, flown_m_s: complex) -> tuple[complex, str]:
        """A velocity near this one that slides along the walls, and the name of a wall that changed it.

        `lag_s` is the time that the command will take to get there from `flown_m_s`.
        """
        # A straight stop must shed the speed along a wall too. Steering that left this out would come too
        # late at a shallow angle, and the brake would then go on and off.
        # The stand-off is a small circle, which a vehicle that passes it soon leaves behind.
        towards_m_s = np.array(
            [np.inf if w.name == _STAND_OFF else max(w.towards(flown_m_s), 0.0) for w in self._walls]
        )
        along_s = np.maximum(abs(flown_m_s) - towards_m_s / _GENTLE, 0) / (
            2 * self._stopping.deceleration_m_s2
        )
        # A wall that moves away gives back most of the room that the lag takes, but for what a straight stop
        # needs of it. The sharp turn and the brake count on nothing of the kind, so it may stop.
        passing_s = np.array([abs(flown_m_s) - w.towards(flown_m_s) for w in self._walls]) / (
            2 * self._stopping.deceleration_m_s2
        )
        receding_m_s = np.array([max(-w.closing_m_s, 0.0) for w in self._walls])
        margins_m = self._margin_m - receding_m_s * np.maximum(RECESSION_S - passing_s, 0)
        return self._within(velocity_m_s, self._approach_speeds(margins_m, lag_s + along_s, 0.0))

    def steer_sharply(self, velocity_m_s: complex) -> tuple[complex, str]:
        """The same for a command that is flown at once, and may use up some of the margin."""
        return self._within(velocity_m_s, self._last_resort_speeds)

    def feed_forward_m_s2(self, command: Command) -> complex:
        """As much of the command's acceleration as breaks no limit if the autopilot is left to keep it up."""
        now_m_s, run_on_s = command.velocity_m_s, self._stopping.run_on_s
        speeds = self._last_resort_speeds
        end_m_s = shorten(now_m_s + command.acceleration_m_s2 * run_on_s, self._speed_m_s)
        end_m_s, _ = self._within(end_m_s, [(wall, max(v, wall.towards(now_m_s))) for wall, v in speeds])
        return (end_m_s - now_m_s) / run_on_s

    def in_the_way(self, commanded_m_s: complex, measured_m_s: complex) -> str:
        """The name of a wall that the command heads for, and that a straight stop would not fall short of."""
        stopping = self._stopping
        for wall in self._walls:
            needed_m = max(
                wall.towards(velocity)
                * (stopping.reaction_s + abs(velocity) / (2 * stopping.deceleration_m_s2))
                for velocity in (commanded_m_s, measured_m_s)
            )
            if wall.towards(commanded_m_s) > 1e-9 and needed_m > wall.clearance_m - self._margin_m / 2:
                return wall.name
        return ""

    def _approach_speeds(
        self, margin_m: float | Real, lag_s: float | Real, noise_m_s: float
    ) -> list[tuple[Wall, float]]:
        """The highest speed towards each wall."""
        if not self._walls:
            return []
        room_m = np.array([wall.clearance_m for wall in self._walls]) - margin_m
        deceleration_m_s2 = _GENTLE * self._stopping.deceleration_m_s2
        speeds = approach_speed_m_s(room_m, deceleration_m_s2, self._stopping.reaction_s + lag_s)
        return [
            (wall, max(speed_m_s, -_RETURN_M_S) - max(wall.closing_m_s - noise_m_s, 0.0))
            for wall, speed_m_s in zip(self._walls, speeds.tolist(), strict=True)
        ]

    def _within(self, velocity_m_s: complex, speeds: list[tuple[Wall, float]]) -> tuple[complex, str]:
        name = ""
        for wall, speed_m_s in _ROUNDS * speeds:
            if (excess_m_s := wall.towards(velocity_m_s) - speed_m_s) > 1e-9:
                velocity_m_s = shorten(velocity_m_s - excess_m_s * wall.outward, self._speed_m_s)
                name = wall.name
        return velocity_m_s, name
