"""Brings a GPS track into the run's frame and onto its clock, and makes truth messages of it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError
from hil.geometry import frames, se3
from hil.log.reader import RunLog
from hil.pipeline.messages import TrueMover, Truth
from hil.pipeline.topics import AUTOPILOT, EVENT, TRACK, TRUTH, Message
from hil.telemetry.geodesy import east_north_m
from hil.telemetry.truth.csv_track import read_csv
from hil.telemetry.truth.fixes import Fixes, TrackFileError, read_text
from hil.telemetry.truth.gpx_track import read_gpx
from hil.telemetry.truth.times import run_times_s

MAX_GAP_S = 5.0
_ROUNDING_S = 1e-3
_MAX_DISTANCE_M = 1e5
_ODD_HEIGHT_M = 15.0


@dataclass(frozen=True)
class TruthSource:
    """A GPX or CSV file, and what the file and the log cannot tell."""

    path: Path
    offset_s: float = 0.0  # added to the file's times
    origin: tuple[float, ...] | None = None  # latitude, longitude and perhaps height; default: the log's
    start: datetime | None = None  # when the run's clock read 0; default: the log's
    height_m: float | None = None  # of the target above the origin, in place of the file's heights
    columns: Mapping[str, str] = field(default_factory=dict)  # a heading or a number, by role
    others: tuple["TruthSource", ...] = ()  # a file for each further object


@dataclass(frozen=True)
class GpsTruth:
    """A GPS track, placed in a run's time and frame."""

    times_s: Real  # (n,), rising, on the run's clock
    positions_m: Real  # (n, 3): east, north, up
    notes: tuple[str, ...]  # what was assumed, for the user to check
    others: tuple["GpsTruth", ...] = ()

    def at(self, time_s: float) -> tuple[Real, Real] | None:
        """Position and velocity on the line between two fixes. None outside the track and in its gaps."""
        after = min(max(int(np.searchsorted(self.times_s, time_s)), 1), len(self.times_s) - 1)
        before_s, after_s = self.times_s[after - 1 : after + 1]
        between = before_s - _ROUNDING_S <= time_s <= after_s + _ROUNDING_S
        if not between or after_s - before_s > MAX_GAP_S + _ROUNDING_S:
            return None
        velocity = (self.positions_m[after] - self.positions_m[after - 1]) / (after_s - before_s)
        return self.positions_m[after - 1] + velocity * (time_s - before_s), velocity

    def substituted(self, messages: Iterable[Message[Any]]) -> Iterator[Message[Any]]:
        """`messages` with this truth ahead of each track, in place of any that was logged."""
        count = 0
        for message in messages:
            if message.topic == TRACK.name and (state := self.at(message.time_s)):
                position_m, velocity = state
                R = frames.from_roll_pitch_yaw(0.0, 0.0, math.atan2(velocity[1], velocity[0]))
                movers = tuple(
                    TrueMover(number, *its)
                    for number, other in enumerate(self.others, 1)
                    if (its := other.at(message.time_s))
                )
                truth = Truth(message.body.vehicle.T_world_body, se3.pose(R, position_m), velocity, movers)
                yield Message(
                    TRUTH.name, truth, message.time_s, True, message.epoch, "gps", count, message.sent_s
                )
                count += 1
            if message.topic != TRUTH.name:
                yield message


def load_truth(source: TruthSource, log: RunLog) -> GpsTruth:
    """Reads a GPS track, and places it in the frame and on the clock of this run.

    Raises `InputError` if the file cannot be read, is ambiguous, or does not overlap the run.
    """
    start, origin, firmware, duration_s = _when_and_where(log)
    try:
        text = read_text(source.path)
        fixes = read_gpx(text) if text.lstrip().startswith("<") else read_csv(text, source.columns)
        times_s, reading = run_times_s(fixes, source.start or start, duration_s / 2 - source.offset_s)
        notes = [f"{len(times_s)} fixes; times are read as {reading}.", *fixes.notes]
        firmware = "" if source.origin else firmware  # a surveyed origin is on the ellipsoid
        positions_m = _positions_m(fixes, source.origin or origin, firmware, source.height_m, notes)
        usable = np.flatnonzero(np.isfinite(positions_m).all(axis=1))
        usable = usable[
            _one_fix_a_time(times_s[usable], positions_m[usable], [fixes.places[i] for i in usable])
        ]
        truth = GpsTruth(times_s[usable] + source.offset_s, positions_m[usable], ())
        notes += _check_against_run(truth, duration_s, log, source.offset_s)
    except TrackFileError as error:
        raise InputError(f"{source.path}: {error}") from error
    others = tuple(load_truth(other, log) for other in source.others)
    notes = [f"{source.path.name}: {note}" for note in notes] + [
        note for other in others for note in other.notes
    ]
    return GpsTruth(truth.times_s, truth.positions_m, tuple(notes), others)


