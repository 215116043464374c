"""The date and the geoid, as the autopilot's GPS has them."""

import statistics
from collections import deque

from firmware_bridge.autopilot.clock import ClockSync
from firmware_bridge.autopilot.wire import Packet, mavlink

# A computer's clock that is further than this from the GPS's is worth a warning: 2 m at 4 m/s.
CLOCKS_AGREE_S = 0.5
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 1.5e9, 4.1e9
# What is reported changes only by more than these, since each change is a message.
_STEP_S, _STEP_M = 0.005, 0.05


class GpsClock:
    """Nothing is known before the first fix, since the autopilot's clock may until then be anyone's guess."""

    def __init__(self) -> None:
        self.start_unix_s: float | None = None  # the UTC at which the link's own clock read 0
        self.geoid_m: float | None = None  # the height of sea level above the ellipsoid
        self._had_fix = False
        self._starts_s: deque[float] = deque(maxlen=5)

    def read_fix(self, fix: Packet) -> None:
        if fix.fix_type < mavlink.GPS_FIX_TYPE_3D_FIX:
            return
        self._had_fix = True
        # A receiver that does not tell leaves 0 there, or repeats the height above sea level.
        if (
            fix.alt_ellipsoid not in (0, fix.alt)
            and abs(geoid_m := (fix.alt_ellipsoid - fix.alt) / 1e3) < 120
        ):
            self.geoid_m = _steadied(self.geoid_m, geoid_m, _STEP_M)

    def read_time(self, report: Packet, clock: ClockSync) -> None:
        unix_s = report.time_unix_usec / 1e6
        if self._had_fix and clock.answered_s is not None and _EARLIEST_UNIX_S < unix_s < _LATEST_UNIX_S:
            self._starts_s.append(unix_s - clock.to_local_s(report.time_boot_ms / 1e3))
            self.start_unix_s = _steadied(self.start_unix_s, statistics.median(self._starts_s), _STEP_S)


def _steadied(before: float | None, now: float, step: float) -> float:
    return now if before is None or abs(now - before) > step else before


def disagreement(start_unix_s: float | None, by_computer_s: float) -> str:
    """What to tell the user if the computer puts the link's time 0 at another moment; otherwise nothing."""
    if start_unix_s is None or abs(ahead_s := by_computer_s - start_unix_s) <= CLOCKS_AGREE_S:
        return ""
    amount = f"{abs(ahead_s):.1f} s" if abs(ahead_s) < 86400 else f"{abs(ahead_s) / 86400:.0f} days"
    return (
        f"the computer's clock is {amount} {'ahead of' if ahead_s > 0 else 'behind'} the autopilot's GPS time"
    )
