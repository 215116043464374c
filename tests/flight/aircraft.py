"""The emulated autopilot on the wall clock, outside the run, behind a link that can be spoilt."""

import select
import threading
import time
from typing import NamedTuple

from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.transport import MemoryTransport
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
    """It hovers at first, and has the failsafe parameters that `hil doctor` advises."""

    def __init__(self, firmware, url, position_m):
        super().__init__(daemon=True)
        self._transport, self._began_s = open_transport(url), time.monotonic()
        self.up, self.down = OneWay(self.now_s), OneWay(self.now_s)
        start = {"position_m": position_m, "velocity_m_s": (0, 0, 0)}
        settings = VehicleSettings(firmware=firmware, failsafes="tuned", **start)
        self.emulator = EmulatedAutopilot(MemoryTransport(self.up.arrived, self.down), settings)
        self.controller = self.emulator.controller
        self.controller.sticks = Demand()
        self.samples, self.lock, self._closed = [], threading.Lock(), False
        self.start()

    def now_s(self):
        return time.monotonic() - self._began_s

    def switch(self, mode):
        with self.lock:
            self.controller.set_mode(mode, self.now_s())

    def run(self):
        while not self._closed:
            due_s = min(self.emulator.due_s(), self.up.due_s(), self.down.due_s())
            select.select([self._transport.fileno()], [], [], max(due_s - self.now_s(), 0))
            with self.lock:
                for data in self._transport.receive():
                    self.up.append(data)
                self.up.deliver()
                for state in self.emulator.step(self.now_s()):
                    speeds = (abs(self.controller.demand.velocity_m_s), abs(self.emulator.body.velocity_m_s))
                    self.samples.append(Sample(state.time_s, *speeds, *state.T_world_body[:2, 3]))
                self.down.deliver()
                while self.down.arrived:
                    self._transport.send(self.down.arrived.popleft())

    def close(self):
        self._closed = True
        self.join()
        self._transport.close()
