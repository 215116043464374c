"""Keeps a copy of the autopilot's parameters that bear on safety, under any of their names."""

import math
import struct
from dataclasses import dataclass

from firmware_bridge.autopilot.firmware import ARDUCOPTER, PX4, Firmware
from firmware_bridge.autopilot.wire import Packet, mavlink

# The supervisor's stopping distance needs these, so they are read first and most often.
_BRAKING = {
    ARDUCOPTER.name: ("GUID_TIMEOUT", "WPNAV_ACCEL", "PSC_JERK_XY", "ANGLE_MAX"),
    PX4.name: ("COM_OF_LOSS_T", "MPC_ACC_HOR", "MPC_JERK_AUTO", "MPC_TILTMAX_AIR"),
}
_OTHERS = {
    ARDUCOPTER.name: (
        *("GUID_OPTIONS", "FS_THR_ENABLE", "FS_OPTIONS", "FS_EKF_ACTION"),
        *("FENCE_ENABLE", "FENCE_AUTOENABLE", "FENCE_TYPE", "FENCE_ACTION"),
        *("FENCE_RADIUS", "FENCE_MARGIN", "FENCE_ALT_MAX", "FENCE_TOTAL"),
        *("BATT_MONITOR", "BATT_FS_LOW_ACT", "BATT_FS_CRT_ACT"),
        *("BATT_LOW_VOLT", "BATT_LOW_MAH", "BATT_CRT_VOLT", "BATT_CRT_MAH"),
    ),
    PX4.name: (
        *("COM_OBL_RC_ACT", "COM_RC_OVERRIDE", "COM_RCL_EXCEPT", "COM_RC_IN_MODE", "NAV_RCL_ACT"),
        *("GF_ACTION", "GF_MAX_HOR_DIST", "GF_MAX_VER_DIST", "COM_LOW_BAT_ACT", "MPC_XY_VEL_MAX"),
    ),
}
# Names from Copter 4.7 and PX4 1.18 on, by the older name.
_LATER_NAMES = {
    "WPNAV_ACCEL": ("WP_ACC",),
    "PSC_JERK_XY": ("PSC_JERK_NE", "PSC_NE_JERK"),
    "ANGLE_MAX": ("ATC_ANGLE_MAX",),
    "COM_RC_OVERRIDE": ("MAN_OVERRIDE_SPD",),
}
_IN_HUNDREDTHS = ("WPNAV_ACCEL", "ANGLE_MAX")  # cm/s² and centidegrees; their successors are not
_REQUESTS_AT_ONCE = 4  # ArduPilot's queue is short
_TRIES, _RETRY_S = 4, 0.5
_BRAKING_REFRESH_S, _REFRESH_S = 5.0, 20.0  # the crew may change a parameter while we run
_GRAVITY_M_S2 = 9.81
_TILT_FOR_BRAKING = 0.7  # the share of the greatest tilt that is left in a wind


@dataclass(frozen=True)
class Agility:
    """How hard an autopilot will brake. The defaults, for one that has not told us, are low."""

    acceleration_m_s2: float = 1.0
    jerk_m_s3: float = 2.0


class Parameters:
    """Each parameter goes by its oldest name here."""

    def __init__(self, firmware: Firmware) -> None:
        self.values: dict[str, float] = {}  # by the autopilot's own names, in its own units
        self._firmware = firmware
        # ArduCopter takes its limits as GUIDED begins, so one that is raised in that mode does not count.
        self._least: dict[str, float] = {}
        self._tries = dict.fromkeys((*_BRAKING[firmware.name], *_OTHERS[firmware.name]), 0)
        self._asked_s = dict.fromkeys(self._tries, -math.inf)
        self._known_names = {each for name in self._tries for each in _names(name)}

    @property
    def complete(self) -> bool:
        """Whether each has been answered, or asked for so often that it will not be."""
        return all(tries >= _TRIES or self.value(name) is not None for name, tries in self._tries.items())

    @property
    def agility(self) -> Agility:
        _, acceleration, jerk, tilt = _BRAKING[self._firmware.name]
        limit_m_s2, jerk_m_s3 = self._positive(acceleration), self._positive(jerk)
        limits_m_s2 = [limit_m_s2 or Agility.acceleration_m_s2]
        if tilt_deg := self._positive(tilt):
            limits_m_s2.append(_TILT_FOR_BRAKING * _GRAVITY_M_S2 * math.tan(math.radians(min(tilt_deg, 80))))
        return Agility(min(limits_m_s2), jerk_m_s3 or Agility.jerk_m_s3)

    def name(self, name: str) -> str:
        """What this autopilot calls the parameter."""
        return next((each for each in _names(name) if each in self.values), name)

    def value(self, name: str) -> float | None:
        """In the unit that goes with `name(name)`. None until it is answered."""
        return self.values.get(self.name(name))

    def read(self, packet: Packet) -> None:
        value = parameter_value(packet, self._firmware)
        if packet.param_id in self._known_names and math.isfinite(value):
            self.values[packet.param_id] = value
            self._least[packet.param_id] = min(value, self._least.get(packet.param_id, value))

    def forget_earlier_values(self) -> None:
        """For when the autopilot is not in the mode that follows setpoints."""
        self._least = dict(self.values)

    def requests(self, now_s: float) -> list[str]:
        """The names to ask for now. It takes them as asked."""
        due = [name for name, asked_s in self._asked_s.items() if now_s >= asked_s + self._interval_s(name)]
        names: list[str] = []
        for name in sorted(due, key=self._asked_s.__getitem__)[:_REQUESTS_AT_ONCE]:
            self._asked_s[name], self._tries[name] = now_s, self._tries[name] + 1
            names += _names(name) if self.value(name) is None else [self.name(name)]
        return names

    def _interval_s(self, name: str) -> float:
        braking, answered = name in _BRAKING[self._firmware.name], self.value(name) is not None
        if not answered and (braking or self._tries[name] < _TRIES):
            return _RETRY_S
        return _BRAKING_REFRESH_S if braking else _REFRESH_S

    def _positive(self, name: str) -> float:
        """In metres, seconds and degrees; 0 if it is unknown or makes no sense."""
        value = max(self._least.get(self.name(name), 0.0), 0.0)
        return value / 100 if self.name(name) in _IN_HUNDREDTHS else value


def _names(name: str) -> tuple[str, ...]:
    return (name, *_LATER_NAMES.get(name, ()))


def parameter_value(packet: Packet, firmware: Firmware) -> float:
    """PX4 puts an integer's bytes into the float, where ArduPilot converts it."""
    if firmware is PX4 and packet.param_type == mavlink.MAV_PARAM_TYPE_INT32:
        return float(struct.unpack("<i", struct.pack("<f", packet.param_value))[0])
    return float(packet.param_value)
