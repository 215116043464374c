"""The emulated autopilot and its vehicle, put together. It takes the time from its caller."""

import cmath
import math

import numpy as np

from firmware_bridge.autopilot.pose import state_from_ned
from firmware_bridge.autopilot.transport import Transport
from firmware_bridge.autopilot.wire import Wire, mavlink
from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from sim_fallback.vehicle.arducopter import ArduCopter
from sim_fallback.vehicle.controller import TICK_MS, FlightController
from sim_fallback.vehicle.dynamics import STEP_S, Demand, Multicopter
from sim_fallback.vehicle.navigation import Motion, Navigation
from sim_fallback.vehicle.protocol import SYSTEM, Endpoint
from sim_fallback.vehicle.px4 import Px4
from sim_fallback.vehicle.reports import Reports
from sim_fallback.vehicle.settings import VehicleSettings

__all__ = ["EmulatedAutopilot"]

_BOOTED_MS = 43_000  # its clock at time 0
_GUST_TIME_S = 2.0
_PERSONALITIES: dict[str, type[FlightController]] = {"arducopter": ArduCopter, "px4": Px4}


class EmulatedAutopilot:
    """It starts in the pilot's mode: disarmed if the settings put it on the ground, else flying.

    PX4 cannot sign, so that personality ignores the key.
    """

    def __init__(
        self, transport: Transport, settings: VehicleSettings, seed: int = 0, key: bytes | None = None
    ) -> None:
        personality = _PERSONALITIES[settings.firmware]
        east_m, north_m, up_m = settings.position_m
        yaw_rad = math.pi / 2 - settings.heading_rad
        forward, right, down = settings.velocity_m_s if up_m > 0 else (0, 0, 0)
        motion = Demand(complex(forward, right) * cmath.rect(1, yaw_rad), down)
        wind_m_s = complex(*reversed(settings.wind_m_s))
        self.body = Multicopter(
            personality.response, complex(north_m, east_m), -up_m, yaw_rad, motion, wind_m_s
        )
        self._rng = np.random.default_rng([seed, *b"vehicle"])
        self.navigation = Navigation(settings, TICK_MS / 1e3, self._rng)
        self.controller = personality(self.body, self._truth(), tuned=settings.failsafes == "tuned")
        for name, _, value in (text.partition("=") for text in settings.parameters):
            if refusal := self.controller.set_parameter(name.strip().upper(), float(value)):
                raise InputError(f"vehicle.parameters: {refusal}")
        if motion != Demand():
            self.controller.sticks = motion
        self.reports = Reports(self.controller, self.navigation, settings)
        self.wire = Wire(
            transport, SYSTEM, mavlink.MAV_COMP_ID_AUTOPILOT1, None if personality is Px4 else key
        )
        self.endpoint = Endpoint(self.wire, self.controller, self.reports, settings)
        self._gust_m_s = settings.gust_m_s
        self._ticks = 0
        self.start_unix_s = settings.start_unix_s  # of its time 0, by its GPS; None if that has no time

    def due_s(self) -> float:
        """When it must next be stepped: at once if bytes wait, or else at its next tick."""
        return -math.inf if self.wire.transport.pending() else self._tick_s()

    def step(self, now_s: float) -> list[VehicleState]:
        """Catches up with the time, answers what has come, and returns the true states on the way."""
        states = []
        while (time_s := self._tick_s()) <= now_s:
            states.append(self._tick(time_s))
        self.endpoint.serve(now_s, _BOOTED_MS / 1e3 + now_s * self.controller.clock_rate)
        return states

    def _tick_s(self) -> float:
        return self._ticks * TICK_MS / 1e3 / self.controller.clock_rate

    def _tick(self, time_s: float) -> VehicleState:
        if self._ticks:
            self._blow()
            demand = self.controller.control(time_s)
            for _ in range(round(TICK_MS / 1e3 / STEP_S)):
                self.body.step(demand, STEP_S / self.controller.clock_rate)
        truth = self._truth()
        self.controller.belief = self.navigation.estimate(truth, self.body.yaw_rad)
        self.reports.boot_ms = _BOOTED_MS + self._ticks * TICK_MS
        self.reports.unix_s = self.start_unix_s + time_s if self.start_unix_s else 0.0
        self.endpoint.stream()
        self._ticks += 1
        return state_from_ned(time_s, truth.position_m, truth.velocity_m_s, truth.attitude, truth.rate_rad_s)

    def _blow(self) -> None:
        if self._gust_m_s:
            keep = math.exp(-TICK_MS / 1e3 / _GUST_TIME_S)
            puff = complex(*self._rng.standard_normal(2)) * self._gust_m_s * math.sqrt(1 - keep**2)
            self.body.gust_m_s = keep * self.body.gust_m_s + puff

    def _truth(self) -> Motion:
        b = self.body
        position, velocity = b.position_m, b.velocity_m_s
        return Motion(
            (position.real, position.imag, b.down_m),
            (velocity.real, velocity.imag, b.down_m_s),
            *b.attitude(),
        )
