"""The numbers in a table's columns, whichever decimal mark it has."""

import math
import re

import numpy as np

from firmware_bridge.arrays import Real
from hil.telemetry.truth.fixes import TrackFileError
from hil.telemetry.truth.headings import Column, Layout
from hil.telemetry.truth.numbers import decimal_marks, is_blank, is_number, read_degrees, read_number

Row = tuple[int, list[str]]  # the line's number, and its cells
# Whole numbers beyond this, in place of degrees, are degrees × 10⁷.
_SCALED_DEGREES = 1e4


class Cells:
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
        return all(re.fullmatch(r"[+-]?\d*(\.0)?", text) for text in self.texts(column))

    def are_scaled_degrees(self, pair: list[Column]) -> bool:
        texts = (text for column in pair for text in self.texts(column))
        return all(map(self.are_whole, pair)) and any(abs(float(text)) > _SCALED_DEGREES for text in texts)

    def may_be_mm(self, column: Column | None) -> bool:
        return column is not None and column.unit == 1 and "m" not in column.words and self.are_whole(column)

    def lengths_m(self, column: Column | None, optional: bool = False) -> Real:
        """An `optional` column may hold anything."""
        if column is None or (optional and not all(is_number(t) or is_blank(t) for t in self.texts(column))):
            return np.full(len(self._rows), math.nan)
        return self.values(column, "accuracy" if optional else "height")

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
