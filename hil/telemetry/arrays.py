"""Reads a run into numpy arrays."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config import Config
from hil.log.object_rows import ObjectRows
from hil.log.reader import RunLog, open_log
from hil.log.rows import Row, row_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.topics import RANGE_DOPPLER, TOPICS, TRACK, TRUTH, Message
from hil.scoring.errors import epoch_errors, world_errors
from hil.scoring.scorecard import Scorecard
from hil.telemetry.geodesy import latitude_longitude_deg
from hil.telemetry.setting import Setting, setting_of
from hil.telemetry.truth import TruthSource, load_truth
from hil.telemetry.truth.alignment import with_source

__all__ = ["Run", "Table", "read_run"]

# Columns of equal length, by name. docs/telemetry.md lists them.
Table = dict[str, NDArray[Any]]
_UNPAIRED_KEPT = 64


@dataclass(frozen=True)
class Run:
    """A whole run in memory, as `read_run` gives it."""

    log: RunLog  # for what no table holds: echoes, raw IQ, whole matrices
    # One a topic that has messages; "detections" and "tracks"; with truth, "error" and "movers".
    tables: dict[str, Table]
    summary: dict[str, Any]  # as in summary.json, scored from the log
    start: datetime | None  # when the run's clock read 0; by the GPS if that is known; None for a stepped run
    notes: tuple[str, ...]  # what the log lacks, and what was assumed about the truth
    setting: Setting | None = None  # when and where it took place

    @property
    def config(self) -> Config:
        return self.log.config


def read_run(
    path: str | Path, truth: TruthSource | None = None, origin: tuple[float, ...] | None = None
) -> Run:
    """Reads all that is intact of a run's folder, or of one segment. `truth` replaces any that was logged.

    `origin` is the latitude, longitude and perhaps height of a run that has none, such as one on a stand.
    Raises `InputError` if `path` is no log, or `truth` cannot be used.
    """
    log = open_log(path)
    gps = load_truth(truth, log) if truth else None
    setting = with_source(setting_of(log), truth) if truth else setting_of(log)
    setting = replace(setting, origin=origin, firmware="") if origin else setting
    reading = log.read(topic for topic in TOPICS.values() if topic is not RANGE_DOPPLER)
    messages: Iterable[Message[Any]] = gps.substituted(reading) if gps else reading
    scorecard, errors, objects = Scorecard(log.config), _ErrorRows(log.config), ObjectRows(log.config)
    columns: defaultdict[str, _Columns] = defaultdict(_Columns)
    for message in messages:
        scorecard.observe([message])
        columns[message.topic].add(row_of(message, log.config))
        if row := errors.completed_by(message):
            columns["error"].add(row)
        for name, row in objects.of(message):
            columns[name].add(row)
    for name, row in objects.rest():
        columns[name].add(row)
    return Run(
        log,
        {name: _on_the_earth(table.finished(), setting) for name, table in columns.items()},
        reading.summary(scorecard),
        setting.start,
        (*reading.missing, *setting.notes, *(gps.notes if gps else ())),
        setting,
    )


def split_by(table: Table | None, column: str) -> dict[int, Table]:
    """The table's rows, by their value in this column."""
    if table is None:
        return {}
    keys = np.unique(table[column]).tolist()
    return {key: {name: values[table[column] == key] for name, values in table.items()} for key in keys}


def _on_the_earth(table: Table, setting: Setting) -> Table:
    """With the date and the degrees, as far as the run has a start and an origin."""
    if setting.start:
        table["unix_s"] = unix_s = setting.start.timestamp() + table["time_s"]
        moments = np.round(np.nan_to_num(unix_s).clip(0, 1e11) * 1e6).astype("datetime64[us]")
        table["utc"] = np.datetime_as_string(moments, timezone="UTC").astype(object)
    if setting.origin and "east_m" in table:
        places_m = np.column_stack([table["east_m"], table["north_m"]])
        degrees = latitude_longitude_deg(places_m, setting.origin, setting.firmware)
        table["latitude_deg"], table["longitude_deg"] = degrees.T
        table["altitude_m"] = table["up_m"] + (setting.origin[2] if setting.origin[2:] else np.nan)
    return table


class _Columns:
    def __init__(self) -> None:
        self._columns: dict[str, Any] = {}
        self._length = 0

    def add(self, row: Row) -> None:
        for name, value in row.items():
            if name not in self._columns:
                empty = "" if isinstance(value, str) else np.nan
                self._columns[name] = array("d") if isinstance(value, float) else []
                self._columns[name].extend([empty] * self._length)
        for name, column in self._columns.items():  # an optional field may be absent from some rows
            column.append(row[name] if name in row else "" if isinstance(column[0], str) else np.nan)
        self._length += 1

    def finished(self) -> Table:
        return {
            name: np.array(column, dtype=object if isinstance(column[0], str) else None)
            for name, column in self._columns.items()
        }


class _ErrorRows:
    """Pairs each track with its epoch's truth, whichever comes first."""

    def __init__(self, config: Config) -> None:
        self._T_body_array = antennas_of(config).T_body_array
        self._waiting: dict[int, Message[Any]] = {}

    def completed_by(self, message: Message[Any]) -> Row | None:
        if message.topic not in (TRACK.name, TRUTH.name):
            return None
        other = self._waiting.pop(message.epoch % _UNPAIRED_KEPT, None)
        if other is None or other.epoch != message.epoch or other.topic == message.topic:
            self._waiting[message.epoch % _UNPAIRED_KEPT] = message
            return None
        track, truth = (message, other) if message.topic == TRACK.name else (other, message)
        errors = epoch_errors(track.body, truth.body, self._T_body_array)
        in_world = world_errors(track.body, truth.body)
        return {"time_s": track.time_s, "epoch": track.epoch, **errors._asdict(), **in_world._asdict()}
