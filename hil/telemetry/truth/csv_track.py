"""Reads a track from a table, as loggers, phones and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, product

import numpy as np

from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Datum, Fixes, TrackFileError
from hil.telemetry.truth.headings import VERTICALS, Column, Layout, find_columns
from hil.telemetry.truth.numbers import tidy
from hil.telemetry.truth.table_cells import Cells, Row
from hil.telemetry.truth.table_clocks import clocks_of

_SEPARATORS = ",;\t| "
_COMMENTS = ("#", "//", "%")
_HEADER_WITHIN_ROWS = 400  # an ArduPilot log first names some 200 kinds of record
_HIGHEST_M = 9000.0  # a receiver that gives more counts in millimetres
# Android's GnssLogger and ROS's NavSatFix give heights above the ellipsoid, and do not say so.
_ON_THE_ELLIPSOID = ({"provider", "altitudemeters"}, {"fieldstatusstatus", "fieldaltitude"})
_UNIT_CELL = re.compile(r"[(\[]?(|deg|°|m|mm|cm|km|ft|feet|s|ms|us|utc|gpst)[)\]]?", re.IGNORECASE)


def read_csv(text: str, chosen: Mapping[str, str]) -> Fixes:
    separator, headings, layout, rows = _find_table(text, chosen)
    columns, rows = layout.columns, _of_one_receiver(rows, headings)
    geographic = "lat" in columns
    pair = [columns[role] for role in (("lat", "lon") if geographic else ("east", "north"))]
    clock = next(filter(None, (columns.get("tow"), *layout.times, columns.get("date"))))
    usable = _rows_with_a_fix(rows, headings, [clock, *pair])
    cells = Cells(usable, layout, separator)
    scaled = geographic and pair[0].unit in (1, 1e-7) and cells.are_scaled_degrees(pair)
    roles = ("lat", "lon") if geographic else ("east", "north")
    pair = [replace(column, unit=1e-7) for column in pair] if scaled else pair
    horizontal = np.array([cells.values(*each) for each in zip(pair, roles, strict=True)]).T
    notes = [f"{len(rows) - len(usable)} rows without a fix were passed over."] * (len(usable) < len(rows))
    notes += ["Its places are read as degrees × 10⁷."] * scaled
    if not geographic and "x" in pair[0].words:
        notes.append(f'"{pair[0].heading}" is taken as east, and "{pair[1].heading}" as north.')
    vertical = next((role for role in VERTICALS if role in columns), "up")
    heights_m = cells.lengths_m(columns.get(vertical)) * (-1 if vertical == "down" else 1)
    plain = {re.sub(r"[\W_]", "", heading.lower()) for heading in headings}
    unsaid = any(known <= plain for known in _ON_THE_ELLIPSOID)
    datum: Datum = "ellipsoid" if vertical == "ellipsoid" or unsaid else "sea"
    accuracy = columns.get("accuracy")
    if accuracy and "eph" in accuracy.words and cells.are_whole(accuracy):
        accuracy = None  # MAVLink's is a dilution, not a length
    in_mm = scaled or np.median(np.nan_to_num(heights_m)) > _HIGHEST_M
    clocks = clocks_of(cells, layout, headings)
    if re.search(r"\bGPST\b", "\n".join(text.split("\n", usable[0][0] - 1)[:-1])):  # anywhere above the rows
        clocks = [replace(each, scale="gps") if each.scale in ("", "either") else each for each in clocks]
    return Fixes(
        [f"line {line}" for line, _ in usable],
        clocks,
        horizontal,
        heights_m,
        geographic,
        cells.lengths_m(accuracy, optional=True) / (1e3 if in_mm and cells.may_be_mm(accuracy) else 1),
        _qualities(cells, columns),
        datum,
        notes,
        cells.may_be_mm(columns.get(vertical)),
    )


def _qualities(cells: Cells, columns: dict[str, Column]) -> list[str]:
    column, kinds = columns.get("quality"), dict[int, str]()
    if column is None:
        return [""] * len(cells)
    if "type" in column.words or ("status" in column.words and "week" in columns):
        kinds = quality.MAVLINK
    elif "q" in column.words:
        kinds = quality.RTKLIB
    elif {"fix", "quality"} <= column.words:
        kinds = quality.NMEA
    elif column.words == {"fix"} and any(text != "0" for text in cells.texts(column)):
        kinds = {0: quality.NONE}  # on which all conventions agree
    texts = cells.texts(column)
    return [
        kinds.get(int(text), "") if text.isdecimal() else quality.WORDS.get(text.lower(), "")
        for text in texts
    ]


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
                below = _of_one_kind(rows, cells[0].lstrip("# "))
                return separator, cells, _with_units(cells, below, chosen) or layout, below
    first_line = text.strip().partition("\n")[0][:80]
    raise TrackFileError(
        f'no row names a time with latitude and longitude, or east and north (it begins "{first_line}"): '
        "add headings, or number the columns, as in --truth-column time=1 --truth-column lat=2 ..."
    )


def _with_units(headings: list[str], rows: list[Row], chosen: Mapping[str, str]) -> Layout | None:
    """The layout, if the first row holds each column's unit."""
    units = rows[0][1] if rows else []
    if len(units) != len(headings) or not all(map(str.isdecimal, chosen.values())):
        return None
    known = [unit if _UNIT_CELL.fullmatch(unit) else "" for unit in units]
    whole = [f"{heading} {unit}".strip() for heading, unit in zip(headings, known, strict=True)]
    return find_columns(whole, chosen) if any(known) and not any(map(_starts_as_data, units)) else None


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
