"""Parts of the emulated vehicle that can fail, and how each firmware tells of it."""

from typing import Literal, get_args

from firmware_bridge.autopilot.wire import mavlink

Part = Literal["gps", "thrust", "rc", "battery", "compass", "barometer", "gyro", "accelerometer"]
PARTS: tuple[Part, ...] = get_args(Part)
_BITS: dict[Part, int] = {
    "gps": mavlink.MAV_SYS_STATUS_SENSOR_GPS,
    "rc": mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER,
    "battery": mavlink.MAV_SYS_STATUS_SENSOR_BATTERY,
    "compass": mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG,
    "barometer": mavlink.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE,
    "gyro": mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO,
    "accelerometer": mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL,
}
_ALWAYS = mavlink.MAV_SYS_STATUS_AHRS | mavlink.MAV_SYS_STATUS_PREARM_CHECK


class Failures:
    """The times are those of each firmware's simulator."""

    def __init__(self, px4: bool) -> None:
        self.now_s = 0.0
        self._px4 = px4
        self._since_s: dict[Part, float] = {}

    def fail(self, part: Part) -> None:
        self._since_s.setdefault(part, self.now_s)

    def mend(self, part: Part) -> None:
        self._since_s.pop(part, None)

    def failed(self, part: Part, for_s: float = 0.0) -> bool:
        return part in self._since_s and self.now_s - self._since_s[part] >= for_s

    @property
    def position_lost(self) -> bool:
        """Until then the estimator coasts on its inertial sensors, and calls the result good."""
        return self.failed("gps", 5.0 if self._px4 else 6.5)

    def sensor_bits(self, transmitter: bool) -> tuple[int, int, int]:
        """Present, enabled and healthy, for SYS_STATUS."""
        present = _ALWAYS | sum(_BITS.values()) | mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS
        # The receiver stays healthy without a fix.
        broken = sum(bit for part, bit in _BITS.items() if part != "gps" and self.failed(part))
        if not self._px4:
            present |= mavlink.MAV_SYS_STATUS_SENSOR_PROPULSION
            present &= ~(_BITS["rc"] * (not transmitter))
            broken |= mavlink.MAV_SYS_STATUS_SENSOR_PROPULSION * self.failed("thrust")
            return present, present, present & ~broken
        broken = broken & ~_BITS["rc"] | mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS * self.failed("thrust")
        broken |= _BITS["rc"] * (not transmitter)
        healthy = present & ~broken
        present &= ~(
            _BITS["rc"] * (self.failed("rc") or not transmitter) | _BITS["gps"] * self.failed("gps", 7.0)
        )
        # It has no motor feedback as shipped, so its motors show only by failing.
        present &= ~mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS
        return present, present | broken, healthy
