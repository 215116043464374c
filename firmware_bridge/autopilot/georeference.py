"""Where on the earth an autopilot's local frame lies, and where the ground is in it."""

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.wire import Packet
from firmware_bridge.projection import Origin, origin_behind, project

# A global position may be this far from the local one, since the two are not of the same moment.
_AGREEMENT_M, _AGREEMENT_S = 1.0, 0.3


class Georeference:
    """It checks the origin against every global position, since an autopilot can move it without a word."""

    def __init__(self, firmware: str) -> None:
        self.origin: Origin | None = None
        self.origin_height_m = 0.0  # above sea level
        self.told = False  # the origin is the autopilot's own word, and not worked out from a position
        self.position_m: complex | None = None  # the vehicle's, east + north·j, at its latest global position
        self.home_m: complex | None = None
        self.home_up_m = 0.0  # of home above the origin, as the autopilot has it now
        # The same, but kept through a flight: moving home from a ground station does not move the ground.
        self.ground_up_m = 0.0
        self._firmware = firmware
        self._ground_known = False
        self._fix: Packet | None = None

    def read_origin(self, report: Packet) -> None:
        origin = Origin(report.latitude / 1e7, report.longitude / 1e7, self._firmware)
        if self._agrees(origin):
            self.origin, self.origin_height_m, self.told = origin, report.altitude / 1e3, True

    def read_home(self, report: Packet) -> None:
        if self.origin:
            self.home_m = project(self.origin, (report.latitude / 1e7, report.longitude / 1e7))

    def read_fix(self, fix: Packet, position_ned_m: Real, airborne: bool) -> None:
        north_m, east_m, down_m = position_ned_m.tolist()
        self.home_up_m = -down_m - fix.relative_alt / 1e3
        if not (airborne and self._ground_known):
            # Heights come in millimetres, whose rounding must not shake the ground.
            self.ground_up_m, self._ground_known = round(self.home_up_m, 2), True
        if not (fix.lat or fix.lon):
            return
        self._fix, self.position_m = fix, complex(east_m, north_m)
        if self.origin is None or not self._agrees(self.origin):
            self.origin = origin_behind((fix.lat / 1e7, fix.lon / 1e7), self.position_m, self._firmware)
            self.origin_height_m, self.told = fix.alt / 1e3 + down_m, False

    def _agrees(self, origin: Origin) -> bool:
        if (fix := self._fix) is None or self.position_m is None:
            return True
        gap_m = abs(project(origin, (fix.lat / 1e7, fix.lon / 1e7)) - self.position_m)
        return gap_m <= _AGREEMENT_M + _AGREEMENT_S * abs(complex(fix.vx, fix.vy)) / 100
