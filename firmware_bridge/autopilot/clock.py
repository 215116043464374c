"""Maps the autopilot's boot clock to ours."""

import math
from collections import deque

_RATE_PRIOR = 0.01  # a simulator's clock can be 0.5 % off
_RATE_WANDER = 3e-4  # per √s
_OFFSET_WANDER_S = 2e-4  # per √s
_STAMP_ERROR_S = 5e-5
_ARRIVALS_S = 2.0
# A disagreement beyond this, and beyond the round trip, means a step, as when a simulator stalls.
_STEP_S = 0.005


class ClockSync:
    """A Kalman filter on offset and rate, which trusts a TIMESYNC exchange by how quick it was.

    Until the first reply, it takes the quickest of the latest messages to have had no delay.
    """

    def __init__(self) -> None:
        self.round_trips_s: deque[float] = deque(maxlen=100)
        self.answered_s: float | None = None  # when the latest request that got a reply was sent
        self.rate = 0.0  # of the offset, which is our time less its time
        self._asked: deque[int] = deque(maxlen=256)
        self._arrivals: deque[tuple[float, float]] = deque()  # times, and the offsets that they suggest
        self._offset_s = math.inf
        self._at_boot_s = 0.0
        self._covariance = (0.0, 0.0, 0.0)  # offset², offset × rate, rate²

    def request(self, now_s: float) -> int:
        """The `ts1` of a new request."""
        self._asked.append(round(now_s * 1e9) + 1)
        return self._asked[-1]

    def reply(self, tc1_ns: int, ts1_ns: int, now_s: float) -> bool:
        """False for what it passes over: the autopilot's own requests, and its replies to others."""
        if tc1_ns == 0 or ts1_ns not in self._asked:
            return False
        self._asked.remove(ts1_ns)
        asked_s, boot_s = (ts1_ns - 1) / 1e9, tc1_ns / 1e9
        trip_s = max(now_s - asked_s, 0.0)
        self.round_trips_s.append(trip_s)
        offset_s = asked_s + trip_s / 2 - boot_s
        variance = (trip_s / 2 + _STAMP_ERROR_S) ** 2
        elapsed_s = boot_s - self._at_boot_s
        surprise_s = offset_s + boot_s - self.to_local_s(boot_s)
        if self.answered_s is None or abs(surprise_s) > trip_s / 2 + _STEP_S + _RATE_PRIOR * elapsed_s:
            self._offset_s, self.rate = offset_s, 0.0
            self._covariance = (variance, 0.0, _RATE_PRIOR**2)
        else:
            self._update(elapsed_s, surprise_s, variance)
        self._at_boot_s = boot_s
        self.answered_s = max(asked_s, self.answered_s or asked_s)
        return True

    def heard(self, boot_s: float, now_s: float) -> None:
        """Notes the arrival of a stamped message."""
        if self.answered_s is None:
            self._arrivals.append((now_s, now_s - boot_s))
            while self._arrivals[0][0] < now_s - _ARRIVALS_S:
                self._arrivals.popleft()
            self._offset_s = min(offset_s for _, offset_s in self._arrivals)

    def to_local_s(self, boot_s: float) -> float:
        return boot_s + self._offset_s + self.rate * (boot_s - self._at_boot_s)

    def _update(self, dt: float, surprise_s: float, variance: float) -> None:
        oo, orate, rr = self._covariance
        oo += 2 * dt * orate + dt * dt * rr + _OFFSET_WANDER_S**2 * abs(dt)
        orate += dt * rr
        rr += _RATE_WANDER**2 * abs(dt)
        offset_gain, rate_gain = oo / (oo + variance), orate / (oo + variance)
        self._offset_s += self.rate * dt + offset_gain * surprise_s
        self.rate += rate_gain * surprise_s
        self._covariance = (oo * (1 - offset_gain), orate * (1 - offset_gain), rr - rate_gain * orate)
