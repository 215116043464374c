"""Notices within a tenth of a second that the autopilot's replies have stopped coming."""

import math
from collections import deque

_LEAST_PATIENCE_S = 0.05  # enough for one lost reply, when the next is asked for at once
_REMEMBERED = 48
_RARE = 16  # one wait in so many may be long without counting as usual


class ReplyWatch:
    """It learns the link's usual wait, so that a link that delivers in bursts is not always late."""

    def __init__(self) -> None:
        self._waits_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._waiting_since_s = math.inf
        self._patience_s = math.inf  # an autopilot that has never replied cannot be late

    @property
    def overdue_s(self) -> float:
        """When a reply is overdue, unless one comes first."""
        return self._waiting_since_s + self._patience_s

    def asked(self, now_s: float) -> None:
        self._waiting_since_s = min(self._waiting_since_s, now_s)

    def answered(self, now_s: float) -> None:
        if self._waiting_since_s > now_s:
            return
        self._waits_s.append(now_s - self._waiting_since_s)
        self._waiting_since_s = math.inf
        usual_s = sorted(self._waits_s, reverse=True)[len(self._waits_s) // _RARE]
        self._patience_s = max(_LEAST_PATIENCE_S, 1.5 * usual_s)
