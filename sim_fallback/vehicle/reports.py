"""The messages that the emulated autopilot can stream."""

import math
import struct
from collections.abc import Callable

from firmware_bridge.autopilot import quaternion as quat
from firmware_bridge.autopilot.firmware import PX4
from firmware_bridge.autopilot.wire import Packet, mavlink
from sim_fallback.vehicle.controller import FlightController
from sim_fallback.vehicle.navigation import Navigation
from sim_fallback.vehicle.settings import VehicleSettings

_EARTH_RADIUS_M = {"arducopter": 6_378_137.0, "px4": 6_371_000.0}
_GOOD_ESTIMATE, _ATTITUDE_ONLY = 831, 165


class Reports:
    def __init__(
        self, controller: FlightController, navigation: Navigation, settings: VehicleSettings
    ) -> None:
        self.boot_ms = 0
        self.unix_s = 0.0  # 0 until its clock is set
        self.position_valid = True  # the pose is sent either way
        self._controller, self._navigation, self._settings = controller, navigation, settings
        self._px4 = controller.firmware is PX4
        self.by_id: dict[int, Callable[[], Packet]] = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self.heartbeat,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: self._system_status,
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed_state,
            mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: self._gps,
            mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: self._battery,
            mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: self._system_time,
            controller.firmware.estimator_report: self._estimator,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: self._quaternion,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._local_position,
            mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._global_position,
            mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED: self._target,
            mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: self._origin,
            mavlink.MAVLINK_MSG_ID_HOME_POSITION: self._home,
            mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self._version,
        }
        if self._px4:
            self.by_id[mavlink.MAVLINK_MSG_ID_ODOMETRY] = self._odometry
            self.by_id[mavlink.MAVLINK_MSG_ID_DEBUG_FLOAT_ARRAY] = self._filler

    def heartbeat(self) -> Packet:
        c = self._controller
        make = mavlink.MAV_AUTOPILOT_PX4 if self._px4 else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | c.armed * mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        active = c.armed if self._px4 else not c.body.on_ground
        state = mavlink.MAV_STATE_ACTIVE if active else mavlink.MAV_STATE_STANDBY
        state = mavlink.MAV_STATE_CRITICAL if c.critical or c.failsafe else state
        return mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_QUADROTOR, make, flags, c.firmware.modes[c.mode], state, 3
        )

    def parameter(self, name: str) -> Packet:
        parameters = self._controller.parameters
        value, kind = parameters[name], mavlink.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            kind = mavlink.MAV_PARAM_TYPE_INT32
            if self._px4:  # it sends an integer's bytes, where ArduPilot sends its value
                (value,) = struct.unpack("<f", struct.pack("<i", value))
        return mavlink.MAVLink_param_value_message(
            name.encode(), value, kind, len(parameters), list(parameters).index(name)
        )

    def _system_status(self) -> Packet:
        bits = self._controller.failures.sensor_bits(transmitter=self._controller.sticks is not None)
        return mavlink.MAVLink_sys_status_message(*bits, 200, 16000, -1, 80, *[0] * 6)

    def _gps(self) -> Packet:
        fix_type, satellites = (int(not self._px4), 0) if self._controller.failures.failed("gps") else (3, 14)
        place = self._fix(*self._controller.belief.position_m)
        ellipsoid_mm = self._settings.geoid_m and place[2] + 1e3 * self._settings.geoid_m
        return mavlink.MAVLink_gps_raw_int_message(
            self.boot_ms * 1000, fix_type, *place, 80, 120, 0, 0, satellites, round(ellipsoid_mm), 900, 1500
        )

    def _system_time(self) -> Packet:
        return mavlink.MAVLink_system_time_message(round(self.unix_s * 1e6), self.boot_ms)

    def _battery(self) -> Packet:
        low = self._controller.failures.failed("battery")
        state = mavlink.MAV_BATTERY_CHARGE_STATE_LOW if low else mavlink.MAV_BATTERY_CHARGE_STATE_OK
        cells_mv = [16000, *[0xFFFF] * 9]
        return mavlink.MAVLink_battery_status_message(0, 0, 1, 0x7FFF, cells_mv, -1, -1, -1, 80, 0, state)

    def _filler(self) -> Packet:
        """Stands for the dozens of other streams that PX4 sends to a companion computer."""
        return mavlink.MAVLink_debug_float_array_message(self.boot_ms * 1000, b"others", 0, [0.1] * 58)

    def _landed_state(self) -> Packet:
        return mavlink.MAVLink_extended_sys_state_message(0, self._controller.landed_state)

    def _estimator(self) -> Packet:
        flags = (
            _GOOD_ESTIMATE
            if self.position_valid and not self._controller.failures.position_lost
            else _ATTITUDE_ONLY
        )
        if self._px4:
            return mavlink.MAVLink_estimator_status_message(self.boot_ms * 1000, flags, *[0.1] * 8)
        return mavlink.MAVLink_ekf_status_report_message(flags, *[0.1] * 5)

    def _attitude(self) -> Packet:
        belief = self._controller.belief
        x, y, z = quat.to_rows(belief.attitude)[2]
        angles = (math.atan2(y, z), -math.asin(x), belief.yaw_rad)
        return mavlink.MAVLink_attitude_message(self.boot_ms, *angles, *belief.rate_rad_s)

    def _quaternion(self) -> Packet:
        belief = self._controller.belief
        return mavlink.MAVLink_attitude_quaternion_message(self.boot_ms, *belief.attitude, *belief.rate_rad_s)

    def _local_position(self) -> Packet:
        belief = self._controller.belief
        return mavlink.MAVLink_local_position_ned_message(
            self.boot_ms, *self._local(*belief.position_m), *belief.velocity_m_s
        )

    def _odometry(self) -> Packet:
        b, frame, unknown = self._controller.belief, mavlink.MAV_FRAME_LOCAL_NED, [math.nan] * 21
        motion = (*self._local(*b.position_m), b.attitude, *b.velocity_m_s, *b.rate_rad_s)
        resets = self._navigation.resets % 256
        return mavlink.MAVLink_odometry_message(
            self.boot_ms * 1000, frame, frame, *motion, unknown, unknown, resets
        )

    def _target(self) -> Packet:
        d = self._controller.demand
        v, a = d.velocity_m_s, d.acceleration_m_s2
        motion = (0, 0, 0, v.real, v.imag, d.down_m_s, a.real, a.imag, 0, 0, d.yaw_rate_rad_s)
        return mavlink.MAVLink_position_target_local_ned_message(
            self.boot_ms, mavlink.MAV_FRAME_LOCAL_NED, 1031, *motion
        )

    def _global_position(self) -> Packet:
        b = self._controller.belief
        velocity = (round(min(max(100 * v, -32767), 32767)) for v in b.velocity_m_s)
        height_mm, heading = round(-1e3 * b.position_m[2]), round(100 * math.degrees(b.yaw_rad)) % 36000
        return mavlink.MAVLink_global_position_int_message(
            self.boot_ms, *self._fix(*b.position_m), height_mm, *velocity, heading
        )

    def _origin(self) -> Packet:
        return mavlink.MAVLink_gps_global_origin_message(*self._fix(0, 0, -self._settings.origin_error_m))

    def _home(self) -> Packet:
        home = (self._controller.home_m.real, self._controller.home_m.imag, 0)
        return mavlink.MAVLink_home_position_message(
            *self._fix(*home), *self._local(*home), quat.IDENTITY, 0, 0, 0
        )

    def _version(self) -> Packet:
        able = (
            mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
            | mavlink.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
        )
        version = 0x01100100 if self._px4 else 0x04070000
        return mavlink.MAVLink_autopilot_version_message(able, version, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 1)

    def _local(self, north_m: float, east_m: float, down_m: float) -> tuple[float, float, float]:
        return north_m, east_m, down_m + self._settings.origin_error_m

    def _fix(self, north_m: float, east_m: float, down_m: float) -> tuple[int, int, int]:
        latitude, longitude = self._settings.origin_deg
        radius_m = _EARTH_RADIUS_M[self._settings.firmware]
        latitude += math.degrees(north_m / radius_m)
        # Within a kilometre this is ArduPilot's formula, and PX4's to a decimetre.
        middle_rad = math.radians(latitude) - north_m / radius_m / 2
        longitude += math.degrees(east_m / (radius_m * math.cos(middle_rad)))
        height_m = self._settings.origin_height_m - down_m
        return round(latitude * 1e7), round(math.remainder(longitude, 360) * 1e7), round(height_m * 1e3)
