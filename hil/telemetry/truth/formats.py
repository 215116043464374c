"""Picks the reader for a file by what is in it, whatever its name."""

from collections.abc import Mapping
from pathlib import Path

from hil.telemetry.autopilot_logs import kind_of
from hil.telemetry.truth.autopilot_track import read_autopilot_log
from hil.telemetry.truth.csv_track import read_csv
from hil.telemetry.truth.fixes import Fixes, read_text
from hil.telemetry.truth.nmea_track import is_nmea, read_nmea
from hil.telemetry.truth.rtklib_track import is_rtklib, read_rtklib
from hil.telemetry.truth.tool_tables import ordinary
from hil.telemetry.truth.xml_track import read_xml


def read_fixes(path: Path, columns: Mapping[str, str], system: int | None) -> Fixes:
    """`columns` count only for a table, and `system` only for a tlog."""
    if kind := kind_of(path):
        return read_autopilot_log(path, kind, system)
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return read_xml(text)
    if is_rtklib(text):
        return read_rtklib(text)
    return (
        read_nmea(text) if is_nmea(text) and not columns else read_csv(ordinary(text, bool(columns)), columns)
    )
