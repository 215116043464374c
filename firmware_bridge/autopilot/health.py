"""Reads an autopilot's reports on its estimator, GPS, sensors, motors, battery and the pilot's link.

No one report tells all. After a GPS fix is lost, for example, both firmwares go on calling the receiver
healthy, and their position good, for five seconds or more.
"""

from firmware_bridge.autopilot.firmware import PX4, Firmware, enum_name
from firmware_bridge.autopilot.wire import Packet, mavlink

# Long enough to ask for a stream again, twice, after a ground station has stopped it.
REPORT_TIMEOUT_S = 3.5
WORST_GPS_ACCURACY_M = 5.0
_SUBJECTS = {
    "EKF_STATUS_REPORT": "estimator",
    "ESTIMATOR_STATUS": "estimator",
    "GPS_RAW_INT": "GPS",
    "SYS_STATUS": "sensors",
    "BATTERY_STATUS": "battery",
}
# Both firmwares use the same bits for these, in EKF_STATUS_REPORT and ESTIMATOR_STATUS.
_ESTIMATES = {
    mavlink.ESTIMATOR_ATTITUDE: "attitude",
    mavlink.ESTIMATOR_VELOCITY_HORIZ: "velocity",
    mavlink.ESTIMATOR_POS_HORIZ_REL | mavlink.ESTIMATOR_POS_HORIZ_ABS: "position",
    mavlink.ESTIMATOR_POS_VERT_ABS | mavlink.ESTIMATOR_POS_VERT_AGL: "height",
}
_VITAL_PARTS = {
    mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO: "gyroscope",
    mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL: "accelerometer",
    mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG: "compass",
    mavlink.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE: "barometer",
    mavlink.MAV_SYS_STATUS_SENSOR_GPS: "GPS",
    mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS: "motors",  # PX4's; ArduCopter never clears it
    mavlink.MAV_SYS_STATUS_SENSOR_PROPULSION: "thrust",  # ArduCopter's
    mavlink.MAV_SYS_STATUS_SENSOR_BATTERY: "battery",
    mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER: "link to the pilot",
    mavlink.MAV_SYS_STATUS_AHRS: "attitude estimate",
    mavlink.MAV_SYS_STATUS_SENSOR_XY_POSITION_CONTROL: "position control",
    mavlink.MAV_SYS_STATUS_GEOFENCE: "own fence",
}
# These come and go with the mode, and with the pilot's switch for the fence.
_SWITCHED = mavlink.MAV_SYS_STATUS_SENSOR_XY_POSITION_CONTROL | mavlink.MAV_SYS_STATUS_GEOFENCE
_FIXES = {
    mavlink.GPS_FIX_TYPE_2D_FIX: "2D",
    mavlink.GPS_FIX_TYPE_3D_FIX: "3D",
    mavlink.GPS_FIX_TYPE_DGPS: "DGPS",
    mavlink.GPS_FIX_TYPE_RTK_FLOAT: "RTK float",
    mavlink.GPS_FIX_TYPE_RTK_FIXED: "RTK fixed",
    mavlink.GPS_FIX_TYPE_STATIC: "static",
    mavlink.GPS_FIX_TYPE_PPP: "PPP",
}
_SOUND_CHARGE_STATES = (
    mavlink.MAV_BATTERY_CHARGE_STATE_UNDEFINED,
    mavlink.MAV_BATTERY_CHARGE_STATE_OK,
    mavlink.MAV_BATTERY_CHARGE_STATE_CHARGING,
)


