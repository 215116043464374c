"""What the supervisor is told, and what it answers. Horizontal vectors are east + north·j."""

import math
from dataclasses import dataclass, field
from typing import Literal

from firmware_bridge.autopilot.parameters import Agility
from firmware_bridge.projection import Origin
from hil.safety.slew import Command

State = Literal["observing", "standby", "ready", "waiting", "flying", "braking", "holding", "stopped"]
IN_CONTROL: tuple[State, ...] = ("waiting", "flying", "braking", "holding")
ADVISED_RUN_ON_S = 0.5  # the autopilot's timeout, as `hil doctor` advises and `safety.reaction_s` includes


@dataclass(frozen=True)
class Autopilot:
    mode: str
    external: bool  # the mode is GUIDED or OFFBOARD
    needs_stream: bool  # as PX4 does
    armed: bool
    airborne: bool
    fault: str
    heartbeat_s: float
    contact_s: float  # when the link last worked both ways
    overdue_s: float = math.inf  # from when a reply is overdue
    run_on_s: float = ADVISED_RUN_ON_S  # for how long it keeps to the last setpoint if we fall silent
    run_on_known: bool = False  # it has told us so; otherwise that is the firmware's default
    agility: Agility = field(default_factory=Agility)
    origin: Origin | None = None


@dataclass(frozen=True)
class Pose:
    time_s: float
    position_m: complex  # continuous across the estimator's resets
    reported_m: complex  # as the autopilot has it. Nobody knows which is right, so the fence holds both
    up_m: float  # continuous too
    height_m: float  # above the take-off point, as the autopilot has it
    velocity_m_s: complex
    heading_rad: float
    tilt_rate_rad_s: float
    rate_share: float  # how often poses come, as a share of the least rate that will do


@dataclass(frozen=True)
class PlannedTwist:
    """The planner's twist."""

    time_s: float
    valid: bool
    velocity_m_s: complex  # in the world, by the heading that it was planned for
    yaw_rate_rad_s: float
    failed: bool = False  # the planner gave nothing that could be used
    holds_course: bool = False  # the velocity will not turn as the vehicle yaws
    searching: bool = False  # it was planned with no track


@dataclass(frozen=True)
class Target:
    time_s: float
    confirmed: bool
    position_m: complex
    velocity_m_s: complex
    doubted: bool = False  # it may be a stranger


@dataclass(frozen=True)
class Inputs:
    now_s: float
    autopilot: Autopilot | None = None
    pose: Pose | None = None
    request: PlannedTwist | None = None
    target: Target | None = None
    stop: str = ""  # why the run is ending, once it is
    others: tuple[Target, ...] = ()  # the other confirmed tracks


@dataclass(frozen=True)
class SupervisorDecision:
    state: State
    reason: str
    command: Command
    send: bool = False
    ask_for_hold: bool = False


def sane(record: Pose | PlannedTwist | Target) -> bool:
    """Whether every number is finite, and small enough to compute with."""
    return all(math.hypot(value.real, value.imag) < 1e9 for value in vars(record).values())
