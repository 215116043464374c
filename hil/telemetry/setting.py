"""When and where a run took place."""

import statistics
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.autopilot.gps_clock import CLOCKS_AGREE_S
from firmware_bridge.projection import Origin
from hil.log.reader import RunLog
from hil.pipeline.topics import AUTOPILOT, EVENT, Message


@dataclass(frozen=True)
class Setting:
    """A run's date and place, as far as its log tells them."""

    start: datetime | None  # when the run's clock read 0: by the autopilot's GPS, or else by the computer
    origin: tuple[float, ...] | None  # latitude, longitude and perhaps the height above sea level
    firmware: str  # whose projection the run's metres have; empty for WGS 84
    geoid_m: float | None  # the height of sea level above the ellipsoid there
    duration_s: float
    notes: tuple[str, ...] = ()

    @property
    def frame(self) -> Origin | None:
        """For the shapes that a config gives in degrees."""
        return Origin(self.origin[0], self.origin[1], self.firmware) if self.origin else None


def start_of(event: Message[Any]) -> datetime | None:
    """The computer's time at a run's t = 0, if this is the event that tells it."""
    if event.topic == EVENT.name and event.body.kind == "start":
        with suppress(ValueError):
            moment = datetime.fromisoformat(event.body.text.rpartition(" ")[2].rstrip("."))
            return moment.replace(tzinfo=moment.tzinfo or UTC)
    return None


def setting_of(log: RunLog) -> Setting:
    start, origin, firmware, geoid_m, starts_s = None, None, "", None, []
    reading = log.read([EVENT, AUTOPILOT])
    for message in reading:
        start = start or start_of(message)
        if message.topic == AUTOPILOT.name:
            status = message.body
            origin, firmware = status.origin or origin, status.firmware or firmware
            geoid_m = geoid_m if status.geoid_m is None else status.geoid_m
            starts_s += [status.start_unix_s] if status.start_unix_s else []
    notes = []
    if starts_s:
        by_computer, start = start, datetime.fromtimestamp(statistics.median(starts_s), UTC)
        if by_computer and abs(ahead_s := (by_computer - start).total_seconds()) > CLOCKS_AGREE_S:
            notes.append(
                f"The run is dated by the autopilot's GPS. The computer's clock was {ahead_s:+.1f} s off."
            )
    return Setting(start, origin, firmware, geoid_m, reading.duration_s, tuple(notes))
