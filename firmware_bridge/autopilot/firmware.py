"""What differs between ArduCopter and PX4."""

from collections.abc import Mapping
from dataclasses import dataclass

from firmware_bridge.autopilot.wire import Packet, mavlink
from firmware_bridge.errors import RunError


@dataclass(frozen=True)
class Firmware:
    """What differs between ArduCopter and PX4."""

    name: str
    modes: Mapping[str, int]  # the heartbeat's custom_mode, by name
    external_mode: str  # in which it follows setpoints
    hold_mode: str  # in which it stops and stays
    # It enters the external mode only while setpoints flow, and after a failsafe returns to it when they do.
    needs_stream: bool
    estimator_report: int  # the id of the message that carries the estimator's flags
    timeout_parameter: str  # the seconds for which it keeps to the last setpoint
    stock_timeout_s: float

    def mode_name(self, custom_mode: int) -> str:
        return next((name for name, n in self.modes.items() if n == custom_mode), f"mode {custom_mode}")

    def mode_parameters(self, name: str) -> tuple[int, int, int]:
        """The first three parameters of DO_SET_MODE."""
        number, custom = self.modes[name], mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        return (custom, number >> 16 & 0xFF, number >> 24) if self is PX4 else (custom, number, 0)


def _px4(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


ARDUCOPTER = Firmware(
    "arducopter",
    {entry.name.removeprefix("COPTER_MODE_"): n for n, entry in mavlink.enums["COPTER_MODE"].items()},
    external_mode="GUIDED",
    hold_mode="BRAKE",
    needs_stream=False,
    estimator_report=mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    timeout_parameter="GUID_TIMEOUT",
    stock_timeout_s=3.0,
)
PX4 = Firmware(
    "px4",
    {
        "MANUAL": _px4(1),
        "ALTCTL": _px4(2),
        "POSCTL": _px4(3),
        "ORBIT": _px4(3, 1),
        "TAKEOFF": _px4(4, 2),
        "HOLD": _px4(4, 3),
        "MISSION": _px4(4, 4),
        "RTL": _px4(4, 5),
        "LAND": _px4(4, 6),
        "FOLLOW_TARGET": _px4(4, 8),
        "PRECLAND": _px4(4, 9),
        "ACRO": _px4(5),
        "OFFBOARD": _px4(6),
        "STABILIZED": _px4(7),
    },
    external_mode="OFFBOARD",
    hold_mode="HOLD",
    needs_stream=True,
    estimator_report=mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS,
    timeout_parameter="COM_OF_LOSS_T",
    stock_timeout_s=1.0,
)

_FIRMWARES = {mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUCOPTER, mavlink.MAV_AUTOPILOT_PX4: PX4}
_MULTICOPTERS = {
    mavlink.MAV_TYPE_TRICOPTER,
    mavlink.MAV_TYPE_QUADROTOR,
    mavlink.MAV_TYPE_HEXAROTOR,
    mavlink.MAV_TYPE_OCTOROTOR,
    mavlink.MAV_TYPE_DECAROTOR,
    mavlink.MAV_TYPE_DODECAROTOR,
    mavlink.MAV_TYPE_GENERIC_MULTIROTOR,
}
# Some of these claim an autopilot in their heartbeat.
_BYSTANDERS = {
    mavlink.MAV_TYPE_GCS,
    mavlink.MAV_TYPE_ANTENNA_TRACKER,
    mavlink.MAV_TYPE_ONBOARD_CONTROLLER,
    mavlink.MAV_TYPE_GIMBAL,
    mavlink.MAV_TYPE_ADSB,
    mavlink.MAV_TYPE_CAMERA,
}


def is_vehicle(heartbeat: Packet) -> bool:
    return (
        heartbeat.autopilot != mavlink.MAV_AUTOPILOT_INVALID
        and heartbeat.type not in _BYSTANDERS
        and heartbeat.get_srcComponent() == mavlink.MAV_COMP_ID_AUTOPILOT1
    )


def identify(heartbeat: Packet) -> Firmware:
    """The firmware of a vehicle. Any other kind is refused, since its modes mean other things."""
    if heartbeat.autopilot in _FIRMWARES and heartbeat.type in _MULTICOPTERS:
        return _FIRMWARES[heartbeat.autopilot]
    raise RunError(
        f"system {heartbeat.get_srcSystem()} is a {enum_name('MAV_TYPE', heartbeat.type)} with autopilot "
        f"{enum_name('MAV_AUTOPILOT', heartbeat.autopilot)}: supported are multicopters with ArduCopter or "
        "PX4 (autopilot.system_id picks one of several vehicles)"
    )


def enum_name(enum: str, value: int) -> str:
    entry = mavlink.enums[enum].get(value)
    return str(entry.name.removeprefix(f"{enum}_") if entry else value)
