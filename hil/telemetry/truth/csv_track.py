"""Reads a track from a table, as loggers, phones and spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, product

import numpy as np

from firmware_bridge.arrays import Real
from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Clock, Datum, Fixes, TimeScale, TrackFileError
from hil.telemetry.truth.headings import VERTICALS, Column, Layout, find_columns
from hil.telemetry.truth.numbers import decimal_marks, is_blank, is_number, read_degrees, read_number, tidy

Row = tuple[int, list[str]]  # the line's number, and its cells
_SEPARATORS = ",;\t| "
_COMMENTS = ("#", "//", "%")
_HEADER_WITHIN_ROWS = 400  # an ArduPilot log first names some 200 kinds of record
# Whole numbers beyond this, in place of degrees, are degrees × 10⁷. The heights are then millimetres.
_SCALED_DEGREES = 1e4


def read_csv(text: str, chosen: Mapping[str, str]) -> Fixes:
    separator, headings, layout, rows = _find_table(text, chosen)
    columns, rows = layout.columns, _of_one_receiver(rows, headings)
    geographic = "lat" in columns
    pair = [columns[role] for role in (("lat", "lon") if geographic else ("east", "north"))]
    clock = next(filter(None, (columns.get("tow"), *layout.times, columns.get("date"))))
    usable = _rows_with_a_fix(rows, headings, [clock, *pair])
    cells = _Cells(usable, layout, separator)
    scaled = geographic and pair[0].unit == 1 and cells.are_scaled_degrees(pair)
    roles = ("lat", "lon") if geographic else ("east", "north")
    pair = [replace(column, unit=1e-7) for column in pair] if scaled else pair
    horizontal = np.array([cells.values(*each) for each in zip(pair, roles, strict=True)]).T
    notes = [f"{len(rows) - len(usable)} rows without a fix were passed over."] * (len(usable) < len(rows))
    notes += ["Its places are read as degrees × 10⁷, and heights with no unit as millimetres."] * scaled
    if not geographic and "x" in pair[0].words:
        notes.append(f'"{pair[0].heading}" is taken as east, and "{pair[1].heading}" as north.')
    vertical = next((role for role in VERTICALS if role in columns), "up")
    heights_m = cells.lengths_m(columns.get(vertical), scaled) * (-1 if vertical == "down" else 1)
    # Android's GnssLogger gives heights above the ellipsoid, and does not say so.
    from_android = {"Provider", "AltitudeMeters"} <= {*headings}
    datum: Datum = "ellipsoid" if vertical == "ellipsoid" or from_android else "sea"
    accuracy = columns.get("accuracy")
    if (
        accuracy and "eph" in accuracy.words and cells.are_whole(accuracy)
    ):  # MAVLink's is a dilution, not a length
        accuracy = None
    return Fixes(
        [f"line {line}" for line, _ in usable],
        _clocks(cells, layout, headings),
        horizontal,
        heights_m,
        geographic,
        cells.lengths_m(accuracy, scaled, optional=True),
        _qualities(cells, columns),
        datum,
        notes,
    )


def _clocks(cells: "_Cells", layout: Layout, headings: list[str]) -> list[Clock]:
    columns, clocks = layout.columns, []
    weeks = cells.values(columns["week"], "week") if "week" in columns else None
    if tow := columns.get("tow"):
        clocks.append(Clock(cells.values(tow, "tow"), "gps", name=tow.heading, of_week=True, weeks=weeks))
    dates = cells.texts(columns["date"]) if "date" in columns and layout.times else None
    for column in layout.times or ([] if clocks else [columns["date"]]):
        texts, scale = cells.texts(column), _scale(column)
        if not all(texts) and column is not layout.times[0]:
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
    return clocks


def _scale(column: Column) -> TimeScale:
    if column.words & {"utc", "gmt", "unix", "posix"}:
        return "utc"
    if "boot" in column.words or column.heading.endswith("TimeUS"):
        return "boot"
    return "gps" if "gpst" in column.words else "either" if "gps" in column.words else ""


def _qualities(cells: "_Cells", columns: dict[str, Column]) -> list[str]:
    column, kinds = columns.get("quality"), dict[int, str]()
    if column is None:
        return [""] * len(cells)
    if "type" in column.words or ("status" in column.words and "week" in columns):
        kinds = quality.MAVLINK
    elif "q" in column.words:
        kinds = quality.RTKLIB
    elif {"fix", "quality"} <= column.words:
        kinds = quality.NMEA
    return [kinds.get(int(text), "") if text.isdecimal() else "" for text in cells.texts(column)]


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(tidied := [tidy(cell) for cell in cells]):
                yield reader.line_num, tidied
    except csv.Error as error:
        raise TrackFileError(f"line {reader.line_num} is not CSV: {error}") from error


def _find_table(text: str, chosen: Mapping[str, str]) -> tuple[str, list[str], Layout, list[Row]]:
    numbered = bool(chosen) and all(value.isdecimal() for value in chosen.values())
    # Degrees come first, since a log with several kinds of record has an x and a y in most of them.
    for role, separator in product(("lat", "east"), _SEPARATORS):
        rows = _rows(text, separator)
        for line, cells in islice(rows, _HEADER_WITHIN_ROWS):
            if cells[0] == "FMT" and cells[3:4] != ["GPS"]:
                continue
            # ArduPilot's text log declares each kind of record so.
            cells = [cells[3], *cells[5:]] if cells[0] == "FMT" else cells
            if separator == " " and cells[0] in _COMMENTS and len(cells) > _width_after(text, line):
                cells = cells[1:]  # the mark of a comment, as numpy writes it, and no column's heading
            if (layout := find_columns(cells, chosen)) and role in layout.columns:
                named = (*layout.columns.values(), *layout.times)
                if numbered and all(_starts_as_data(cells[column.index]) for column in named):
                    return separator, [""] * len(cells), layout, [(line, cells), *rows]
                return separator, cells, layout, _of_one_kind(rows, cells[0].lstrip("# "))
    first_line = text.strip().partition("\n")[0][:80]
    raise TrackFileError(
        f'no row names a time with latitude and longitude, or east and north (it begins "{first_line}"): '
        "add headings, or number the columns, as in --truth-column time=1 --truth-column lat=2 ..."
    )


def _width_after(text: str, line: int) -> int:
    """Of the first row of numbers after this line, in a table with spaces between its cells."""
    rows = islice(_rows(text, " "), _HEADER_WITHIN_ROWS)
    return next((len(cells) for number, cells in rows if number > line and _starts_as_data(cells[0])), 0)


def _of_one_kind(rows: Iterator[Row], kind: str) -> list[Row]:
    """In a log with several kinds of record, each row begins with its kind, and so does its header."""
    own, others = [], list[Row]()
    for row in rows:
        if row[1][0] == kind and any(map(_starts_as_data, row[1])):
            own.append(row)
            others.clear()
        elif not own:
            others.append(row)
    return own or others


def _of_one_receiver(rows: list[Row], headings: list[str]) -> list[Row]:
    """A phone also logs the places that its network gives, and an autopilot those of a second receiver."""
    for index, heading in enumerate(headings):
        if wanted := "gps" if heading.lower() == "provider" else "0" * (heading == "I" and "GWk" in headings):
            rows = [
                row for row in rows if [cell.lower() for cell in row[1][index : index + 1]] == [wanted]
            ] or rows
    return rows


def _starts_as_data(cell: str) -> bool:
    return bool(re.match(r"[NSEW]? ?[+-]?\.?\d", cell))


def _rows_with_a_fix(rows: list[Row], headings: list[str], columns: list[Column]) -> list[Row]:
    needed = [column.index for column in columns]
    usable = []
    for line, cells in rows:
        if cells[0].startswith(_COMMENTS):
            continue
        # Units, a repeated header, a total or a line of dashes has no digit where a time or place belongs.
        if len(cells) <= max(needed) or not all(re.search(r"\d", cells[index]) for index in needed):
            continue
        if any(cells[len(headings) :]):
            raise TrackFileError(
                f"line {line} has {len(cells)} values under {len(headings)} headings: "
                "if it has decimal commas, separate the values by semicolons"
            )
        usable.append((line, cells + [""] * (len(headings) - len(cells))))
    if not usable:
        raise TrackFileError("no row under its headings holds a time and a position")
    return usable


class _Cells:
    def __init__(self, rows: list[Row], layout: Layout, separator: str) -> None:
        self._rows = rows
        numeric = [column for role, column in layout.columns.items() if role not in ("date", "quality")]
        everything = [cell for column in (*numeric, *layout.times[:1]) for cell in self.texts(column)]
        self._file_marks = decimal_marks(everything)
        if not self._file_marks:
            # Three decimals throughout. A comma is a decimal one only where it is not the separator.
            commas = any("," in cell for cell in everything if is_number(cell))
            self._file_marks = {"."} if not commas else {","} if separator != "," else set()

    def __len__(self) -> int:
        return len(self._rows)

    def texts(self, column: Column) -> list[str]:
        """Without the m that a length may have after it."""
        texts = [cells[column.index] for _, cells in self._rows]
        return [re.sub(r"(?<=\d) ?m$", "", text) for text in texts] if column.unit == 1 else texts

    def are_whole(self, column: Column) -> bool:
        return all(re.fullmatch(r"[+-]?\d*", text) for text in self.texts(column))

    def are_scaled_degrees(self, pair: list[Column]) -> bool:
        texts = (text for column in pair for text in self.texts(column))
        return all(map(self.are_whole, pair)) and any(abs(float(text)) > _SCALED_DEGREES for text in texts)

    def lengths_m(self, column: Column | None, scaled: bool, optional: bool = False) -> Real:
        """With `scaled` degrees, whole numbers are millimetres. An `optional` column may hold anything."""
        if column is None or (optional and not all(is_number(t) or is_blank(t) for t in self.texts(column))):
            return np.full(len(self._rows), math.nan)
        in_mm = scaled and column.unit == 1 and "m" not in column.words and self.are_whole(column)
        return self.values(column, "accuracy" if optional else "height") / (1e3 if in_mm else 1)

    def values(self, column: Column, role: str) -> Real:
        """In seconds, metres or degrees."""
        cells = self.texts(column)
        marks = decimal_marks(cells) or self._file_marks
        mark = next(iter(marks)) if len(marks) == 1 else None
        values = []
        for (line, _), cell in zip(self._rows, cells, strict=True):
            try:
                if is_blank(cell):
                    values.append(math.nan)
                elif role in ("lat", "lon") and column.unit == 1:
                    values.append(read_degrees(cell, "NS" if role == "lat" else "EW"))
                else:
                    values.append(read_number(cell, mark) * column.unit)
            except ValueError as error:
                raise TrackFileError(f'line {line}: {role} "{cell}" {error}') from error
        return np.array(values)
