"""What the readers of GPS files hand on, and the decoding that they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from firmware_bridge.arrays import Real
from hil.files import first_bytes, kml_in, wide_encoding

MAX_BYTES = 2**27
# What a file says of its times: nothing; UTC; GPS time; "GPS time", which is said of both; time since boot.
TimeScale = Literal["", "utc", "gps", "either", "boot"]
# What its heights count from.
Datum = Literal["sea", "ellipsoid", "ground"]


@dataclass(frozen=True)
class Clock:
    """One column of times. They stay as written, since only the run's date settles some spellings."""

    values: list[str] | Real
    scale: TimeScale = ""
    unit_s: float = 1.0  # of plain numbers
    name: str = ""
    of_week: bool = False  # the numbers count from the start of a GPS week
    weeks: Real | None = None
    dates: list[str] | None = None  # the numbers are times of these days


@dataclass(frozen=True)
class Fixes:
    """A track as its file has it."""

    places: list[str]  # where each fix is in the file, such as "line 7"
    clocks: list[Clock]  # the likeliest first
    horizontal: Real  # (n, 2): latitude and longitude in degrees if `geographic`, else east and north in m
    heights_m: Real  # (n,), NaN where there is none
    geographic: bool
    accuracies_m: Real  # (n,): the rms level error that the receiver claims, or NaN
    qualities: list[str]  # as `hil.telemetry.truth.quality` names them, or empty
    datum: Datum = "sea"
    notes: list[str] = field(default_factory=list)
    maybe_mm: bool = False  # its heights are whole numbers with no unit


class Fix(NamedTuple):
    """One place in degrees, for the readers that go point by point."""

    place: str
    latitude_deg: float
    longitude_deg: float
    height_m: float = math.nan
    accuracy_m: float = math.nan
    quality: str = ""


def fixes_of(points: Sequence[Fix], clock: Clock, notes: list[str], datum: Datum = "sea") -> Fixes:
    table = np.array([point[1:5] for point in points], float).reshape(-1, 4)
    places, qualities = [point.place for point in points], [point.quality for point in points]
    return Fixes(places, [clock], table[:, :2], table[:, 2], True, table[:, 3], qualities, datum, notes)


class TrackFileError(Exception):
    """Says what is wrong; the caller adds the file's name."""


def read_text(path: Path) -> str:
    data = first_bytes(path, MAX_BYTES + 1)
    if data.startswith(b"PK\x03\x04") and (kml := kml_in(data, MAX_BYTES + 1)) is not None:
        data = kml
    if len(data) > MAX_BYTES:
        raise TrackFileError(f"it is larger than {MAX_BYTES >> 20} MiB: cut it to the time of the run")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise TrackFileError("it is a spreadsheet or an archive: save the track as CSV or GPX")
    text = _decode(data).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if not text.strip():
        raise TrackFileError("it is empty")
    # A receiver's own binary messages may lie between its NMEA sentences.
    if "\0" in text and "GGA," not in text:
        raise TrackFileError("it is not text: save the track as CSV or GPX")
    return text


def _decode(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only leave a heading unrecognised.
        return data.decode("cp1252", "replace")
