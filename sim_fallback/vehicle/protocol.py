"""The emulated autopilot's side of MAVLink: streams, commands and parameters."""

import cmath
import math
import struct
from collections import deque

from firmware_bridge.autopilot.firmware import PX4
from firmware_bridge.autopilot.wire import Packet, Wire, frame_bytes, mavlink
from sim_fallback.vehicle.controller import FlightController
from sim_fallback.vehicle.dynamics import Demand
from sim_fallback.vehicle.reports import Reports
from sim_fallback.vehicle.settings import VehicleSettings

SYSTEM = 1
_HEARTBEAT = mavlink.MAVLINK_MSG_ID_HEARTBEAT
_STICK_M_S = 5.0
# ArduCopter streams nothing until it is asked. These are PX4's, on a link that is set up for a radio.
_PX4_RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 1,
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 1,
    mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 0.5,
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 10,
    mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 1,
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 5,
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: 0.5,
}
# On a companion computer's serial port it sends about 20 000 bytes a second.
_PX4_ONBOARD_RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 50,
    mavlink.MAVLINK_MSG_ID_DEBUG_FLOAT_ARRAY: 40,
}
# These are in none of the groups whose rates a ground station sets.
_ON_REQUEST_ONLY = (
    _HEARTBEAT,
    mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION,
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,
    mavlink.MAVLINK_MSG_ID_HOME_POSITION,
    mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN,
)


