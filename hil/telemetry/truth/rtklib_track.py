"""Reads an RTKLIB solution, as RTKPOST and Emlid's receivers write it, with or without its header."""

import math
import re
from collections.abc import Callable

import numpy as np
import pymap3d

from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Clock, Datum, Fix, Fixes, TimeScale, TrackFileError, fixes_of

_NUMBER = r"[-+]?\d+(?:\.\d*)?"
# A date and time, or a week and its seconds; three coordinates or more; quality, satellites and deviations.
_ROW = re.compile(
    rf"^ *(\d{{4}}/\d\d/\d\d \d\d:\d\d:[\d.]+|\d{{4}}[ ,;\t]+\d{{1,6}}(?:\.\d+)?)"
    rf"((?:[ ,;\t]+{_NUMBER}){{5,}})[ ,;\t]*$",
    re.MULTILINE,
)
_HEADINGS = re.compile(
    r"^(?:%|(?=.*\bQ\W+ns\b))\s*(GPST|UTC|JST)[ ,;\t]+(latitude|x-ecef|e-baseline)(\(d')?", re.MULTILINE
)
_WHOLE_ROW = 13  # numbers after the time, without velocities
_Place = Callable[[list[float]], tuple[float, float, float]]


def is_rtklib(text: str) -> bool:
    start = text[: 2**16]
    if _HEADINGS.search(start):
        return True
    return _size_of_place(start) > 0


def _size_of_place(text: str) -> int:
    """3, or 7 with minutes and seconds, by where quality and satellites stand; 0 if it is another table."""
    # A capture of a stream may begin within a row.
    row = _ROW.search("\n".join(text[: 2**12].lstrip("\n").split("\n")[:2]))
    cells = re.findall(_NUMBER, row[2]) if row else []
    sizes = (size for size in (7, 3) if len(cells) >= _WHOLE_ROW + size - 3)
    return next(
        (
            size
            for size in sizes
            if all(map(str.isdecimal, cells[size : size + 2])) and "." in cells[size - 1]
        ),
        0,
    )


def read_rtklib(text: str) -> Fixes:
    headings = _HEADINGS.search(text)
    system, kind, in_minutes = headings.groups() if headings else ("GPST", "", _size_of_place(text) == 7)
    notes = (
        [] if headings else ["It has no header, and is taken as RTKLIB writes by default: see --truth-time."]
    )
    times, fixes, size, line, at = [], [], 7 if in_minutes else 3, 1, 0
    place_of = _reader(kind, bool(in_minutes), text)
    for row in _ROW.finditer(text):
        line, at = line + text.count("\n", at, row.start()), row.start()
        numbers = [float(cell) for cell in re.findall(_NUMBER, row[2])]
        if len(numbers) < size + 2:
            continue
        deviations_m = numbers[size + 2 : size + 4]
        error_m = math.hypot(*deviations_m) if len(deviations_m) == 2 else math.nan
        fixes.append(
            Fix(f"line {line}", *place_of(numbers), error_m, quality.RTKLIB.get(int(numbers[size]), ""))
        )
        times.append(row[1])
    if not fixes:
        raise TrackFileError("it is an RTKLIB file, but holds no solution")
    datum: Datum = "sea" if re.search(r"^%.*height=.*/geodetic", text[: 2**16], re.MULTILINE) else "ellipsoid"
    return fixes_of(fixes, _clock(times, system), notes, datum)


def _reader(kind: str, in_minutes: bool, text: str) -> _Place:
    """What makes latitude, longitude and height of a row's numbers."""
    if in_minutes:
        return lambda numbers: (_degrees(*numbers[:3]), _degrees(*numbers[3:6]), numbers[6])
    if kind == "e-baseline":
        line = re.search(r"^% ref pos\s*:(.*)", text, re.MULTILINE)
        base = [float(cell) for cell in re.findall(_NUMBER, line[1])] if line else []
        if len(base) not in (3, 7):
            raise TrackFileError(
                "it holds a baseline but not the base: save it as latitude, longitude, height"
            )
        origin = _reader("", len(base) == 7, "")(base)
        return lambda numbers: pymap3d.enu2geodetic(*numbers[:3], *origin)
    return lambda numbers: (
        pymap3d.ecef2geodetic(*numbers[:3])
        if math.hypot(*numbers[:3]) > 6e6
        else (numbers[0], numbers[1], numbers[2])
    )


def _degrees(whole: float, minutes: float, seconds: float) -> float:
    return math.copysign(abs(whole) + minutes / 60 + seconds / 3600, whole)


def _clock(times: list[str], system: str) -> Clock:
    scale: TimeScale = "gps" if system == "GPST" else "utc"
    if "/" in times[0]:
        return Clock([time.replace("/", "-") + "+09:00" * (system == "JST") for time in times], scale)
    weeks, seconds = np.array([re.split(r"[ ,;\t]+", time) for time in times], float).T
    return Clock(seconds - 9 * 3600 * (system == "JST"), scale, of_week=True, weeks=weeks)
