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
_WEEKS_IN_ROLLOVER = 1024


@dataclass(frozen=True)
class Expected:
    """When the run was, and what the user has said of the file's times."""

    start: datetime | None
    middle_s: float  # where the times are expected, on the run's clock
    scale: TimeScale = ""  # in place of the file's own
    shifted: bool = False  # an offset is given, or is to be fitted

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
    rank: int  # 0: counted from some start; 1: a time of day; 2: a date; 3: a date whose scale is certain
    gps: bool = False  # the leap seconds have been taken off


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
    return Reading(calendar_s - expected.start_s, text, rank + (scale == "utc"))


def _nearest(seconds: Real, period_s: float, expected: Expected, origin_s: float = 0.0) -> Real:
    """Times that repeat with this period since `origin_s`, in the period nearest to the run."""
    seconds = origin_s + np.unwrap(seconds, period=period_s)
    return np.asarray(
        seconds + period_s * np.round((expected.start_s + expected.middle_s - np.median(seconds)) / period_s)
    )


def _settled(clock: Clock, expected: Expected) -> TimeScale:
    """The scale of dates or times of day that name no zone."""
    if clock.scale == "either" and not expected.shifted:
        raise TrackFileError(
            f'"{clock.name}" may be GPS time or UTC, which are {gps_time.lead_s(expected.start_s):.0f} s '
            "apart: give --truth-time gps, or --truth-time utc"
        )
    return clock.scale


def _of_numbers(clock: Clock, expected: Expected) -> Iterator[Reading]:
    numbers = np.asarray(clock.values, float)
    seconds, typical = numbers * clock.unit_s, float(np.median(numbers))
    if clock.of_week:
        weeks, period_s = (
            (0.0, gps_time.WEEK_S)
            if clock.weeks is None
            else (clock.weeks, _WEEKS_IN_ROLLOVER * gps_time.WEEK_S)
        )
        calendar_s = _nearest(weeks * gps_time.WEEK_S + seconds, period_s, expected, gps_time.EPOCH_UNIX_S)
        yield _dated(calendar_s, "seconds of the week", clock.scale, expected)
        return
    for per_second in (1, 1e3, 1e6, 1e9) * (clock.scale != "boot"):
        if 5e8 < typical / per_second < 5e9 and (typical * clock.unit_s > 5e8 or per_second > 1):
            yield _dated(
                numbers / per_second, "Unix time", "gps" if clock.scale == "gps" else "utc", expected
            )
            since_1980_s = numbers / per_second + gps_time.EPOCH_UNIX_S
            yield _dated(
                since_1980_s, "seconds since 1980", "utc" if expected.scale == "utc" else "gps", expected
            )
            return
    if 1.98e13 < typical < 2.1e13 and clock.scale != "boot":  # 20250614093000
        days_s = _days_s([f"{day:.0f}" for day in numbers // 1e6], "%Y%m%d")
        yield _dated(days_s + _of_compact_day_s(numbers % 1e6), "dates", _settled(clock, expected), expected)
    elif clock.unit_s == 1 and 36000 < typical < 73000 and np.ptp(numbers) < 1:
        calendar_s = (numbers - _SPREADSHEET_DAYS_AT_1970) * DAY_S
        yield _dated(calendar_s, "a spreadsheet's days", _settled(clock, expected), expected)
    else:
        counted = Reading(seconds, f"time since {'boot' if clock.scale == 'boot' else 'the run began'}", 0)
        yield counted
        if expected.start and clock.scale != "boot" and not covers(counted, expected):
            yield from (
                each for each in _of_day_or_week(clock, numbers, expected) if _fits(each, clock, expected)
            )


def _fits(reading: Reading, clock: Clock, expected: Expected) -> bool:
    """Any number is some time of day, so one without a date must land on the run."""
    if not (clock.dates or covers(reading, expected)):
        return False
    if not reading.gps:
        _settled(clock, expected)
    return True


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
            scale = "utc" if zoned and clock.scale != "gps" else _settled(clock, expected)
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
