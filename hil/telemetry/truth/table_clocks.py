"""The columns of a table that hold times."""

import re

import numpy as np

from hil.telemetry.autopilot_logs import dated_s
from hil.telemetry.truth.fixes import Clock, TimeScale
from hil.telemetry.truth.headings import Column, Layout
from hil.telemetry.truth.numbers import is_number
from hil.telemetry.truth.table_cells import Cells


def clocks_of(cells: Cells, layout: Layout, headings: list[str]) -> list[Clock]:
    columns, clocks = layout.columns, []
    weeks = cells.values(columns["week"], "week") if "week" in columns else None
    if tow := columns.get("tow"):
        clocks.append(Clock(cells.values(tow, "tow"), "gps", name=tow.heading, of_week=True, weeks=weeks))
    dates = cells.texts(columns["date"]) if "date" in columns and layout.times else None
    for column in layout.times or ([] if clocks else [columns["date"]]):
        texts, scale = cells.texts(column), _scale(column)
        if not all(texts) and column is not layout.times[0]:
            continue
        if all(re.fullmatch(r"\d{4}[: ]\d{1,6}(\.\d*)?", text) for text in texts):  # week and seconds
            week, seconds = np.array([re.split("[: ]", text) for text in texts], float).T
            clocks.append(Clock(seconds, "gps", name=column.heading, of_week=True, weeks=week))
            continue
        if not all(map(is_number, texts)):
            if dates and all(re.match(r"\d\d?:", text) for text in texts):
                texts = [f"{date} {time}" for date, time in zip(dates, texts, strict=True)]
            clocks.append(Clock(texts, scale, name=column.heading))
            continue
        numbers, unit_s = cells.values(column, "time") / column.unit, column.unit
        if column.heading == "timestamp" and {"time_utc_usec", "timestamp_sample"} & {*headings}:  # PX4's
            scale, unit_s = "boot", 1e-6
        of_week = weeks is not None and not tow and scale in ("gps", "either")
        clocks.append(
            Clock(numbers, "gps" if of_week else scale, unit_s, column.heading, of_week, weeks, dates)
        )
    if any(heading.startswith(("GLOBAL_POSITION_INT.", "GPS_RAW_INT.")) for heading in headings):
        # A tlog's `timestamp` is the ground station's.
        return _by_autopilot(cells, headings) + sorted(clocks, key=lambda each: each.name == "timestamp")
    return clocks


def _by_autopilot(cells: Cells, headings: list[str]) -> list[Clock]:
    names = ("GLOBAL_POSITION_INT.time_boot_ms", "SYSTEM_TIME.time_boot_ms", "SYSTEM_TIME.time_unix_usec")
    if not {*names} <= {*headings}:
        return []
    columns = (Column(headings.index(name), name, 1e-3, frozenset()) for name in names)
    boot_s, known_s, unix_ms = (cells.values(column, "time") for column in columns)
    unix_s = dated_s(boot_s, known_s, unix_ms / 1e3)
    return [] if unix_s is None else [Clock(unix_s, "utc", name=names[2])]


def _scale(column: Column) -> TimeScale:
    if column.words & {"utc", "gmt", "unix", "posix"}:
        return "utc"
    if "boot" in column.words or column.heading.endswith("TimeUS"):
        return "boot"
    return "gps" if "gpst" in column.words else "either" if "gps" in column.words else ""