class Endpoint:
    def __init__(
        self, wire: Wire, controller: FlightController, reports: Reports, settings: VehicleSettings
    ) -> None:
        self.companion_ready = False  # a companion computer's heartbeat says that it is active
        self.heard_texts: deque[str] = deque(maxlen=20)  # what it would pass on to the ground station
        self._wire, self._controller, self._reports = wire, controller, reports
        self._origin_height_m = settings.origin_height_m
        self._px4 = controller.firmware is PX4
        # A byte takes ten bits, and as shipped PX4 fills only half of a port.
        self._bytes_s = settings.baud and settings.baud / (20 if self._px4 else 10)
        rates_hz = _PX4_RATES_HZ | (_PX4_ONBOARD_RATES_HZ if settings.baud else {})
        self._default_ms = {_HEARTBEAT: 1e3} | {i: 1e3 / hz for i, hz in rates_hz.items() if self._px4}
        self._intervals_ms = dict(self._default_ms)
        self._due_ms: dict[int, float] = {}
        self._sync_due_ms = 0
        self._shown = (controller.mode, controller.armed)

    def stream(self) -> None:
        boot_ms, slowing = self._reports.boot_ms, self._slowing()
        for message_id, interval_ms in self._intervals_ms.items():
            due_ms = self._due_ms.get(message_id, boot_ms)
            if boot_ms >= due_ms:
                self._due_ms[message_id] = max(
                    due_ms + interval_ms * (1 if message_id == _HEARTBEAT else slowing), boot_ms
                )
                self._wire.send(self._reports.by_id[message_id]())
        if boot_ms >= self._sync_due_ms:
            self._sync_due_ms = boot_ms + (1000 if self._px4 else 10_000)
            self._wire.send(mavlink.MAVLink_timesync_message(0, boot_ms * 10**6))

    def _slowing(self) -> float:
        """The factor by which the streams' intervals grow, so that they fit the port."""
        if not self._bytes_s:
            return 1.0
        wanted_bytes_s = sum(1e3 * frame_bytes(i) / ms for i, ms in self._intervals_ms.items())
        return max(wanted_bytes_s / self._bytes_s, 1.0)

    def serve(self, now_s: float, boot_s: float) -> None:
        for packet in self._wire.receive():
            if getattr(packet, "target_system", 0) in (0, SYSTEM):
                self._handle(packet, now_s, boot_s)
        controller = self._controller
        while controller.texts:
            text = controller.texts.pop(0).encode()[:50]
            self._wire.send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_WARNING, text))
        if not self._px4 and self._shown != (controller.mode, controller.armed):  # PX4 waits for its next one
            self._shown = (controller.mode, controller.armed)
            self._wire.send(self._reports.heartbeat())

    def _handle(self, packet: Packet, now_s: float, boot_s: float) -> None:
        match packet.get_type():
            case "SET_POSITION_TARGET_LOCAL_NED":
                self._controller.accept(packet, now_s)
            case "TIMESYNC" if packet.tc1 == 0:
                self._wire.send(mavlink.MAVLink_timesync_message(round(boot_s * 1e9), packet.ts1))
            case "HEARTBEAT" if packet.get_srcComponent() == mavlink.MAV_COMP_ID_ONBOARD_COMPUTER:
                self.companion_ready = packet.system_status == mavlink.MAV_STATE_ACTIVE
            case "STATUSTEXT":
                self.heard_texts.append(packet.text)
            case "COMMAND_LONG":
                self._command(packet, [getattr(packet, f"param{i}") for i in range(1, 8)], now_s)
            case "COMMAND_INT":
                self._command(
                    packet, [*(getattr(packet, f"param{i}") for i in range(1, 5)), 0, 0, packet.z], now_s
                )
            case "SET_MODE":
                self._controller.set_mode(self._controller.firmware.mode_name(packet.custom_mode), now_s)
            case "MANUAL_CONTROL":
                level = complex(packet.x, packet.y) / 1000 * _STICK_M_S
                velocity = level * cmath.rect(1, self._controller.body.yaw_rad)
                self._controller.move_sticks(Demand(velocity, (500 - packet.z) / 250, packet.r / 1000))
            case "REQUEST_DATA_STREAM" if not (
                self._px4 or int(self._controller.parameters["SERIAL2_OPTIONS"]) & 4096
            ):
                self._reset_rates(packet.req_message_rate if packet.start_stop else 0)
            case "PARAM_REQUEST_LIST" | "PARAM_REQUEST_READ" | "PARAM_SET":
                self._parameters(packet)

    def _reset_rates(self, rate_hz: float) -> None:
        """What a ground station does as it connects, undoing the rates that others have asked for."""
        streams = [i for i in self._reports.by_id if i not in _ON_REQUEST_ONLY]
        kept = {i: ms for i, ms in self._intervals_ms.items() if i not in streams}
        self._intervals_ms = kept | {i: 1000.0 / rate_hz for i in streams if rate_hz}

    def _parameters(self, packet: Packet) -> None:
        parameters = self._controller.parameters
        names = list(parameters)
        if packet.get_type() == "PARAM_REQUEST_READ" and packet.param_index >= 0:
            names = names[packet.param_index : packet.param_index + 1]
        elif packet.get_type() != "PARAM_REQUEST_LIST":
            names = [name for name in names if name == packet.param_id]
        for name in names:
            if packet.get_type() == "PARAM_SET" and abs(value := packet.param_value) < 2**31:
                if isinstance(parameters[name], int):
                    value = struct.unpack("<i", struct.pack("<f", value))[0] if self._px4 else int(value)
                parameters[name] = value
            self._wire.send(self._reports.parameter(name))

    def _command(self, packet: Packet, p: list[float], now_s: float) -> None:
        def acknowledge(result: int) -> None:
            sender = (packet.get_srcSystem(), packet.get_srcComponent())
            self._wire.send(mavlink.MAVLink_command_ack_message(packet.command, result, 0, 0, *sender))

        whole = [int(value) if math.isfinite(value) else 0 for value in p]
        controller = self._controller
        match packet.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                denied = self._set_interval(whole[0], whole[1])
                acknowledge(mavlink.MAV_RESULT_DENIED if denied else mavlink.MAV_RESULT_ACCEPTED)
                return
            case mavlink.MAV_CMD_REQUEST_MESSAGE if whole[0] in self._reports.by_id:
                acknowledge(mavlink.MAV_RESULT_ACCEPTED)
                self._wire.send(self._reports.by_id[whole[0]]())
                return
            case mavlink.MAV_CMD_DO_SET_MODE:
                mode = controller.firmware.mode_name(
                    whole[1] << 16 | whole[2] << 24 if self._px4 else whole[1]
                )
                refusal = controller.set_mode(mode, now_s)
                if refusal and mode == "OFFBOARD":  # PX4 says yes before it says no
                    acknowledge(mavlink.MAV_RESULT_ACCEPTED)
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                refusal = controller.arm(whole[0] == 1)
            case mavlink.MAV_CMD_NAV_TAKEOFF:
                refusal = controller.take_off(p[6] - self._origin_height_m * self._px4, now_s)
            case mavlink.MAV_CMD_NAV_LAND:
                refusal = controller.set_mode("LAND", now_s)
            case mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                refusal = controller.set_mode("RTL", now_s)
            case _:
                acknowledge(mavlink.MAV_RESULT_UNSUPPORTED)
                return
        if refusal:
            controller.texts.append(f"Refused: {refusal}")
        failure = mavlink.MAV_RESULT_TEMPORARILY_REJECTED if self._px4 else mavlink.MAV_RESULT_FAILED
        acknowledge(failure if refusal else mavlink.MAV_RESULT_ACCEPTED)

    def _set_interval(self, message_id: int, interval_us: int) -> bool:
        """Returns whether it was refused."""
        if message_id not in self._reports.by_id or message_id == _HEARTBEAT:
            return True
        self._due_ms.pop(message_id, None)
        if interval_us > 0:
            self._intervals_ms[message_id] = interval_us / 1e3
        elif interval_us == 0 and message_id in self._default_ms:
            self._intervals_ms[message_id] = self._default_ms[message_id]
        else:
            self._intervals_ms.pop(message_id, None)
        return False
