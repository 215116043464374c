"""An autopilot on the wall clock, outside the run, behind a link that can be spoilt."""

import select
import threading
import time
from bisect import bisect
from collections import deque
from typing import NamedTuple

from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.firmware import ARDUCOPTER, PX4
from firmware_bridge.autopilot.transport import MemoryTransport
from firmware_bridge.autopilot.wire import Wire
from sim_fallback.vehicle.dynamics import Demand
from sim_fallback.vehicle.emulator import EmulatedAutopilot
from sim_fallback.vehicle.settings import VehicleSettings
from tests.flight.rig import OneWay


class Sample(NamedTuple):
    time_s: float
    demanded_m_s: float
    speed_m_s: float
    east_m: float
    north_m: float


class Aircraft(threading.Thread):
    """The end of a run's link. A subclass has a vehicle behind it, and a pilot's view of that."""

    def __init__(self, firmware, url):
        super().__init__(daemon=True)
        self.firmware = {"arducopter": ARDUCOPTER, "px4": PX4}[firmware]
        self.pilot_mode = {"arducopter": "LOITER", "px4": "POSCTL"}[firmware]
        self._transport, self._began_s = open_transport(url), time.monotonic()
        self.up, self.down = OneWay(self.now_s), OneWay(self.now_s)
        self.samples, self.lock, self._closed = [], threading.Lock(), False

    def now_s(self):
        return time.monotonic() - self._began_s

    def run(self):
        while not self._closed:
            due_s = min(self._due_s(), self.up.due_s(), self.down.due_s())
            select.select([self._transport.fileno(), *self._filenos()], [], [], max(due_s - self.now_s(), 0))
            with self.lock:
                for data in self._transport.receive():
                    self.up.append(data)
                self.up.deliver()
                self._step()
                self.down.deliver()
                while self.down.arrived:
                    self._transport.send(self.down.arrived.popleft())

    def first_report_s(self, since_s, tells):
        """When the first message for which `tells` is true went to the run, if one has."""
        heard = deque()
        wire = Wire(MemoryTransport(heard, None), 1, 1)
        for at_s, data in self.down.sent[bisect(self.down.sent, since_s, key=lambda entry: entry[0]) :]:
            heard.append(data)
            if any(map(tells, wire.receive())):
                return at_s
        return None

    def close(self):
        self._closed = True
        self.join()
        self._transport.close()


class EmulatedAircraft(Aircraft):
    """It hovers at first, and has the failsafe parameters that `hil doctor` advises."""

    def __init__(self, firmware, url, position_m):
        super().__init__(firmware, url)
        start = {"position_m": position_m, "velocity_m_s": (0, 0, 0)}
        settings = VehicleSettings(firmware=firmware, failsafes="tuned", **start)
        self._emulator = EmulatedAutopilot(MemoryTransport(self.up.arrived, self.down), settings)
        self._controller = self._emulator.controller
        self._controller.sticks = Demand()
        self.fail, self.mend = self._controller.failures.fail, self._controller.failures.mend
        self.start()

    @property
    def mode(self):
        return self._controller.mode

    @property
    def in_failsafe(self):
        return self._controller.critical or bool(self._controller.failsafe)

    @property
    def testbed_ready(self):
        return self._emulator.endpoint.companion_ready

    def switch(self, mode):
        with self.lock:
            self._controller.set_mode(mode, self.now_s())

    def jump(self):
        with self.lock:
            self._emulator.navigation.reset((2, -1, 1), yaw_rad=0.1)

    def _due_s(self):
        return self._emulator.due_s()

    def _filenos(self):
        return []

    def _step(self):
        for state in self._emulator.step(self.now_s()):
            speeds = (abs(self._controller.demand.velocity_m_s), abs(self._emulator.body.velocity_m_s))
            self.samples.append(Sample(state.time_s, *speeds, *state.T_world_body[:2, 3]))
