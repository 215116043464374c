"""Ends of a MAVLink link for tests."""

import cmath
import socket
import subprocess
from contextlib import contextmanager

from firmware_bridge.autopilot.link import AutopilotLink
from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.autopilot.transport import memory_pair
from firmware_bridge.autopilot.wire import Wire, mavlink
from sim_fallback.vehicle.emulator import EmulatedAutopilot
from sim_fallback.vehicle.settings import VehicleSettings
from tests.support import HIL


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def served_autopilot(url, *arguments):
    """`hil emulate autopilot`, as a user starts it."""
    command = [*HIL, "emulate", "autopilot", "--url", url, *arguments]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as server:
        try:
            assert url in server.stdout.readline()
            yield server
        finally:
            server.terminate()


def bare_link(**settings):
    ours, theirs = memory_pair()
    link = AutopilotLink(ours, AutopilotSettings(**settings))
    link.poll(0.0)
    return link, theirs


class Client:
    """A bare client of the emulated autopilot, on a virtual clock. It starts hovering, facing north."""

    def __init__(self, firmware, **settings):
        ours, theirs = memory_pair()
        start = {"position_m": (0, 0, 30), "heading_rad": cmath.pi / 2, "velocity_m_s": (0, 0, 0)}
        self.emulator = EmulatedAutopilot(theirs, VehicleSettings(firmware=firmware, **start | settings))
        self.controller, self.body = self.emulator.controller, self.emulator.body
        self.wire, self.now_s, self.heard, self.states = Wire(ours, 255, 190), 0.0, [], []

    def run(self, duration_s, **setpoint):
        """Sends the setpoint at 20 Hz, if there is one."""
        for _ in range(round(duration_s / 0.05)):
            if setpoint:
                self.send_setpoint(**setpoint)
            self.advance(0.05)
        return self

    def advance(self, duration_s):
        self.emulator.step(self.now_s)
        self.now_s += duration_s
        self.states += self.emulator.step(self.now_s)
        self.heard += self.wire.receive()

    def send_setpoint(self, vx=0.0, vy=0.0, ax=0.0, yaw_rate=0.0, frame=8, mask=1479):
        motion = (0, 0, 0, vx, vy, 0, ax, 0, 0, 0, yaw_rate)
        self.wire.send(mavlink.MAVLink_set_position_target_local_ned_message(0, 1, 1, frame, mask, *motion))

    def command(self, name, *parameters):
        """Returns the results that were acknowledged."""
        number, seen = getattr(mavlink, f"MAV_CMD_{name}"), len(self.heard)
        self.wire.send(mavlink.MAVLink_command_long_message(1, 1, number, 0, *(*parameters, *[0] * 7)[:7]))
        self.advance(0.001)
        return [packet.result for packet in self.heard[seen:] if packet.get_type() == "COMMAND_ACK"]

    def set_mode(self, mode):
        return self.command("DO_SET_MODE", *self.controller.firmware.mode_parameters(mode))

    def take_control(self):
        self.run(0.2, vx=0.0).set_mode(self.controller.firmware.external_mode)
        assert self.controller.mode == self.controller.firmware.external_mode
        return self

    def packets(self, kind):
        return [packet for packet in self.heard if packet.get_type() == kind]

    @property
    def speed_m_s(self):
        return abs(self.body.velocity_m_s)
