"""The flight modes that both personalities share."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from firmware_bridge.autopilot.firmware import PX4, Firmware
from firmware_bridge.autopilot.wire import Packet, mavlink
from sim_fallback.vehicle.dynamics import Demand, Multicopter, Response
from sim_fallback.vehicle.failures import Failures
from sim_fallback.vehicle.navigation import Motion

TICK_MS = 20  # from one demand to the next
IGNORE_POSITION, IGNORE_VELOCITY, IGNORE_ACCELERATION = 0o7, 0o70, 0o700
IGNORE_YAW, IGNORE_YAW_RATE = 1024, 2048
_CLIMB_M_S, _LAND_M_S, _CRUISE_M_S = 2.5, 0.7, 5.0


@dataclass(frozen=True)
class Guide:
    """A setpoint that was accepted, in the local frame."""

    time_s: float
    demand: Demand
    position_m: tuple[complex, float] | None = None
    yaw_rad: float | None = None
    free_yaw: bool = False  # neither a yaw nor a yaw rate was given


class FlightController(ABC):
    """Turns the mode, the sticks and the setpoints into a demand. A refusal returns its reason."""

    firmware: ClassVar[Firmware]
    response: ClassVar[Response]
    clock_rate: ClassVar[float]
    stock: ClassVar[Mapping[str, float]]  # parameters; an int is an integer on the wire too
    tuned: ClassVar[Mapping[str, float]]
    older_names: ClassVar[Mapping[str, str]]  # by the name that a later release has
    pilot_mode: ClassVar[str]
    stick_modes: ClassVar[tuple[str, ...]]
    other_modes: ClassVar[tuple[str, ...]]

    def __init__(self, body: Multicopter, belief: Motion, tuned: bool) -> None:
        self.body, self.belief = body, belief
        self.parameters = {**self.stock, **(self.tuned if tuned else {})}
        self.mode = self.pilot_mode
        self.armed = not body.on_ground
        self.critical = False
        self.failures = Failures(self.firmware is PX4)
        self.failsafe = ""  # the failure that it has acted on, while that lasts
        self.sticks: Demand | None = None  # None without a transmitter
        self.texts: list[str] = []  # for the ground station
        self.demand = Demand()
        self.guide: Guide | None = None
        self._take_off_to_m: float | None = None
        self.home_m = body.position_m if body.on_ground else 0j

    @abstractmethod
    def accept(self, setpoint: Packet, now_s: float) -> None: ...

    @abstractmethod
    def take_off(self, height_m: float, now_s: float) -> str: ...

    @abstractmethod
    def _external_demand(self, now_s: float) -> Demand: ...

    @abstractmethod
    def _failsafe_due(self) -> tuple[str, str]:
        """The gravest failure that counts as a failsafe, and the mode to change to. Either may be empty."""

    def set_parameter(self, name: str, value: float) -> str:
        if self.older_names.get(name) in self.parameters:
            del self.parameters[self.older_names[name]]
            self.parameters[name] = 0.0
        if name not in self.parameters:
            return f"{name} is not emulated: there are {', '.join((*self.parameters, *self.older_names))}"
        self.parameters[name] = type(self.parameters[name])(value)
        return ""

    @property
    def landed_state(self) -> int:
        if self.body.on_ground:
            return int(mavlink.MAV_LANDED_STATE_ON_GROUND)
        if self._take_off_to_m is not None:
            return int(mavlink.MAV_LANDED_STATE_TAKEOFF)
        return int(
            mavlink.MAV_LANDED_STATE_LANDING if self.mode == "LAND" else mavlink.MAV_LANDED_STATE_IN_AIR
        )

    def set_mode(self, mode: str, now_s: float) -> str:
        if mode not in (*self.stick_modes, *self.other_modes):
            return f"{mode} is not emulated"
        if mode != self.mode:
            self.mode, self._take_off_to_m = mode, None
        return ""

    def arm(self, armed: bool) -> str:
        if not armed and not self.body.on_ground:
            return "not landed"
        self.armed, self._take_off_to_m = armed, None
        return ""

    def move_sticks(self, sticks: Demand) -> None:
        self.sticks = sticks

    def control(self, now_s: float) -> Demand:
        self.failures.now_s = now_s
        failsafe, mode = self._failsafe_due() if self.armed else ("", "")
        if failsafe and failsafe != self.failsafe:
            self.texts.append(f"Failsafe: {failsafe}")
            self.mode = mode or self.mode
        self.failsafe = failsafe
        self.demand = self._demand(now_s) if self.armed else Demand(down_m_s=_LAND_M_S)
        return self.demand

    def _demand(self, now_s: float) -> Demand:
        height_m = -self.belief.position_m[2]
        if self._take_off_to_m is not None:
            if height_m < self._take_off_to_m - 0.1:
                return Demand(down_m_s=-min(self._take_off_to_m - height_m + 0.2, _CLIMB_M_S))
            self._end_take_off()
        if self.mode == self.firmware.external_mode:
            return self._external_demand(now_s)
        if self.mode in self.stick_modes:
            return self._stick_demand()
        if self.mode == "RTL" and abs(self.home_m - complex(*self.belief.position_m[:2])) > 1:
            return self._fly_to(self.home_m, -height_m)
        if self.mode in ("RTL", "LAND"):
            self.armed = not self.body.on_ground
            return Demand(down_m_s=_CLIMB_M_S if height_m > 10 else _LAND_M_S)
        return self._hold_demand()

    def _hold_demand(self) -> Demand:
        return Demand()

    def _end_take_off(self) -> None:
        self._take_off_to_m = None

    def _stick_demand(self) -> Demand:
        return self.sticks or Demand()

    def _fly_to(self, position_m: complex, down_m: float) -> Demand:
        way_m = position_m - complex(*self.belief.position_m[:2])
        sink_m_s = min(max(down_m - self.belief.position_m[2], -_CLIMB_M_S), _CLIMB_M_S)
        return Demand(way_m * min(0.5, _CRUISE_M_S / max(abs(way_m), 1e-9)), sink_m_s)

    def _follow(self, guide: Guide) -> Demand:
        demand, yaw_rate = guide.demand, guide.demand.yaw_rate_rad_s
        if guide.yaw_rad is not None:
            yaw_rate = 1.5 * math.remainder(guide.yaw_rad - self.belief.yaw_rad, math.tau)
        extra = self._fly_to(*guide.position_m) if guide.position_m else Demand()
        return Demand(
            demand.velocity_m_s + extra.velocity_m_s,
            demand.down_m_s + extra.down_m_s,
            yaw_rate,
            demand.acceleration_m_s2,
        )

    def _read(self, p: Packet, now_s: float, in_body: bool, relative: bool) -> Guide | None:
        """None if a vector is given only in part, or none is given. "Body" is by yaw only, on receipt."""
        turn = cmath.rect(1, self.belief.yaw_rad if in_body else 0.0)
        vectors: list[tuple[complex, float] | None] = []
        for bits, (x, y, z) in (
            (IGNORE_POSITION, (p.x, p.y, p.z)),
            (IGNORE_VELOCITY, (p.vx, p.vy, p.vz)),
            (IGNORE_ACCELERATION, (p.afx, p.afy, p.afz)),
        ):
            if p.type_mask & bits == bits or all(map(math.isnan, (x, y, z))):
                vectors.append(None)
            elif p.type_mask & bits or not math.isfinite(x + y + z):
                return None
            else:
                vectors.append((complex(x, y) * turn, z))
        position, velocity, acceleration = vectors
        if not (position or velocity):
            return None
        if position and relative:
            north_m, east_m, down_m = self.belief.position_m
            position = (position[0] + complex(north_m, east_m), position[1] + down_m)
        has_yaw = not p.type_mask & IGNORE_YAW and math.isfinite(p.yaw)
        has_rate = not p.type_mask & IGNORE_YAW_RATE and math.isfinite(p.yaw_rate)
        demand = Demand(
            *(velocity or (0j, 0.0)), p.yaw_rate if has_rate else 0.0, acceleration[0] if acceleration else 0j
        )
        yaw_rad = p.yaw + cmath.phase(turn) if has_yaw else None
        return Guide(now_s, demand, position, yaw_rad, free_yaw=not (has_yaw or has_rate))
