"""What a planner is given."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from firmware_bridge.arrays import Real
from hil.planning.feasible import FeasibleSet
from hil.planning.keep_out import KeepOut
from hil.planning.lean import Lean
from hil.planning.limits import Limits
from hil.planning.link_range import LinkRange
from hil.planning.patterns import Patterns
from hil.planning.settings import PlannerSettings
from hil.sensing.array import AntennaArray
from hil.sensing.burst.forecast import ClutterForecast
from hil.tracking.biases import BiasModel
from hil.tracking.motion_model import MotionModel
from hil.tracking.track import Track

__all__ = ["Decision", "Situation", "Strategy"]


@dataclass(frozen=True)
class Rules:
    """What stays the same throughout a run."""

    settings: PlannerSettings
    limits: Limits
    keep_out: KeepOut
    antennas: AntennaArray
    motion: MotionModel
    floor: Real  # variances that no SNR takes off a sighting
    epoch_s: float
    clutter: ClutterForecast | None = None  # None: plan as if noise were the only disturbance
    patterns: Patterns = field(default_factory=Patterns)
    biases: BiasModel | None = None  # the tracker's. None: plan as if it had none
    link: LinkRange | None = None  # None: no least rate is set


@dataclass(frozen=True)
class Situation:
    """Horizontal vectors in the world are complex numbers: east + j · north."""

    track: Track  # of the target, and always a confirmed one; its `others` are the other objects
    heading_rad: float  # of the level frame in which the control will be flown
    feasible: FeasibleSet
    rules: Rules
    seed: tuple[int, int]  # the run's seed and the epoch
    memory: Real | None = None  # from the last epoch's `Decision`, unless the vehicle has braked since
    lean: Lean | None = None  # None: the vehicle is taken to fly level

    @property
    def followed(self) -> tuple[Track, ...]:
        """`track`, and those of `planner.also_follow_hz` that are confirmed."""
        also_hz = self.rules.settings.also_follow_hz
        return (
            self.track,
            *(each for each in self.track.confirmed_others if each.identity.tag_hz in also_hz),
        )

    @property
    def vehicle_position_m(self) -> complex:
        return complex(*self.track.vehicle.T_world_body[:2, 3])

    @property
    def vehicle_velocity_m_s(self) -> complex:
        return complex(*self.track.vehicle.velocity_world_m_s[:2])

    @property
    def target_position_m(self) -> complex:
        return complex(*self.track.position_world_m[:2])

    @property
    def target_velocity_m_s(self) -> complex:
        """Nearly zero for a target that may be standing. `track` has the filter's own estimate."""
        return complex(*self.track.steady_velocity_world_m_s[:2])

    @property
    def last_command_m_s(self) -> complex:
        last = self.feasible.step.centre
        return self.velocity_world_m_s(np.array([last.real, last.imag]))

    def rng(self) -> np.random.Generator:
        """Random numbers that a replay will draw again."""
        return np.random.default_rng([*self.seed, *b"planner"])

    def control(self, velocity_world_m_s: complex, yaw_rate_rad_s: float = 0.0) -> Real:
        """[forward, right, yaw rate] for a velocity in the world."""
        level = cmath.exp(1j * self.heading_rad) * velocity_world_m_s.conjugate()
        return np.array([level.real, level.imag, yaw_rate_rad_s])

    def velocity_world_m_s(self, control: Real) -> complex:
        """The velocity in the world that a control asks for: the inverse of `control`."""
        return cmath.exp(1j * self.heading_rad) * complex(control[0], -control[1])


@dataclass(frozen=True)
class Decision:
    """A control, with something to remember. The memory is logged, so that a replay stays exact."""

    control: Real
    memory: Real | None = None
    holds_course: bool = False  # the velocity is meant in the world, and is not to turn as the vehicle yaws


# Returns the control that it wants: [forward, right, yaw rate]. Limits, fence and stand-off come after.
Strategy = Callable[[Situation], Real | Decision]
