"""Brings a GPS track into the run's frame and onto its clock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError
from hil.log.reader import RunLog
from hil.pipeline.topics import TRACK
from hil.telemetry import gps_time
from hil.telemetry.autopilot_logs import LogError
from hil.telemetry.geodesy import east_north_m
from hil.telemetry.setting import Setting, setting_of
from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Datum, Fixes, TrackFileError
from hil.telemetry.truth.formats import read_fixes
from hil.telemetry.truth.gps_truth import MAX_GAP_S, SPARSE_S, GpsTruth, bridge_s3, wander_m2_s3
from hil.telemetry.truth.offset import OffsetSearch
from hil.telemetry.truth.spellings import Expected
from hil.telemetry.truth.times import run_times

_MAX_DISTANCE_M = 1e5
_ODD_HEIGHT_M = 15.0
# Between two fixes the target is taken to accelerate at random, and at least so much, in m²/s³.
_LEAST_WANDER = 0.05
# A misalignment is looked for this far, and a fit that is less certain than the second is no use.
_NOTICED_WITHIN_S, _VAGUEST_S = 60.0, 2.0


@dataclass(frozen=True)
class TruthSource:
    """A file with a GPS track, and what the file and the log cannot tell."""

    path: Path
    offset_s: float = 0.0  # added to the file's times
    origin: tuple[float, ...] | None = None  # latitude, longitude and perhaps height; default: the log's
    start: datetime | None = None  # when the run's clock read 0; default: the log's
    height_m: float | None = None  # of the target above the origin, in place of the file's heights
    columns: Mapping[str, str] = field(default_factory=dict)  # a heading or a number, by role
    others: tuple["TruthSource", ...] = ()  # a file for each further object
    fit_offset: bool = False  # from the target's track; another object then takes the target's offset
    time_scale: Literal["", "utc", "gps"] = ""  # of the file's times, in place of what it says
    geoid_m: float | None = None  # the height of sea level above the ellipsoid; default: the log's
    system: int | None = None  # the MAVLink system to take from a tlog that has several
    datum: Datum | None = None  # what its heights count from, in place of what it says


def load_truth(source: TruthSource, log: RunLog) -> GpsTruth:
    """Reads a GPS track, and places it in the frame and on the clock of this run.

    Raises `InputError` if the file cannot be read, is ambiguous, or does not overlap the run.
    """
    setting = setting_of(log)
    truth = _load(source, log, setting, _followed(log))
    fitted_s = truth.fit.offset_s if truth.fit else 0.0
    sources = (
        replace(each, offset_s=fitted_s, fit_offset=False) if each.fit_offset else each
        for each in source.others
    )
    others = tuple(_load(each, log, setting, None) for each in sources)
    return replace(
        truth, others=others, notes=(*truth.notes, *(note for each in others for note in each.notes))
    )


def with_source(setting: Setting, source: TruthSource) -> Setting:
    """What the user has given goes before the log. A surveyed origin is on the ellipsoid."""
    return replace(
        setting,
        start=source.start or setting.start,
        origin=source.origin or setting.origin,
        firmware="" if source.origin else setting.firmware,
        geoid_m=setting.geoid_m if source.geoid_m is None else source.geoid_m,
        notes=() if source.start else setting.notes,
    )


def _followed(log: RunLog) -> Real:
    """Rows of time, east and north, for the epochs in which the target's track took an echo."""
    tracking = (m for m in log.read([TRACK]) if m.body.status == "tracking")
    rows = np.array([(m.time_s, *m.body.position_world_m[:2]) for m in tracking]).reshape(-1, 3)
    return np.asarray(rows[np.argsort(rows[:, 0])])


def _load(source: TruthSource, log: RunLog, setting: Setting, followed: Real | None) -> GpsTruth:
    setting, offset_s = with_source(setting, source), source.offset_s
    try:
        fixes = read_fixes(source.path, source.columns, source.system)
        fixes = replace(fixes, datum=source.datum or fixes.datum)
        added_s = None if source.fit_offset else offset_s
        reading = run_times(
            fixes, Expected(setting.start, setting.duration_s / 2 - offset_s, source.time_scale, added_s)
        )
        notes = [f"{len(reading.times_s)} fixes; times are read as {reading.text}.", *fixes.notes]
        if reading.gps and setting.start and offset_s == -gps_time.lead_s(setting.start.timestamp()):
            notes.append(f"GPS time is converted already, so --truth-offset {offset_s:g} is not added again.")
            offset_s = 0.0
        truth = _placed(fixes, reading.times_s + offset_s, setting, source.height_m, notes)
        search = None
        if followed is not None and len(followed) > 2:
            search = OffsetSearch(followed[:, 0], followed[:, 1:], truth.times_s, truth.positions_m[:, :2])
        if source.fit_offset:
            truth = _fitted(truth, search, notes)
        notes += _check_against_run(truth, setting.duration_s, log, offset_s)
        notes += _misalignment(search) if search and not source.fit_offset else []
    except (TrackFileError, LogError) as error:
        raise InputError(f"{source.path}: {error}") from error
    return replace(truth, notes=tuple(f"{source.path.name}: {note}" for note in notes))


