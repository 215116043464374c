"""What the autopilot's slow messages say: its mode, its health, its parameters and where its origin is."""

import math

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.firmware import Firmware, enum_name
from firmware_bridge.autopilot.georeference import Georeference
from firmware_bridge.autopilot.health import Health
from firmware_bridge.autopilot.parameters import Parameters
from firmware_bridge.autopilot.wire import Packet, mavlink


class Condition:
    """What an autopilot has last reported of its mode, its arming and its health."""

    def __init__(self, firmware: Firmware) -> None:
        self.firmware = firmware
        self.mode = ""
        self.armed = False
        self.heartbeat_s = -math.inf
        self.health = Health(firmware)
        self.parameters = Parameters(firmware)
        self.georeference = Georeference(firmware.name)
        self._state = mavlink.MAV_STATE_UNINIT
        self._landed_state = mavlink.MAV_LANDED_STATE_UNDEFINED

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
    def origin(self) -> tuple[float, float, float] | None:
        """Latitude and longitude of the origin, and the height of the ground at home above sea level."""
        place = self.georeference
        if place.origin is None:
            return None
        return (
            place.origin.latitude_deg,
            place.origin.longitude_deg,
            place.origin_height_m + place.ground_up_m,
        )

    @property
    def home_up_m(self) -> float:
        """The height of home above the autopilot's origin."""
        return self.georeference.home_up_m

    @property
    def timeout_s(self) -> float | None:
        """The firmware's `timeout_parameter`, once it has told it."""
        value = self.parameters.value(self.firmware.timeout_parameter)
        return None if value is None else max(value, 0.1)  # ArduCopter's least

    @property
    def run_on_s(self) -> float:
        """How long it keeps to the last setpoint when no other comes."""
        return self.firmware.stock_timeout_s if self.timeout_s is None else self.timeout_s

    @property
    def estimator_fault(self) -> str:
        """Why its pose is not to be trusted, or nothing."""
        return self.health.faults["estimator"]

    @property
    def estimator_report_s(self) -> float | None:
        """When the latest report on its estimator came."""
        return self.health.reported_s.get("estimator")

    @property
    def fault(self) -> str:
        """Why the autopilot is not healthy, or nothing."""
        if fault := self.health.fault(self.heartbeat_s):
            return fault
        normal = self._state in (mavlink.MAV_STATE_ACTIVE, mavlink.MAV_STATE_STANDBY)
        # ArduCopter comes back from avoiding traffic by itself, which must not pass for a hand-over.
        if not normal or self.mode == "AVOID_ADSB":
            return f"the autopilot's state is {enum_name('MAV_STATE', self._state)}, in {self.mode}"
        return ""

    def read(self, packet: Packet, now_s: float, position_ned_m: Real | None) -> None:
        match packet.get_type():
            case "HEARTBEAT":
                self.mode = self.firmware.mode_name(packet.custom_mode)
                self.armed = bool(packet.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                self._state, self.heartbeat_s = packet.system_status, now_s
                if not self.external:
                    self.parameters.forget_earlier_values()
            case "EXTENDED_SYS_STATE":
                self._landed_state = packet.landed_state
            case "PARAM_VALUE":
                self.parameters.read(packet)
            case "GPS_GLOBAL_ORIGIN":
                self.georeference.read_origin(packet)
            case "HOME_POSITION":
                self.georeference.read_home(packet)
            case "GLOBAL_POSITION_INT" if position_ned_m is not None:
                self.georeference.read_fix(packet, position_ned_m, self.airborne)
            case _:
                self.health.read(packet, now_s, self.armed)