def start_of(event: Message[Any]) -> datetime | None:
    """The wall-clock time of a run's t = 0, if this is the event that tells it."""
    if event.topic == EVENT.name and event.body.kind == "start":
        with suppress(ValueError):
            moment = datetime.fromisoformat(event.body.text.rpartition(" ")[2].rstrip("."))
            return moment.replace(tzinfo=moment.tzinfo or UTC)
    return None


def _when_and_where(log: RunLog) -> tuple[datetime | None, tuple[float, ...] | None, str, float]:
    start, origin, firmware = None, None, ""
    reading = log.read([EVENT, AUTOPILOT])
    for message in reading:
        start = start or start_of(message)
        if message.topic == AUTOPILOT.name:
            origin, firmware = message.body.origin or origin, message.body.firmware or firmware
    return start, origin, firmware, reading.duration_s


def _positions_m(
    fixes: Fixes, origin: tuple[float, ...] | None, firmware: str, height_m: float | None, notes: list[str]
) -> Real:
    horizontal_m, heights_m = fixes.horizontal, fixes.heights_m
    if fixes.geographic:
        if origin is None:
            raise TrackFileError(
                "it has latitudes and longitudes, but the log has no origin: give --origin LAT,LON,HEIGHT"
            )
        horizontal_m = east_north_m(fixes.horizontal, origin, firmware)
        horizontal_m[~fixes.horizontal.any(axis=1)] = np.nan  # receivers write 0, 0 until they have a fix
        heights_m = heights_m - (origin[2] if origin[2:] else np.nan)
    known = np.isfinite(heights_m)
    if height_m is None and known.any():
        index = np.arange(len(known))
        return np.column_stack([horizontal_m, np.interp(index, index[known], heights_m[known])])
    if height_m is None:
        notes.append("With no height to go by, the target is put level with the origin (see --truth-height).")
    return np.column_stack([horizontal_m, np.full(len(known), height_m or 0.0)])


def _one_fix_a_time(times_s: Real, positions_m: Real, places: list[str]) -> Any:
    """The indexes that sort the fixes by time, without repeats."""
    _, first, group = np.unique(times_s, return_index=True, return_inverse=True)
    clashing = np.flatnonzero(np.linalg.norm(positions_m - positions_m[first[group]], axis=1) > 0.01)
    if len(clashing) > len(times_s) / 10:
        raise TrackFileError(
            f"{places[first[group[clashing[0]]]]} and {places[clashing[0]]} have one time but two positions: "
            "save one track only, with all the digits of its times"
        )
    if len(first) < 2:
        raise TrackFileError("it has fewer than two fixes")
    return first


def _check_against_run(truth: GpsTruth, duration_s: float, log: RunLog, offset_s: float) -> list[str]:
    states = [truth.at(time_s) for time_s in np.linspace(0, duration_s, 500)]
    covered = np.array([state[0] for state in states if state])
    first_s, last_s = truth.times_s[[0, -1]]
    if not len(covered) and first_s < duration_s and last_s > 0:
        raise TrackFileError(
            f"during the run its fixes are over {MAX_GAP_S:g} s apart: check the unit of its times, "
            "and name it in the heading, as in time_ms"
        )
    if not len(covered):
        hours = round((duration_s - first_s - last_s) / 2 / 1800) / 2
        zone = (
            f", such as {offset_s + hours * 3600:.0f} if they are local time" if 0 < abs(hours) <= 14 else ""
        )
        raise TrackFileError(
            f"its times are {first_s:.1f} to {last_s:.1f} s on the run's clock, but the run is 0 to "
            f"{duration_s:.1f} s: give --truth-offset{zone}"
        )
    if (distance_m := np.linalg.norm(covered, axis=1).min()) > _MAX_DISTANCE_M:
        raise TrackFileError(
            f"it lies {distance_m / 1e3:.0f} km from the run's origin: check --origin and which column is "
            "which; local metres count from that origin, not from a map grid's"
        )
    notes = [f"It covers only {len(covered) / len(states):.0%} of the run."] * (
        len(covered) < 0.95 * len(states)
    )
    above_m = np.median(covered[:, 2]) - log.config.tracker.guess_position_m[2]
    if abs(above_m) > _ODD_HEIGHT_M:
        notes.append(
            f"Its heights are {above_m:+.0f} m from the tracker's guess. If they have another datum than "
            "the origin's, give --truth-height."
        )
    return notes