def _placed(
    fixes: Fixes, times_s: Real, setting: Setting, height_m: float | None, notes: list[str]
) -> GpsTruth:
    kept, positions_m = quality.sound(fixes, notes), _positions_m(fixes, setting, height_m, notes)
    usable = np.flatnonzero(kept & np.isfinite(positions_m).all(axis=1) & np.isfinite(times_s))
    usable = usable[_one_fix_a_time(times_s[usable], positions_m[usable], [fixes.places[i] for i in usable])]
    times_s, positions_m = times_s[usable], positions_m[usable]
    truth = GpsTruth(
        times_s, positions_m, (), accuracies_m=np.nan_to_num(quality.accuracies_m(fixes)[usable])
    )
    gaps_s = np.diff(times_s)
    if not len(sparse_s := gaps_s[(gaps_s > SPARSE_S) & (gaps_s <= MAX_GAP_S)]):
        return truth
    wander = max(wander_m2_s3(times_s, positions_m[:, :2]), _LEAST_WANDER)
    midway_m = math.sqrt(wander * bridge_s3(sparse_s.max() / 2, sparse_s.max() / 2))
    notes.append(
        f"Fixes are up to {sparse_s.max():.0f} s apart, and are joined by straight lines: midway, the target "
        f"may be some {midway_m:.2g} m off."
    )
    return replace(truth, wander_m2_s3=wander)


def _fitted(truth: GpsTruth, search: OffsetSearch | None, notes: list[str]) -> GpsTruth:
    fit = search.fit() if search else None
    if fit is None or fit.deviation_s > _VAGUEST_S:
        why = "the target hardly moves" if fit else "the run has too little of a track"
        raise TrackFileError(f"--truth-offset auto cannot tell the offset, since {why}: give it in seconds")
    notes.append(
        f"The offset is fitted as {fit.offset_s:+.2f} ± {fit.deviation_s:.2f} s, which leaves "
        f"{fit.miss_m:.2g} m between the tracks. A fitted offset also hides any lag of the tracker."
    )
    if fit.rival_s is not None:
        notes.append(f"An offset of {fit.rival_s:+.1f} s fits as well: check which lap this is.")
    return replace(truth, times_s=truth.times_s + fit.offset_s, fit=fit)


def _misalignment(search: OffsetSearch) -> list[str]:
    fit, now_m = search.fit(_NOTICED_WITHIN_S), search.miss_m(0.0)
    if fit is None or abs(fit.offset_s) < max(0.2, 2 * fit.deviation_s) or fit.miss_m > 0.6 * now_m:
        return []
    return [
        f"Its times look wrong: {fit.offset_s:+.2f} s more would lower the distance to the track from "
        f"{now_m:.2g} to {fit.miss_m:.2g} m. Check the clocks, or give --truth-offset auto."
    ]


def _positions_m(fixes: Fixes, setting: Setting, height_m: float | None, notes: list[str]) -> Real:
    horizontal_m, heights_m, origin = fixes.horizontal, fixes.heights_m, setting.origin
    if fixes.geographic:
        if origin is None:
            raise TrackFileError(
                "it has latitudes and longitudes, but the log has no origin: give --origin LAT,LON,HEIGHT"
            )
        horizontal_m = east_north_m(fixes.horizontal, origin, setting.firmware)
        horizontal_m[~fixes.horizontal.any(axis=1)] = np.nan  # receivers write 0, 0 until they have a fix
        if fixes.maybe_mm and origin[2:] and _off_m(heights_m / 1e3, origin) < _off_m(heights_m, origin):
            heights_m = heights_m / 1e3
            notes.append("Its heights are read as millimetres.")
        if fixes.datum != "ground":
            heights_m = heights_m - (origin[2] if origin[2:] else np.nan)
    known = np.isfinite(heights_m)
    if height_m is None and known.any():
        if fixes.datum == "ellipsoid":
            heights_m = heights_m - _geoid_m(setting, notes)
        index = np.arange(len(known))
        return np.column_stack([horizontal_m, np.interp(index, index[known], heights_m[known])])
    if height_m is None:
        notes.append("With no height to go by, the target is put level with the origin (see --truth-height).")
    return np.column_stack([horizontal_m, np.full(len(known), height_m or 0.0)])


def _off_m(heights_m: Real, origin: tuple[float, ...]) -> float:
    return float(np.median(np.nan_to_num(abs(heights_m - origin[2]))))


def _geoid_m(setting: Setting, notes: list[str]) -> float:
    if setting.geoid_m is None:
        raise TrackFileError(
            "its heights are above the ellipsoid, and the origin's is above sea level, which can be 100 m "
            "from it: give --truth-geoid METRES, the height of sea level above the ellipsoid at the site, "
            "or --truth-height"
        )
    notes.append(
        f"Its heights are above the ellipsoid, and sea level is taken {setting.geoid_m:.2f} m above that."
    )
    return setting.geoid_m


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
            f"during the run its fixes are over {MAX_GAP_S:g} s apart, which is too far to join: record them "
            "more often. If they were, check the unit of its times, and name it in the heading: time_ms"
        )
    if not len(covered):
        hours = round((duration_s - first_s - last_s) / 2 / 1800) / 2
        zone = (
            f", such as {offset_s + hours * 3600:.0f} if they are local time" if 0 < abs(hours) <= 14 else ""
        )
        raise TrackFileError(
            f"its times are {first_s:.1f} to {last_s:.1f} s on the run's clock, but the run is 0 to "
            f"{duration_s:.1f} s: give --truth-offset{zone}, or --truth-offset auto"
        )
    if (distance_m := np.linalg.norm(covered[:, :2], axis=1).min()) > _MAX_DISTANCE_M:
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
            f"Its heights are {above_m:+.0f} m from the tracker's guess. If they count from something else, "
            "give --truth-datum sea, ellipsoid or ground, or --truth-height."
        )
    return notes
