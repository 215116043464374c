"""Records from an autopilot's own log: ArduPilot's .BIN, PX4's .ulg, or a ground station's .tlog."""

import io
import math
import struct
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Real
from hil.files import first_bytes

MAX_LOG_BYTES = 2**29
LogKind = Literal["BIN", "ulg", "tlog"]
# Columns by field, for each kind of record that the log has. A field that it lacks is NaN.
Records = dict[str, dict[str, Real]]


class LogError(Exception):
    """Says what is wrong; the caller adds the file's name."""


def kind_of(path: Path) -> LogKind | None:
    """By the file's first bytes."""
    start = first_bytes(path, 9)
    if start.startswith(b"\xa3\x95"):
        return "BIN"
    if start.startswith(b"ULog"):
        return "ulg"
    # Each packet has the microseconds since 1970 before it.
    return (
        "tlog" if len(start) == 9 and start[0] == 0 and start[1] < 16 and start[8] in (0xFD, 0xFE) else None
    )


def read_records(path: Path, kind: LogKind, wanted: Mapping[str, Sequence[str]]) -> Records:
    """The `wanted` fields of each kind of record. Those of a tlog also have `system` and `logged_s`."""
    if path.stat().st_size > MAX_LOG_BYTES:
        raise LogError(f"it is larger than {MAX_LOG_BYTES >> 20} MiB: cut it to the time of the run")
    try:
        # The libraries print each damaged byte that they pass over.
        with redirect_stdout(_Sink()), redirect_stderr(_Sink()):
            return _from_ulog(path, wanted) if kind == "ulg" else _from_mavlink(path, kind, wanted)
    except (ValueError, TypeError, LookupError, AttributeError, NotImplementedError, struct.error) as error:
        raise LogError(f"it begins as a .{kind} log, but is damaged: {error}") from error


class _Sink(io.StringIO):
    def write(self, text: str) -> int:
        return len(text)


def _from_ulog(path: Path, wanted: Mapping[str, Sequence[str]]) -> Records:
    from pyulog import ULog

    with path.open("rb") as file:
        topics = [topic for topic in ULog(file, list(wanted)).data_list if topic.multi_id == 0]
    return {
        topic.name: {
            name: np.array(topic.data.get(name, np.full(len(topic.data["timestamp"]), np.nan)), float)
            for name in wanted[topic.name]
        }
        for topic in topics
    }


def _from_mavlink(path: Path, kind: LogKind, wanted: Mapping[str, Sequence[str]]) -> Records:
    from pymavlink import DFReader, mavutil

    # The classes are named, since `mavlink_connection` takes some names for addresses or programs.
    log: Any = DFReader.DFReader_binary(str(path)) if kind == "BIN" else mavutil.mavmmaplog(str(path))
    extra = ("system", "logged_s") if kind == "tlog" else ()
    rows: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    try:
        while record := log.recv_match(type=set(wanted)):
            name = record.get_type()
            rows[name].extend(getattr(record, field, math.nan) for field in wanted[name])
            if extra:
                rows[name].extend((record.get_srcSystem(), record._timestamp))
    finally:
        log.close()
    return {
        name: dict(
            zip(fields := (*wanted[name], *extra), np.reshape(values, (-1, len(fields))).T, strict=True)
        )
        for name, values in rows.items()
    }


def rows_where(columns: dict[str, Real], kept: Any) -> dict[str, Real]:
    return {name: column[kept] for name, column in columns.items()}


def of_one_system(records: Records, name: str, system: int | None, option: str) -> Records:
    """A tlog's records from the one vehicle that sends `name`. `option` is how the user can choose one."""
    senders = np.unique(records[name]["system"]).astype(int).tolist()
    if (system is None and len(senders) > 1) or system not in (None, *senders):
        raise LogError(f"it holds the systems {', '.join(map(str, senders))}: choose one with {option}")
    own = {key: rows_where(each, each["system"] == (system or senders[0])) for key, each in records.items()}
    return {key: each for key, each in own.items() if len(each["system"])}


def dated_s(boot_s: Real, known_boot_s: Real, known_s: Real) -> Real | None:
    """Times since boot on another clock, which some records have beside them. None if that was never set."""
    was_set = known_s > 5e8
    if not was_set.any():
        return None
    return np.asarray(boot_s + np.interp(boot_s, known_boot_s[was_set], (known_s - known_boot_s)[was_set]))


def tlog_unix_s(records: Records, name: str) -> tuple[Real, bool]:
    """The times of a tlog's records, and whether they are the autopilot's own or only the recorder's."""
    own, clock = records[name], records.get("SYSTEM_TIME")
    boot_s = own["time_boot_ms"] / 1e3
    # Across a reboot, the time since boot says nothing.
    if clock and np.isfinite(boot_s).all() and np.diff(boot_s, prepend=0).min() > -2:
        unix_s = dated_s(boot_s, clock["time_boot_ms"] / 1e3, clock["time_unix_usec"] / 1e6)
        if unix_s is not None:
            return unix_s, True
    return own["logged_s"], False
