"""Rows for the tables that have several in an epoch: `detections`, `tracks` and `movers`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hil.config import Config
from hil.log.rows import AXES, Row, motion_row, row_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.messages import Truth
from hil.pipeline.topics import ECHO, TRACK, TRUTH, Message
from hil.sensing.echo import Observation, covariance_of
from hil.sensing.point import locate
from hil.tracking.track import Track

_WAITING_EPOCHS = 64
_DEVIATIONS = ("range_deviation_m", "u_deviation", "v_deviation", "range_rate_deviation_m_s")


def track_rows(message: Message[Track], config: Config) -> Iterator[Row]:
    """One for each confirmed track, with the columns of `track`."""
    for track in message.body.all_confirmed:
        own = replace(message, body=track, valid=track.trusted)
        yield row_of(own, config) | {"followed": track is message.body}


def mover_rows(message: Message[Truth]) -> Iterator[Row]:
    for mover in message.body.movers:
        motion = motion_row(mover.position_world_m, mover.velocity_world_m_s)
        yield {"time_s": message.time_s, "epoch": message.epoch, "number": mover.number, **motion}


def detection_rows(message: Message[Observation], track: Track | None, config: Config) -> Iterator[Row]:
    """One for each point that the receiver found. `track` is that of the same epoch, if there is one."""
    observation = message.body
    vehicle = track.vehicle if track else observation.vehicle  # the tracker's has its known errors taken out
    takers = {each.echo_index: each.id for each in track.all_confirmed} if track else {}
    for index, echo in enumerate((*observation.echoes, *observation.faint)):
        if (point := echo.point) is None:
            continue
        position_m = np.full(3, np.nan)
        if vehicle:
            position_m = locate(point, vehicle.T_world_body @ antennas_of(config).T_body_array, np.zeros(4))[
                0
            ]
        deviations = np.sqrt(np.abs(covariance_of(point.information).diagonal()))
        yield {
            "time_s": message.time_s,
            "epoch": message.epoch,
            **dict(zip(("range_m", "u", "v", "range_rate_m_s"), point.sighting.tolist(), strict=True)),
            **dict(zip(_DEVIATIONS, deviations.tolist(), strict=True)),
            "snr_db": 10 * math.log10(max(point.snr, 1e-9)),
            "tag_hz": math.nan if point.tag_hz is None else float(point.tag_hz),
            "faint": index >= len(observation.echoes),
            "track_id": takers.get(index, 0),
            **{f"{axis}_m": value for axis, value in zip(AXES, position_m.tolist(), strict=True)},
        }


class ObjectRows:
    """Gives each message's rows, with their table's name. An epoch's detections wait for its track."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._echoes: dict[int, Message[Observation]] = {}
        self._tracks: dict[int, Track] = {}

    def of(self, message: Message[Any]) -> Iterator[tuple[str, Row]]:
        if message.topic == TRUTH.name:
            yield from (("movers", row) for row in mover_rows(message))
        elif message.topic == ECHO.name:
            self._echoes[message.epoch] = message
        elif message.topic == TRACK.name:
            yield from (("tracks", row) for row in track_rows(message, self._config))
            kept = (item for item in self._tracks.items() if item[0] > message.epoch - _WAITING_EPOCHS)
            self._tracks = dict(kept) | {message.epoch: message.body}
        while self._echoes and (
            next(iter(self._echoes)) in self._tracks or len(self._echoes) > _WAITING_EPOCHS
        ):
            yield from self._oldest()

    def rest(self) -> Iterator[tuple[str, Row]]:
        """The detections that are still waiting when the log ends."""
        while self._echoes:
            yield from self._oldest()

    def _oldest(self) -> Iterator[tuple[str, Row]]:
        echo = self._echoes.pop(next(iter(self._echoes)))
        for row in detection_rows(echo, self._tracks.get(echo.epoch), self._config):
            yield "detections", row
