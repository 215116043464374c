"""Faults that only show over time."""

import math

from hil.safety.records import Pose

_START_S = 0.5  # after an autopilot is first heard, in which its streams only just begin
_OSCILLATION_S = 2.0


class Recovery:
    """Keeps a fault until it has been gone for a while, so that one that flickers counts as lasting."""

    def __init__(self, recover_s: float) -> None:
        self._recover_s = recover_s
        self._first_s = math.inf
        self._until_s: dict[str, float] = {}  # by fault, the oldest first

    def fault(self, present: str, now_s: float) -> str:
        """The oldest that still stands, so that two that take turns give one message."""
        self._first_s = min(self._first_s, now_s)
        self._until_s = {fault: until_s for fault, until_s in self._until_s.items() if now_s < until_s}
        if present and now_s > self._first_s + _START_S:
            self._until_s[present] = now_s + self._recover_s
        return next(iter(self._until_s), present)


class OscillationWatch:
    """A running mean square of the rates of roll and pitch."""

    def __init__(self, limit_rad_s: float) -> None:
        self._limit_rad_s, self._mean_square = limit_rad_s, 0.0

    @property
    def fault(self) -> str:
        rocks = self._mean_square > self._limit_rad_s**2
        return "the vehicle oscillates (safety.max_tilt_rate_rad_s)" if rocks else ""

    def add(self, pose: Pose | None, dt_s: float) -> None:
        if pose:
            # One sharp manoeuvre is no oscillation, however sharp.
            square = min(pose.tilt_rate_rad_s, 2 * self._limit_rad_s) ** 2
            self._mean_square += (square - self._mean_square) * dt_s / _OSCILLATION_S
