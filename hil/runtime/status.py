"""The present state of a run, for the terminal and the dashboard."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hil.config import Config
from hil.pipeline.topics import EVENT, HEALTH, TRACK, TRUTH, Message, Topic
from hil.scoring.errors import position_error_m, world_errors

Body = TypeVar("Body")
HEALTH_STALE_S = 1.5
_TRUTHS_KEPT = 32


@dataclass(frozen=True)
class ProcessHealth:
    name: str
    age_s: float
    load: float
    dropped: int
    silent: bool  # it has missed its signs of life
    stopped: bool  # it fell silent only because the run is ending


class RunStatus:
    """Keeps the latest of everything. One thread may observe while another reads."""

    def __init__(self, config: Config) -> None:
        self._stops_at_s = config.run.length_s
        self.end_reason: str | None = None
        self.now_s = 0.0
        self.no_track_cause = ""
        self._latest: dict[str, Message[Any]] = {}
        self._health: dict[str, Message[Any]] = {}
        self._truths: dict[int, Message[Any]] = {}

    def observe(self, messages: list[Message[Any]]) -> None:
        for message in messages:
            self._latest[message.topic] = message
            if message.topic == HEALTH.name:
                self._health[message.source] = message
            elif message.topic == TRUTH.name:
                self._truths[message.epoch % _TRUTHS_KEPT] = message
            elif message.topic == TRACK.name and message.body.confirmed:
                self.no_track_cause = ""
            elif message.topic == EVENT.name and message.body.no_track_cause:
                self.no_track_cause = message.body.no_track_cause
            elif message.topic == EVENT.name and message.body.kind in ("stopping", "end"):
                self._stops_at_s = min(self._stops_at_s, message.time_s)
                self.end_reason = message.body.text if message.body.kind == "end" else self.end_reason
        if messages:
            self.now_s = max(self.now_s, messages[-1].sent_s)

    @property
    def began(self) -> bool:
        return bool(self._latest)

    @property
    def stopping(self) -> bool:
        return self.now_s >= self._stops_at_s

    def latest(self, topic: Topic[Body]) -> Message[Body] | None:
        return self._latest.get(topic.name)

    def errors_m(self) -> tuple[float, float] | tuple[None, None]:
        """The latest track's error, if the truth is known: as seen from the vehicle, and in the world."""
        track = self.latest(TRACK)
        truth = self._truths.get(track.epoch % _TRUTHS_KEPT) if track else None
        if not track or not truth or truth.epoch != track.epoch:
            return None, None
        pair = track.body, truth.body
        return float(np.linalg.norm(position_error_m(*pair))), world_errors(*pair).world_m

    def processes(self) -> list[ProcessHealth]:
        return [self._process(name, sign) for name, sign in sorted(self._health.copy().items())]

    def _process(self, name: str, sign: Message[Any]) -> ProcessHealth:
        age_s = self.now_s - sign.sent_s
        silent = age_s > HEALTH_STALE_S
        stopped = silent and sign.sent_s + HEALTH_STALE_S >= self._stops_at_s
        return ProcessHealth(name, age_s, sign.body.load, sign.body.dropped, silent, stopped)
