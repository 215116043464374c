"""Starts a simulator of ArduCopter or PX4 that is already built, and flies it as a pilot would.

The pilot has a link of its own, as a ground station with a joystick. The testbed's link is relayed, so that
it can be spoilt.
"""

import math
import os
import struct
import subprocess
import tempfile
import time
from pathlib import Path

from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.parameters import parameter_value
from firmware_bridge.autopilot.wire import Wire, mavlink
from tests.flight.aircraft import Aircraft, Sample
from tests.support import wait_for

_STICKS_S = 0.05
_PX4_INSTANCE = 7  # its lock and socket in /tmp then differ from those of a simulator that the user runs


class SimulatedAircraft(Aircraft):
    """It hovers at `height_m` in the pilot's mode, nose to the north, with the advised failsafes.

    With a height of 0, it waits on the ground for `climb_to`.
    """

    def __init__(self, tree, url, height_m, parameters=()):
        super().__init__(self.name, url)
        self._tree, self._folder = Path(tree), tempfile.TemporaryDirectory()
        command, environment, pilot_url, companion_url = self._launch(Path(self._folder.name))
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self._process = subprocess.Popen(
            command, cwd=self._folder.name, env=os.environ | environment, **quiet
        )
        self._pilot, self._companion = (
            Wire(open_transport(pilot_url), 255, 190),
            open_transport(companion_url),
        )
        self._latest, self._parameters, self._system = {}, {}, 0
        self._demand, self._sticks_s, self._throttle, self._transmitting = (0.0, 0.0), 0.0, 0.0, True
        self._unused = []  # links that the thread may still be waiting on
        self.testbed_ready, self.texts, self.true_places = False, [], []
        self.start()
        try:
            wait_for(lambda: self._system or self._process.poll() is not None, "the simulator's heartbeat")
            assert self._system, f"{command[0]} ended at once: start it by hand to see why"
            for name, value in (self.tuned | dict(parameters)).items():
                self.set_parameter(name, value)
            for name, rate_hz in self.streams.items():
                self._command(
                    "SET_MESSAGE_INTERVAL", getattr(mavlink, f"MAVLINK_MSG_ID_{name}"), 1e6 / rate_hz
                )
            if height_m:
                self.climb_to(height_m)
        except BaseException:
            self.close()
            raise

    @property
    def mode(self):
        return self.firmware.mode_name(self._latest["HEARTBEAT"].custom_mode)

    @property
    def in_failsafe(self):
        return self._latest["HEARTBEAT"].system_status == mavlink.MAV_STATE_CRITICAL

    @property
    def place(self):
        fix = self._latest["GLOBAL_POSITION_INT"]
        return fix.lat / 1e7, fix.lon / 1e7

    def climb_to(self, height_m):
        self._take_off(height_m)
        wait_for(lambda: self._height_m > 0.95 * height_m, "the climb")
        time.sleep(4)  # to come to rest
        self._throttle = 0.5
        self._insist(lambda: self.switch(self.pilot_mode), lambda: self.mode == self.pilot_mode)

    def switch(self, mode):
        self._command("DO_SET_MODE", *self.firmware.mode_parameters(mode))
        self._command("REQUEST_MESSAGE", mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def fail(self, part):
        self._transmitting = part != "rc"
        for name, (failed, _) in self.failures[part].items():
            self.set_parameter(name, failed)

    def mend(self, part):
        self._transmitting = True
        for name, (_, sound) in self.failures[part].items():
            self.set_parameter(name, sound)

    def set_parameter(self, name, value):
        kind, sent = mavlink.MAV_PARAM_TYPE_REAL32, value
        if isinstance(value, int) and self.name == "px4":
            kind, (sent,) = mavlink.MAV_PARAM_TYPE_INT32, struct.unpack("<f", struct.pack("<i", value))
        message = mavlink.MAVLink_param_set_message(self._system, 1, name.encode(), sent, kind)
        self._parameters.pop(name, None)
        self._insist(
            lambda: self._send(message),
            lambda: math.isclose(self._parameters.get(name, math.nan), value, abs_tol=1e-3),
            name,
        )

    def close(self):
        super().close()
        self._process.kill()
        self._process.wait()
        for end in (self._pilot.transport, self._companion, *self._unused):
            end.close()
        self._folder.cleanup()

    @property
    def armed(self):
        return self._latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED

    @property
    def _height_m(self):
        return self._latest["GLOBAL_POSITION_INT"].relative_alt / 1e3

    def _insist(self, ask, done, what="a command"):
        for _ in range(240):
            ask()
            for _ in range(25):
                time.sleep(0.02)
                if done():
                    return
        raise TimeoutError(f"the simulator never took {what}; it said: {self.texts[-5:]}")

    def _send(self, packet):
        with self.lock:
            self._pilot.send(packet)

    def _command(self, name, *values):
        number = getattr(mavlink, f"MAV_CMD_{name}")
        self._send(mavlink.MAVLink_command_long_message(self._system, 1, number, 0, *(*values, *[0] * 7)[:7]))

    def _due_s(self):
        return self._sticks_s

    def _filenos(self):
        return [fd for end in (self._pilot.transport, self._companion) if (fd := end.fileno()) is not None]

    def _step(self):
        while self.up.arrived:
            self._companion.send(self.up.arrived.popleft())
        for data in self._companion.receive():
            self.down.append(data)
        for packet in self._pilot.receive():
            self._read(packet)
        if self.now_s() >= self._sticks_s:
            self._sticks_s = self.now_s() + _STICKS_S
            station = (mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID)
            self._pilot.send(mavlink.MAVLink_heartbeat_message(*station, 0, 0, 0, 3))
            if self._transmitting:
                sticks = (0, 0, round(1000 * self._throttle), 0, 0)
                self._pilot.send(mavlink.MAVLink_manual_control_message(self._system, *sticks))

    def _read(self, packet):
        kind, now_s = packet.get_type(), self.now_s()
        if packet.get_srcComponent() == mavlink.MAV_COMP_ID_ONBOARD_COMPUTER and kind == "HEARTBEAT":
            self.testbed_ready = packet.system_status == mavlink.MAV_STATE_ACTIVE
        if kind == "STATUSTEXT":
            self.texts.append(packet.text)
        if packet.get_srcComponent() != 1:
            return
        self._latest[kind] = packet
        match kind:
            case "HEARTBEAT":
                self._system = packet.get_srcSystem()
            case "PARAM_VALUE":
                self._parameters[packet.param_id] = parameter_value(packet, self.firmware)
            case "POSITION_TARGET_LOCAL_NED":
                self._demand = (now_s, math.hypot(packet.vx, packet.vy))
            case "SIM_STATE":
                self.true_places.append((packet.lat_int / 1e7, packet.lon_int / 1e7))
            case "HIL_STATE_QUATERNION":
                self.true_places.append((packet.lat / 1e7, packet.lon / 1e7))
            case "LOCAL_POSITION_NED":
                # ArduCopter tells its demand only in GUIDED; in the pilot's mode and in BRAKE it is zero.
                demanded_m_s = self._demand[1] if now_s - self._demand[0] < 0.1 else 0.0
                speed_m_s = math.hypot(packet.vx, packet.vy)
                self.samples.append(Sample(now_s, demanded_m_s, speed_m_s, packet.y, packet.x))


_STREAMS = {"LOCAL_POSITION_NED": 50, "POSITION_TARGET_LOCAL_NED": 50, "GLOBAL_POSITION_INT": 5}


class ArduCopterSitl(SimulatedAircraft):
    name = "arducopter"
    streams = _STREAMS | {"SIM_STATE": 10}
    tuned = {"GUID_TIMEOUT": 0.5, "WPNAV_SPEED_UP": 800.0}
    # The values that break a part, and that mend it. The battery's failsafe stays until a reboot.
    failures = {
        "gps": {"SIM_GPS1_ENABLE": (0, 1)},
        "rc": {"SIM_RC_FAIL": (1, 0)},
        "compass": {f"SIM_MAG{n}_FAIL": (1, 0) for n in (1, 2, 3)},
        "thrust": {"SIM_ENGINE_MUL": (0.6, 1.0), "SIM_ENGINE_FAIL": (1, 0)},
        "battery": {"BATT_LOW_TIMER": (1, 10), "BATT_LOW_VOLT": (20.0, 10.5)},
    }

    def _launch(self, folder):
        defaults = self._tree / "Tools/autotest/default_params/copter.parm"
        command = [self._tree / "build/sitl/bin/arducopter", "--model", "+", "--speedup", "1"]
        command += ["--defaults", defaults, "--home", "47.3,8.5,420,0"]
        return command, {}, "tcp:127.0.0.1:5760", "tcp:127.0.0.1:5762"

    def _take_off(self, height_m):
        def arm():
            self.switch("GUIDED")
            self._command("COMPONENT_ARM_DISARM", 1)

        self._insist(arm, lambda: self.armed and self.mode == "GUIDED", "arming")
        self._insist(lambda: self._command("NAV_TAKEOFF", *[0] * 6, height_m), lambda: self._height_m > 1)


class Px4Sih(SimulatedAircraft):
    name = "px4"
    streams = _STREAMS | {"HIL_STATE_QUATERNION": 10}
    tuned = {"COM_OF_LOSS_T": 0.5, "COM_OBL_RC_ACT": 5, "COM_RC_OVERRIDE": 3}
    tuned |= {"MPC_TKO_SPEED": 5.0, "MPC_Z_V_AUTO_UP": 5.0, "MPC_Z_VEL_MAX_UP": 5.0}
    # With its stock drag it needs 31° of tilt for 6 m/s. This is the value of the recorded steps.
    tuned |= {"SIH_KDV": 0.25}
    # RC loss is made an exception in OFFBOARD, so that it is the testbed that has to brake.
    failures = {
        "gps": {"SIM_GPS_USED": (0, 10)},
        "rc": {"COM_RCL_EXCEPT": (4, 0)},
        "battery": {"SIM_BAT_MIN_PCT": (12.0, 50.0)},
    }

    def _launch(self, folder):
        self._build = self._tree / "build/px4_sitl_default"
        command = [self._build / "bin/px4", "-d", "-i", str(_PX4_INSTANCE), "-w", folder, self._build / "etc"]
        environment = {"PX4_SIM_MODEL": "sihsim_quadx", "PX4_SIMULATOR": "sihsim"}
        return command, environment, "udpin:127.0.0.1:14550", f"udpin:127.0.0.1:{14540 + _PX4_INSTANCE}"

    def _take_off(self, height_m):
        def arm():
            self.switch("TAKEOFF")
            self._command("COMPONENT_ARM_DISARM", 1)

        self.set_parameter("MIS_TAKEOFF_ALT", float(height_m))
        self._throttle = 0.5
        self._insist(arm, lambda: self.armed and self.mode == "TAKEOFF", "arming")

    def limit_link(self, baud):
        """Gives the testbed a link with the byte rate that PX4 allows itself on such a serial port."""
        options = ["-u", "14600", "-o", "14601", "-m", "onboard", "-f", "-r", str(baud // 20)]
        command = [self._build / "bin/px4-mavlink", "--instance", str(_PX4_INSTANCE), "start", *options]
        subprocess.run(command, check=True, capture_output=True)
        with self.lock:
            self._unused, self._companion = [self._companion], open_transport("udpin:127.0.0.1:14601")
