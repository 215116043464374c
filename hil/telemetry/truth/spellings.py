"""Reads one column of times. Where a spelling has several readings, the run's date decides."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
from dateutil import parser

from firmware_bridge.arrays import Real
from hil.telemetry import gps_time
from hil.telemetry.truth.fixes import Clock, TimeScale, TrackFileError

DAY_S = 86400.0
_SPREADSHEET_DAYS_AT_1970 = 25569
_TIME_OF_DAY = re.compile(
    r"\d\d?:\d\d:\d\d([.,]\d+)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[+-][\d:]+)?", re.IGNORECASE
)
_WITH_SECONDS = re.compile(r"\d:\d\d?:\d\d|\d{8}[T _-]?\d{6}")
_SAYS_GPS = re.compile(r"\s*\bGPST?$", re.IGNORECASE)
_ROLLOVER_S = 1024 * gps_time.WEEK_S  # after which an old receiver's date starts again


@dataclass(frozen=True)
class Expected:
    """When the run was, and what the user has said of the file's times."""

    start: datetime | None
    middle_s: float  # where the times are expected, on the run's clock
    scale: TimeScale = ""  # in place of the file's own
    offset_s: float | None = 0.0  # that the user adds to them; None if it is to be fitted

    @property
    def start_s(self) -> float:
        if self.start is None:
            raise TrackFileError(
                "its times are dates, but the log does not say when the run began: give --start-time"
            )
        return self.start.timestamp()


@dataclass(frozen=True)
class Reading:
    """One way to read a clock."""

    times_s: Real  # on the run's clock
    text: str
    rank: int  # 0: counted from some start; 1: a time of day; 2: a date; 3: a date with a scale
    gps: bool = False  # the leap seconds have been taken off
    unsure: bool = False  # it is taken as UTC, but may be GPS time


def covers(reading: Reading, expected: Expected) -> bool:
    return bool(np.nanmin(reading.times_s) <= 2 * expected.middle_s and np.nanmax(reading.times_s) >= 0)


def read_clock(clock: Clock, places: list[str], expected: Expected) -> Reading:
    if expected.scale and clock.scale != "boot":
        clock = replace(clock, scale=expected.scale)
    readings = (
        _of_texts(clock, places, expected) if isinstance(clock.values, list) else _of_numbers(clock, expected)
    )
    return min(readings, key=lambda reading: _distance_s(reading, expected))


def _distance_s(reading: Reading, expected: Expected) -> float:
    return 0.0 if covers(reading, expected) else float(np.nanmin(np.abs(reading.times_s - expected.middle_s)))


def _dated(calendar_s: Real, text: str, scale: TimeScale, expected: Expected, rank: int = 2) -> Reading:
    """From seconds since 1970, as the file's own scale counts them."""
    if scale == "gps":
        return Reading(
            gps_time.to_unix_s(calendar_s) - expected.start_s, f"{text} in GPS time", rank + 1, True
        )
    return Reading(calendar_s - expected.start_s, text, rank + (scale != ""), unsure=scale == "either")


def _nearest(seconds: Real, period_s: float, expected: Expected, origin_s: float = 0.0) -> Real:
    """Times that repeat with this period since `origin_s`, in the period nearest to the run."""
    seconds = origin_s + np.unwrap(seconds, period=period_s)
    return np.asarray(
        seconds + period_s * np.round((expected.start_s + expected.middle_s - np.median(seconds)) / period_s)
    )


