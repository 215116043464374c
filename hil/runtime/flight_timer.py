"""Ends a run by `run.flight_s`."""

import math

from hil.pipeline.topics import SAFETY, Messages
from hil.safety.records import IN_CONTROL


class FlightTimer:
    """Adds up the time for which the testbed has had control."""

    def __init__(self, limit_s: float | None) -> None:
        self._left_s = math.inf if limit_s is None else limit_s
        self._since_s: float | None = None

    def observe(self, messages: Messages) -> None:
        for message in SAFETY.among(messages):
            if self._since_s is not None:
                self._left_s -= message.time_s - self._since_s
            self._since_s = message.time_s if message.body.state in IN_CONTROL else None

    @property
    def run_out(self) -> bool:
        return self._left_s <= 0
