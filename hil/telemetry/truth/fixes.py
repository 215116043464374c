"""What the readers of GPS files hand on, and the decoding that they share."""

from dataclasses import dataclass, field
from pathlib import Path

from firmware_bridge.arrays import Real
from hil.files import first_bytes, wide_encoding

MAX_BYTES = 2**27


@dataclass(frozen=True)
class Fixes:
    """A track as its file has it. Times stay text, since only the run's date can settle some spellings."""

    places: list[str]  # where each fix is in the file, such as "line 7"
    times: list[str]
    horizontal: Real  # (n, 2): latitude and longitude in degrees if `geographic`, else east and north in m
    heights_m: Real  # (n,), NaN where there is none
    geographic: bool
    time_unit_s: float = 1.0  # of times that are plain numbers
    notes: list[str] = field(default_factory=list)


class TrackFileError(Exception):
    """Says what is wrong; the caller adds the file's name."""


def read_text(path: Path) -> str:
    data = first_bytes(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TrackFileError(f"it is larger than {MAX_BYTES >> 20} MiB: cut it to the time of the run")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise TrackFileError("it is a spreadsheet or an archive: save the track as CSV or GPX")
    text = _decode(data).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if not text.strip():
        raise TrackFileError("it is empty")
    if "\0" in text:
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
