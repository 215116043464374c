"""What the autopilot's slow messages say: its mode, its health and where its origin is."""

import math

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.firmware import PX4, Firmware, enum_name
from firmware_bridge.autopilot.wire import Packet, mavlink

_EARTH_RADIUS_M = 6_371_000.0
# Long enough to ask for a stream again, twice, after a ground station has stopped it.
REPORT_TIMEOUT_S = 3.5
# Both firmwares use the same bits for these, in EKF_STATUS_REPORT and ESTIMATOR_STATUS.
_ESTIMATES = {
    mavlink.ESTIMATOR_ATTITUDE: "attitude",
    mavlink.ESTIMATOR_VELOCITY_HORIZ: "velocity",
    mavlink.ESTIMATOR_POS_HORIZ_REL | mavlink.ESTIMATOR_POS_HORIZ_ABS: "position",
    mavlink.ESTIMATOR_POS_VERT_ABS | mavlink.ESTIMATOR_POS_VERT_AGL: "height",
}
_VITAL_SENSORS = (
    mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO,
    mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL,
    mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG,
    mavlink.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE,
    mavlink.MAV_SYS_STATUS_SENSOR_GPS,
    mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS,
    mavlink.MAV_SYS_STATUS_SENSOR_BATTERY,
    mavlink.MAV_SYS_STATUS_AHRS,
)


class Condition:
    """What an autopilot has last reported of its mode, its arming and its health."""

    def __init__(self, firmware: Firmware) -> None:
        self.firmware = firmware
        self.mode = ""
        self.armed = False
        self.heartbeat_s = -math.inf
        self.origin: tuple[float, float, float] | None = None
        self.home_up_m = 0.0  # of the take-off point, above the origin
        self.estimator_fault = ""
        self.estimator_report_s: float | None = None  # when the latest came
        self.timeout_s: float | None = None  # the firmware's `timeout_parameter`, once it has told it
        self._state = mavlink.MAV_STATE_UNINIT
        self._landed_state = mavlink.MAV_LANDED_STATE_UNDEFINED
        self._sensor_fault = ""

    @property
    def external(self) -> bool:
        """Whether it is in the mode that follows setpoints."""
        return self.mode == self.firmware.external_mode

    @property
    def landed_state_known(self) -> bool:
        return bool(self._landed_state != mavlink.MAV_LANDED_STATE_UNDEFINED)

    @property
    def airborne(self) -> bool:
        """Neither on the ground, nor taking off, nor landing."""
        in_air = (mavlink.MAV_LANDED_STATE_IN_AIR, mavlink.MAV_LANDED_STATE_UNDEFINED)
        return self.armed and self._landed_state in in_air and self._state != mavlink.MAV_STATE_STANDBY

    @property
    def run_on_s(self) -> float:
        """How long it keeps to the last setpoint when no other comes."""
        return self.firmware.stock_timeout_s if self.timeout_s is None else self.timeout_s

    @property
    def fault(self) -> str:
        """Why the autopilot is not healthy, or nothing."""
        # ArduCopter comes back from avoiding traffic by itself, which must not pass for a hand-over.
        if (
            self._state not in (mavlink.MAV_STATE_ACTIVE, mavlink.MAV_STATE_STANDBY)
            or self.mode == "AVOID_ADSB"
        ):
            return f"the autopilot's state is {enum_name('MAV_STATE', self._state)}, in {self.mode}"
        if self.heartbeat_s > (self.estimator_report_s or math.inf) + REPORT_TIMEOUT_S:
            return "the autopilot has stopped reporting on its estimator"
        return self.estimator_fault or self._sensor_fault

    def read(self, packet: Packet, now_s: float, position_ned_m: Real | None) -> None:
        match packet.get_type():
            case "HEARTBEAT":
                self.mode = self.firmware.mode_name(packet.custom_mode)
                self.armed = bool(packet.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                self._state, self.heartbeat_s = packet.system_status, now_s
            case "EXTENDED_SYS_STATE":
                self._landed_state = packet.landed_state
            case "EKF_STATUS_REPORT" | "ESTIMATOR_STATUS":
                self.estimator_fault, self.estimator_report_s = self._estimator_fault(packet.flags), now_s
            case "PARAM_VALUE" if packet.param_id == self.firmware.timeout_parameter:
                if math.isfinite(packet.param_value):
                    self.timeout_s = max(packet.param_value, 0.1)  # ArduCopter's least
            case "SYS_STATUS":
                in_use = packet.onboard_control_sensors_present & packet.onboard_control_sensors_enabled
                failed = in_use & ~packet.onboard_control_sensors_health
                names = [enum_name("MAV_SYS_STATUS_SENSOR", bit) for bit in _VITAL_SENSORS if failed & bit]
                self._sensor_fault = f"the autopilot reports a fault in {', '.join(names)}" if names else ""
            case "GPS_GLOBAL_ORIGIN":
                self.origin = (packet.latitude / 1e7, packet.longitude / 1e7, packet.altitude / 1e3)
            case "GLOBAL_POSITION_INT" if position_ned_m is not None and (packet.lat or packet.lon):
                self._locate(packet, *position_ned_m.tolist())

    def _estimator_fault(self, flags: int) -> str:
        missing = [name for bits, name in _ESTIMATES.items() if not flags & bits]
        if missing:
            return f"the autopilot has no estimate of its {' and '.join(missing)}"
        glitch = mavlink.ESTIMATOR_GPS_GLITCH if self.firmware is PX4 else mavlink.EKF_GPS_GLITCHING
        return "the autopilot reports a GPS glitch" if flags & glitch else ""

    def _locate(self, fix: Packet, north_m: float, east_m: float, down_m: float) -> None:
        self.home_up_m = -down_m - fix.relative_alt / 1e3
        if self.origin is None:  # until the autopilot tells it
            latitude = fix.lat / 1e7 - math.degrees(north_m / _EARTH_RADIUS_M)
            parallel_m = _EARTH_RADIUS_M * math.cos(math.radians(latitude))
            self.origin = (
                latitude,
                fix.lon / 1e7 - math.degrees(east_m / parallel_m),
                fix.alt / 1e3 + down_m,
            )