class Health:
    """A report that has never come counts as no fault. One that stops coming is a fault."""

    def __init__(self, firmware: Firmware) -> None:
        self.faults = dict.fromkeys(_SUBJECTS.values(), "")  # by subject
        self.reported_s: dict[str, float] = {}  # when the latest report on each subject came
        self.battery_v: float | None = None
        self.battery_percent: int | None = None
        self.gps_fix = ""
        self.satellites: int | None = None
        self.gps_accuracy_m: float | None = None
        self._px4 = firmware is PX4
        self._present = 0
        self._flown_with = 0  # every part that has been present since arming
        self._had_fix = False
        self._batteries: dict[int, str] = {}

    @property
    def pilot_linked(self) -> bool:
        """Whether the autopilot has a transmitter or a joystick."""
        return bool(self._present & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)

    def fault(self, heard_s: float) -> str:
        """Why the vehicle is not healthy, or nothing. `heard_s` is the time of its latest heartbeat."""
        for subject, reported_s in self.reported_s.items():
            if heard_s > reported_s + REPORT_TIMEOUT_S:
                return f"the autopilot has stopped reporting on its {subject}, or the link is too slow"
        return next(filter(None, self.faults.values()), "")

    def read(self, packet: Packet, now_s: float, armed: bool) -> None:
        match subject := _SUBJECTS.get(packet.get_type()):
            case "estimator":
                fault = self._estimator_fault(packet)
            case "GPS":
                fault = self._gps_fault(packet)
            case "sensors":
                fault = self._sensor_fault(packet, armed)
            case "battery":
                fault = self._battery_fault(packet)
            case _:
                return
        self.faults[subject], self.reported_s[subject] = fault, now_s

    def _estimator_fault(self, report: Packet) -> str:
        if missing := [name for bits, name in _ESTIMATES.items() if not report.flags & bits]:
            return f"the autopilot has no estimate of its {' and '.join(missing)}"
        if report.flags & (mavlink.ESTIMATOR_GPS_GLITCH if self._px4 else mavlink.EKF_GPS_GLITCHING):
            return "the autopilot reports a GPS glitch"
        if self._px4 and report.flags & mavlink.ESTIMATOR_ACCEL_ERROR:
            return "the autopilot reports bad accelerometer data"
        # Whatever their names, these are innovations over their gates: above 1 the estimator drops the data.
        ratios = (
            (report.vel_ratio, report.pos_horiz_ratio, report.pos_vert_ratio, report.mag_ratio)
            if self._px4
            else (
                *(report.velocity_variance, report.pos_horiz_variance),
                *(report.pos_vert_variance, report.compass_variance),
            )
        )
        names = ("velocity", "position", "height", "compass")
        rejected = [name for name, ratio in zip(names, ratios, strict=True) if ratio > 1]
        return f"the autopilot rejects its {rejected[0]} measurements" if rejected else ""

    def _gps_fault(self, report: Packet) -> str:
        self.gps_fix = _FIXES.get(report.fix_type, "no fix")
        self.satellites = report.satellites_visible if report.satellites_visible < 0xFF else None
        self.gps_accuracy_m = report.h_acc / 1e3 if 0 < report.h_acc < 0xFFFFFFFF else None
        if report.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX:
            self._had_fix = True
            poor = report.h_acc > 1e3 * WORST_GPS_ACCURACY_M
            return f"the GPS fix is worse than {WORST_GPS_ACCURACY_M:g} m" if poor else ""
        # A vehicle that navigates indoors by other means has no receiver at all.
        fitted = self._had_fix or self._present & mavlink.MAV_SYS_STATUS_SENSOR_GPS
        return "the GPS has no fix" if fitted or report.fix_type != mavlink.GPS_FIX_TYPE_NO_GPS else ""

    def _sensor_fault(self, report: Packet, armed: bool) -> str:
        self._present = report.onboard_control_sensors_present
        self._flown_with = (self._flown_with | self._present) if armed else 0
        self.battery_v = report.voltage_battery / 1e3 if 0 < report.voltage_battery < 0xFFFF else None
        self.battery_percent = report.battery_remaining if 0 <= report.battery_remaining <= 100 else None
        # PX4 marks a part that it needs and lacks as enabled, but not as present.
        failed = report.onboard_control_sensors_enabled & ~report.onboard_control_sensors_health
        # It says that of a transmitter too, though it flies without. One that never was there is not lost.
        failed &= ~(mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER & ~self._flown_with & ~self._present)
        # Other parts just vanish, as its link to the pilot does, and stay "healthy".
        failed |= self._flown_with & ~self._present & ~_SWITCHED
        names = [name for bit, name in _VITAL_PARTS.items() if failed & bit]
        return f"the autopilot reports a fault in its {' and '.join(names)}" if names else ""

    def _battery_fault(self, report: Packet) -> str:
        state = enum_name("MAV_BATTERY_CHARGE_STATE", report.charge_state).lower()
        sound = report.charge_state in _SOUND_CHARGE_STATES
        self._batteries[report.id] = "" if sound else f"the battery's state is {state}"
        return next(filter(None, self._batteries.values()), "")