def _of_numbers(clock: Clock, expected: Expected) -> Iterator[Reading]:
    numbers = np.asarray(clock.values, float)
    typical = float(np.median(numbers[numbers != 0])) if numbers.any() else 0.0
    if typical > 5e8 and not clock.of_week:
        numbers = np.where(numbers == 0, np.nan, numbers)  # a receiver writes 0 until it knows the time
    seconds = numbers * clock.unit_s
    if clock.of_week:
        weeks_s = 0.0 if clock.weeks is None else clock.weeks * gps_time.WEEK_S
        period_s = gps_time.WEEK_S if clock.weeks is None else _ROLLOVER_S
        for unit_s in (clock.unit_s, 1e-3, 1e3):  # tools give the same heading to both units
            if typical * unit_s <= gps_time.WEEK_S or unit_s == clock.unit_s:
                calendar_s = _nearest(weeks_s + numbers * unit_s, period_s, expected, gps_time.EPOCH_UNIX_S)
                yield _dated(calendar_s, "seconds of the week", clock.scale, expected)
        return
    for per_second in (1, 1e3, 1e6, 1e9) * (clock.scale != "boot"):
        if 5e8 < typical / per_second < 5e9 and (typical * clock.unit_s > 5e8 or per_second > 1):
            yield _dated(numbers / per_second, "Unix time", clock.scale or "utc", expected)
            since_1980_s = numbers / per_second + gps_time.EPOCH_UNIX_S
            yield _dated(
                since_1980_s, "seconds since 1980", "utc" if expected.scale == "utc" else "gps", expected
            )
            return
    if (compact := _as_14_digits(numbers, typical)) is not None and clock.scale != "boot":
        days_s = _days_s([f"{day:.0f}" for day in np.nan_to_num(compact // 1e6, nan=19700101)], "%Y%m%d")
        yield _dated(days_s + _of_compact_day_s(compact % 1e6), "dates", clock.scale, expected)
    elif clock.unit_s == 1 and 36000 < typical < 73000 and np.ptp(numbers) < 1:
        calendar_s = (numbers - _SPREADSHEET_DAYS_AT_1970) * DAY_S
        yield _dated(calendar_s, "a spreadsheet's days", clock.scale, expected)
    else:
        counted = Reading(seconds, f"time since {'boot' if clock.scale == 'boot' else 'the run began'}", 0)
        yield counted
        if expected.start and clock.scale != "boot" and not covers(counted, expected):
            # Any number is some time of day, so one without a date must land on the run.
            readings = _of_day_or_week(clock, numbers, expected)
            yield from (each for each in readings if clock.dates or covers(each, expected))


def _as_14_digits(numbers: Real, typical: float) -> Real | None:
    """Compact dates as 20250614093000, also from those with no century or with milliseconds."""
    for scale, century in ((1, 0.0), (1e3, 0.0), (1, 2e13)):
        if 2.01e13 < typical / scale + century < 2.1e13 and 101 <= typical / scale // 1e6 % 1e4 <= 1231:
            return np.asarray(numbers / scale + century)
    return None


def _of_day_or_week(clock: Clock, numbers: Real, expected: Expected) -> Iterator[Reading]:
    seconds, of_day = numbers * clock.unit_s, {}
    if seconds.min() >= 0 and seconds.max() <= 2 * DAY_S:
        of_day["seconds of the day"] = seconds
    if (numbers < 240000).all() and (numbers % 100 < 60).all() and (numbers // 100 % 100 < 60).all():
        of_day["times of day"] = _of_compact_day_s(numbers)
    for text, since_midnight_s in of_day.items():
        if clock.dates is None:
            yield _dated(_nearest(since_midnight_s, DAY_S, expected), text, clock.scale, expected, 1)
        for days_s in _readings_of_days_s(clock.dates) if clock.dates else ():
            yield _dated(days_s + since_midnight_s, f"dates and {text}", clock.scale, expected)
    if clock.dates is None and seconds.min() >= 0 and seconds.max() <= gps_time.WEEK_S:
        calendar_s = _nearest(seconds, gps_time.WEEK_S, expected, gps_time.EPOCH_UNIX_S)
        if clock.scale in ("gps", "either") or seconds.min() > 2 * DAY_S:
            yield _dated(calendar_s, "seconds of the week", expected.scale or "gps", expected, 1)


def _of_compact_day_s(numbers: Real) -> Real:
    """93000.5 is half a second after half past nine."""
    return np.asarray(numbers // 1e4 * 3600 + numbers // 100 % 100 * 60 + numbers % 100)


def _days_s(dates: list[str], form: str) -> Real:
    """Raises `TrackFileError` if they do not have this form."""
    try:
        days_s = {text: datetime.strptime(text, form).replace(tzinfo=UTC).timestamp() for text in set(dates)}
    except ValueError as error:
        raise TrackFileError(f"its dates cannot be read: {error}") from error
    return np.array([days_s[text] for text in dates])


def _readings_of_days_s(dates: list[str]) -> Iterator[Real]:
    digits = ["".join(part.zfill(2) for part in re.findall(r"\d+", text)).zfill(6) for text in dates]
    for form in ("%Y%m%d", "%d%m%Y", "%m%d%Y") if len(digits[0]) > 6 else ("%d%m%y", "%y%m%d", "%m%d%y"):
        with suppress(TrackFileError):
            yield _days_s(digits, form)


def _of_texts(clock: Clock, places: list[str], expected: Expected) -> Iterator[Reading]:
    texts = [_SAYS_GPS.sub("", text) for text in clock.values]
    clock = replace(clock, scale="gps") if texts != clock.values and not expected.scale else clock
    of_day = all(_TIME_OF_DAY.fullmatch(text) for text in texts)
    failures = []
    for order in (orders := [{}] if of_day else _date_orders(texts[0])):
        try:
            calendar_s, zoned = _unix_s(texts, places, order)  # with no date, they fall on 1 January 1970
        except TrackFileError as error:
            failures.append(error)
            continue
        if of_day:
            yield Reading(np.unwrap(calendar_s, period=DAY_S), "time since the run began", 0)
        if expected.start or not of_day:
            scale = "utc" if zoned and clock.scale != "gps" else clock.scale
            text = ("times of day" if of_day else "dates") + " in UTC, since they name no zone" * (
                scale in ("", "either")
            )
            yield _dated(
                _nearest(calendar_s, DAY_S, expected) if of_day else calendar_s,
                text,
                scale,
                expected,
                2 - of_day,
            )
            if not of_day and covers(
                rolled := _dated(calendar_s + _ROLLOVER_S, "dates 1024 weeks old", scale, expected), expected
            ):
                yield rolled
    if len(failures) == len(orders):
        raise failures[0]


def _date_orders(sample: str) -> list[dict[str, bool]]:
    if re.match(r"\d{4}", sample):
        return [{"yearfirst": True}]
    return [{"dayfirst": True}, {"dayfirst": False}, {"yearfirst": True}]


def _unix_s(texts: list[str], places: list[str], order: dict[str, bool]) -> tuple[Real, bool]:
    moments = []
    for place, text in zip(places, texts, strict=True):
        try:
            moments.append(read_moment(text, order))
        except ValueError as error:
            raise TrackFileError(f'{place}: time "{text}" {error}') from error
    unix_s = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
    return np.array(unix_s), all(moment.tzinfo for moment in moments)


def read_moment(text: str, order: dict[str, bool]) -> datetime:
    """Raises `ValueError` with the rest of a sentence."""
    if not _WITH_SECONDS.search(text):
        raise ValueError("is not a time with hours, minutes and seconds, such as 2025-06-01T12:30:05Z")
    if days := re.match(r"(\d{5})(?:[.,]0*)? ", text):  # a spreadsheet's date, shown as a number
        text = (
            f"{date(1970, 1, 1) + timedelta(int(days[1]) - _SPREADSHEET_DAYS_AT_1970)} {text[days.end() :]}"
        )
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r"^(\d{8})[ _-]?(?=\d{6})", r"\1T", text))
    # dateutil would read UTC+2 in the POSIX way, as two hours behind.
    text = re.sub(r"(?:UTC|GMT)\s*(?=[+-]\d)", "", text)
    text = re.sub(r"^(\d{4})[:年](\d\d?)[:月](\d\d?)日?", r"\1-\2-\3", text)
    try:
        moment: datetime = parser.parse(text, default=datetime(1970, 1, 1), tzinfos=_zone, **order)
    except (parser.ParserError, OverflowError):
        raise ValueError("is not a date and time that can be read, such as 2025-06-01T12:30:05Z") from None
    return moment


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError(f"names the zone {name}, which is not unique: write its offset, such as +02:00")
    return offset_s
