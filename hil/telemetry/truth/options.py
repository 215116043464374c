"""Reads the options that go with --truth, as people type them."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Literal

from firmware_bridge.errors import InputError
from hil.telemetry.truth.headings import ROLES
from hil.telemetry.truth.numbers import read_degrees, read_number, tidy


def read_origin(text: str) -> tuple[float, ...]:
    # Where semicolons or spaces separate the values, a comma may be a decimal one.
    separator = ";" if ";" in text else "," if "." in text or " " not in text.strip() else r",?\s+"
    parts = [tidy(part) for part in re.split(separator, text.strip(" ()[]"))]
    try:
        latitude, longitude, *heights = parts
        if len(heights) <= 1:
            height = (read_number(part, ".") for part in heights)
            return (read_degrees(latitude, "NS"), read_degrees(longitude, "EW"), *height)
    except ValueError:
        pass
    raise InputError(
        f"--origin {text}: write latitude, longitude and perhaps height, as in 47.3977,8.5456,488"
    )


def read_start(text: str) -> datetime:
    try:
        if ":" in text:
            moment = datetime.fromisoformat(text.strip().upper())
            return moment.replace(tzinfo=moment.tzinfo or UTC)
    except ValueError:
        pass
    raise InputError(
        f"--start-time {text}: write it as 2025-06-01T12:30:05Z, or with an offset such as +02:00"
    )


def read_columns(options: list[str]) -> dict[str, str]:
    columns = {}
    for option in options:
        role, _, heading = (part.strip() for part in option.partition("="))
        if role.lower() not in ROLES or not heading:
            raise InputError(f"--truth-column {option}: write ROLE=HEADING; the roles are {', '.join(ROLES)}")
        columns[role.lower()] = heading
    return columns


def read_offset(text: str) -> dict[str, Any]:
    """The fields of a `TruthSource` that --truth-offset sets."""
    if text.strip().lower() == "auto":
        return {"fit_offset": True}
    with suppress(ValueError):
        if abs(offset_s := float(text)) <= 1e12:
            return {"offset_s": offset_s}
    raise InputError(f"--truth-offset {text}: allowed are auto, and finite numbers up to ±1e+12")


def read_time_scale(text: str) -> Literal["", "utc", "gps"]:
    scales: dict[str, Literal["", "utc", "gps"]] = {"": "", "utc": "utc", "gps": "gps", "gpst": "gps"}
    if text.lower() not in scales:
        raise InputError(f"--truth-time {text}: allowed are utc and gps")
    return scales[text.lower()]
