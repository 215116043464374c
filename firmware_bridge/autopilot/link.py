"""The link to one autopilot. It has one owner, never blocks, and takes the time from its caller."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal

from firmware_bridge.autopilot.clock import ClockSync
from firmware_bridge.autopilot.condition import Condition
from firmware_bridge.autopilot.firmware import PX4, Firmware, identify, is_vehicle
from firmware_bridge.autopilot.georeference import Georeference
from firmware_bridge.autopilot.gps_clock import GpsClock
from firmware_bridge.autopilot.health import REPORT_TIMEOUT_S
from firmware_bridge.autopilot.pose import PoseStream, state_from_ned
from firmware_bridge.autopilot.replies import ReplyWatch
from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.autopilot.status import HEARTBEAT_TIMEOUT_S, AutopilotStatus
from firmware_bridge.autopilot.streams import POSE_STREAMS, StreamMonitor, wanted_rates_hz
from firmware_bridge.autopilot.transport import Transport
from firmware_bridge.autopilot.wire import Packet, Wire, mavlink, read_signing_key
from firmware_bridge.errors import RunError
from firmware_bridge.motion import VehicleState

__all__ = ["AutopilotLink", "LinkUpdate", "News", "Notice"]

# Every setpoint that leaves before a jam is noticed is still flown, so in flight we probe this often.
CLOSE_WATCH_PERIOD_S = 1 / 30
_UPKEEP_PERIOD_S = 0.1
_BACKLOG_S = 0.5
_ORIGIN_REQUEST_S = 1.0
_WARN_AGAIN_S = 60.0
# Status texts go out at once, up to this many in a row; after that, the latest at each interval.
_TEXTS_IN_A_ROW, _TEXT_INTERVAL_S = 4, 2.0
_POSES_SLOWED = (
    "the poses broke off. If a ground station shares this link, it resets the stream rates: give it "
    "a link of its own, start MAVProxy with --streamrate=-1, or set bit 12 of SERIALn_OPTIONS "
    "(from Copter 4.7, bit 2 of MAVn_OPTIONS)"
)
_CHOICE_S = 2.5  # how long to listen for a multicopter after hearing another kind of vehicle


@dataclass(frozen=True)
class Notice:
    """Something about the link that the user should hear."""

    level: Literal["info", "warning", "error"]
    kind: str
    text: str


@dataclass
class LinkUpdate:
    """What one poll brought."""

    states: list[VehicleState] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    parameters: dict[str, Packet] = field(default_factory=dict)


# The earlier name of `LinkUpdate`.
News = LinkUpdate


class AutopilotLink:
    """The one owner of the MAVLink link to a vehicle."""

    def __init__(self, transport: Transport, settings: AutopilotSettings, bystander: bool = False) -> None:
        """A `bystander` speaks as component 192, lest it be taken for the testbed on the same vehicle."""
        component = (
            mavlink.MAV_COMP_ID_ONBOARD_COMPUTER2 if bystander else mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        )
        key = read_signing_key(settings.signing_key_file)
        self.wire = Wire(transport, settings.system_id or 1, component, key)
        self.clock = ClockSync()
        self.poses = PoseStream(settings.jump_m, settings.jump_rad)
        self.condition: Condition | None = None  # from the first heartbeat on
        self.system = 0
        # Set only while commanding, since autopilots pass each probe on to the ground station.
        self.watch_closely = False
        self.received: Counter[int] = Counter()  # from our vehicle, by message id
        self._settings, self._bystander = settings, bystander
        self._streams = StreamMonitor(settings.pose_rate_hz)
        self._heard_s = self._polled_s = -math.inf
        self._replies, self._gps = ReplyWatch(), GpsClock()
        self._sync_due_s = self._upkeep_due_s = self._heartbeat_due_s = 0.0
        self._origin_due_s = self._met_s = 0.0
        self._slowed_told_s = self._texts_free_s = -math.inf
        self._text = ""  # that waits for its turn
        self._ready = self._connected = False
        self._refusal: tuple[float, RunError] | None = None
        self._told: set[str] = set()

    @property
    def contact_s(self) -> float:
        """When the link last worked both ways, or one way if the autopilot has never answered TIMESYNC."""
        return self._heard_s if self.clock.answered_s is None else self.clock.answered_s

    @property
    def overdue_s(self) -> float:
        """From when the link is in doubt, unless a reply comes first: well before it counts as lost."""
        return self._replies.overdue_s

    @property
    def pose_rate_hz(self) -> float:
        """The rate at which poses have come over the last second."""
        return self._streams.pose_rate_hz

    @property
    def status(self) -> AutopilotStatus:
        if (known := self.condition) is None:
            return AutopilotStatus(False, "", "", False)
        state = self._connected, known.firmware.name, known.mode, known.armed
        health, place = known.health, (known.origin, self._gps.start_unix_s, self._gps.geoid_m)
        gps = health.gps_fix, health.satellites, health.gps_accuracy_m
        return AutopilotStatus(*state, *place, *gps, health.battery_v, health.battery_percent)

    def due_s(self) -> float:
        """When to poll, even if nothing has come."""
        if self.wire.transport.pending():
            return -math.inf
        return min(self._sync_due_s, self.overdue_s if self.overdue_s > self._polled_s else math.inf)

    def poll(self, now_s: float) -> LinkUpdate:
        """Reads all that has come and sends what is due. Raises `RunError` for an unsupported vehicle."""
        update = LinkUpdate()
        # Nobody knows the age of what piled up while we were not reading, and a full socket keeps the oldest.
        backlog, self._polled_s = now_s - self._polled_s > _BACKLOG_S, now_s
        for packet in self.wire.receive():
            if packet.get_type() == "HEARTBEAT" and packet.get_srcSystem() != self.system:
                self._meet(packet, now_s, update)
            ours = (packet.get_srcSystem(), packet.get_srcComponent()) == (
                self.system,
                mavlink.MAV_COMP_ID_AUTOPILOT1,
            )
            if ours and self.condition and not backlog:
                self._read(packet, self.condition, now_s, update)
        update.notices += [Notice("warning", "pose_jump", jump) for jump in self.poses.jumps]
        self.poses.jumps.clear()
        self._watch_connection(now_s, update)
        self._watch_poses(now_s, update)
        if now_s >= self._sync_due_s:
            self._sync_due_s = now_s + (CLOSE_WATCH_PERIOD_S if self.watch_closely else _UPKEEP_PERIOD_S)
            if self.condition:
                self.wire.send(mavlink.MAVLink_timesync_message(0, self.clock.request(now_s)))
                self._replies.asked(now_s)
        if now_s >= self._upkeep_due_s:
            self._upkeep_due_s = now_s + _UPKEEP_PERIOD_S - CLOSE_WATCH_PERIOD_S / 2
            self._keep_up(now_s)
        return update

    def wanted_rates_hz(self, firmware: Firmware) -> dict[int, float]:
        """The rates that the link asks of this firmware, by MAVLink message id."""
        return wanted_rates_hz(firmware, self._settings.pose_rate_hz)

    def announce(self, ready: bool, text: str) -> None:
        """Tells ground stations, and so the pilot, what the testbed is doing."""
        if self.condition is None:
            return
        self._text = text
        self._send_text(self._polled_s)
        if ready != self._ready:
            self._ready = ready
            self._send_heartbeat()

    def ask_for_hold(self) -> None:
        """Asks for BRAKE or Hold: the only change of mode that the link can ask for, and only from ours."""
        if self.condition and self.condition.external:
            firmware = self.condition.firmware
            self._command(mavlink.MAV_CMD_DO_SET_MODE, *firmware.mode_parameters(firmware.hold_mode))

    def ask_for_parameter(self, name: str) -> None:
        """Sends one request for a parameter, without waiting for the answer."""
        target = (self.system, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self.wire.send(mavlink.MAVLink_param_request_read_message(*target, name.encode(), -1))

    def close(self) -> None:
        self.wire.transport.close()

    def _meet(self, heartbeat: Packet, now_s: float, update: LinkUpdate) -> None:
        system = heartbeat.get_srcSystem()
        if not is_vehicle(heartbeat):
            return
        if self.condition or self._settings.system_id not in (None, system):
            text = f"system {system} is another vehicle on the link, and is ignored (see autopilot.system_id)"
            self._tell_once(Notice("warning", "other_vehicle", text), update)
            return
        try:
            self.condition = Condition(identify(heartbeat))
        except RunError as error:
            self._refusal = self._refusal or (now_s + (0 if self._settings.system_id else _CHOICE_S), error)
            return
        self.system, self._refusal = system, None
        self._met_s = self._sync_due_s = self._upkeep_due_s = now_s
        self.wire.identify_as(system)

    def _read(self, packet: Packet, condition: Condition, now_s: float, update: LinkUpdate) -> None:
        self.received[packet.get_msgId()] += 1
        self._heard_s = now_s
        match packet.get_type():
            case "ATTITUDE_QUATERNION" | "LOCAL_POSITION_NED":
                self._read_pose(packet, condition, now_s, update)
            case "TIMESYNC":
                if self.clock.reply(packet.tc1, packet.ts1, now_s):
                    self._replies.answered(now_s)
            case "SYSTEM_TIME":
                self._gps.read_time(packet, self.clock)
            case "GPS_RAW_INT":
                self._gps.read_fix(packet)
                condition.read(packet, now_s, None)
            case "ODOMETRY":
                self.poses.add_reset_counter(packet.reset_counter)
            case "PARAM_VALUE":
                update.parameters[packet.param_id] = packet
                condition.read(packet, now_s, None)
            case "STATUSTEXT":
                grave = packet.severity <= mavlink.MAV_SEVERITY_WARNING
                text = "".join(c for c in packet.text if c.isprintable())
                update.notices.append(Notice("warning" if grave else "info", "autopilot_text", text))
            case _:
                condition.read(packet, now_s, self.poses.reported_ned_m)

    def _read_pose(self, packet: Packet, condition: Condition, now_s: float, update: LinkUpdate) -> None:
        boot_s = packet.time_boot_ms / 1e3
        if self.poses.rebooted(boot_s):
            self.poses, self.clock = PoseStream(self._settings.jump_m, self._settings.jump_rad), ClockSync()
            condition.georeference = Georeference(condition.firmware.name)
            update.notices.append(
                Notice("warning", "autopilot_reboot", "the autopilot restarted: its origin may differ")
            )
        self.clock.heard(boot_s, now_s)
        if packet.get_type() == "LOCAL_POSITION_NED":
            self.poses.add_position(packet)
        else:
            self.poses.add_attitude(packet)
        if pose := self.poses.take():
            stamp_s, (north_m, east_m, down_m) = pose[:2]
            self._streams.add_pose(stamp_s, now_s)
            place, time_s = condition.georeference, min(self.clock.to_local_s(stamp_s), now_s)
            state = state_from_ned(time_s, (north_m, east_m, down_m + place.ground_up_m), *pose[2:])
            update.states.append(replace(state, origin=place.origin))

    def _watch_poses(self, now_s: float, update: LinkUpdate) -> None:
        if not self._streams.poses_just_stopped(self._heard_s):
            return
        self._ask_for_streams(dict.fromkeys(POSE_STREAMS, self._settings.pose_rate_hz))
        if now_s >= self._slowed_told_s + _WARN_AGAIN_S:
            self._slowed_told_s = now_s
            update.notices.append(Notice("warning", "poses_slowed", _POSES_SLOWED))

    def _watch_connection(self, now_s: float, update: LinkUpdate) -> None:
        if self._refusal and now_s >= self._refusal[0]:
            raise self._refusal[1]
        if self.condition is None:
            if self.wire.badly_signed:
                text = "messages come, but not signed with the key in autopilot.signing_key_file"
                self._tell_once(Notice("error", "bad_signature", text), update)
            return
        connected = now_s - self.condition.heartbeat_s <= HEARTBEAT_TIMEOUT_S
        if connected and not self._connected:
            text = f"connected to {self.condition.firmware.name}, system {self.system}"
            update.notices.append(Notice("info", "link_up", text))
        elif self._connected and not connected:
            update.notices.append(Notice("error", "link_down", "the autopilot's heartbeat has stopped"))
        self._connected = connected
        if connected and self.condition.estimator_report_s is None and now_s > self._met_s + REPORT_TIMEOUT_S:
            text = "the autopilot does not report on its estimator: only its own failsafes guard the pose"
            self._tell_once(Notice("warning", "no_estimator_report", text), update)

    def _tell_once(self, notice: Notice, update: LinkUpdate) -> None:
        if notice.text not in self._told:
            self._told.add(notice.text)
            update.notices.append(notice)

    def _keep_up(self, now_s: float) -> None:
        # Before the vehicle is known too: a UDP server answers only those that it has heard.
        if now_s >= self._heartbeat_due_s:
            self._heartbeat_due_s = now_s + 1 - _UPKEEP_PERIOD_S / 2
            self._send_heartbeat()
        if self.condition is None:
            return
        # ArduCopter tells of a new mode at once, but PX4 only each second, and its rate cannot be raised.
        if now_s - self.condition.heartbeat_s > (0.15 if self.condition.firmware is PX4 else 1.2):
            self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)
        self._ask_for_streams(self._streams.to_request(self.condition.firmware, self.received, now_s))
        if now_s >= self._origin_due_s:
            self._origin_due_s, place = now_s + _ORIGIN_REQUEST_S, self.condition.georeference
            if not place.told:
                self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
            if place.home_m is None and self.condition.armed:  # both send it unasked when it changes
                self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HOME_POSITION)
        for name in () if self._bystander else self.condition.parameters.requests(now_s):
            self.ask_for_parameter(name)
        self._send_text(now_s)

    def _ask_for_streams(self, rates_hz: dict[int, float]) -> None:
        for message_id, rate_hz in rates_hz.items():
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def _send_text(self, now_s: float) -> None:
        if self._text and now_s >= self._texts_free_s - (_TEXTS_IN_A_ROW - 1) * _TEXT_INTERVAL_S:
            text, self._text = self._text.encode("ascii", "replace")[:50], ""
            self._texts_free_s = max(self._texts_free_s, now_s) + _TEXT_INTERVAL_S
            self.wire.send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_NOTICE, text))

    def _send_heartbeat(self) -> None:
        state = mavlink.MAV_STATE_ACTIVE if self._ready else mavlink.MAV_STATE_STANDBY
        kind = (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID)
        self.wire.send(mavlink.MAVLink_heartbeat_message(*kind, 0, 0, state, 3))

    def _command(self, command: int, *parameters: float) -> None:
        target = (self.system, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self.wire.send(
            mavlink.MAVLink_command_long_message(*target, command, 0, *(*parameters, *[0] * 7)[:7])
        )
