"""Reads the track of an autopilot that rode on the target, from its own log."""

from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Real
from hil.telemetry.autopilot_logs import (
    LogKind,
    dated_s,
    of_one_system,
    read_records,
    rows_where,
    tlog_unix_s,
)
from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Clock, Fixes, TrackFileError

_PX4_FIELDS = (
    *("timestamp", "time_utc_usec", "fix_type", "eph"),
    *("lat", "lon", "alt", "latitude_deg", "longitude_deg", "altitude_msl_m"),  # before 1.14, and since
)
_MAVLINK_FIELDS = ("time_boot_ms", "lat", "lon", "alt", "fix_type", "h_acc")


def read_autopilot_log(path: Path, kind: LogKind, system: int | None) -> Fixes:
    if kind == "tlog":
        return _from_tlog(path, system)
    return _from_bin(path) if kind == "BIN" else _from_ulog(path)


def _from_bin(path: Path) -> Fixes:
    wanted = {
        "GPS": ("TimeUS", "I", "Status", "GMS", "GWk", "Lat", "Lng", "Alt"),
        "GPA": ("TimeUS", "I", "HAcc"),
    }
    records = {
        name: rows_where(each, ~(each["I"] > 0)) for name, each in read_records(path, "BIN", wanted).items()
    }
    if "GPS" not in records or not (records["GPS"]["GWk"] > 0).any():
        raise TrackFileError(
            "it has no GPS record with a time: check that the autopilot had a fix, and LOG_BITMASK"
        )
    gps, accuracy = rows_where(records["GPS"], records["GPS"]["GWk"] > 0), records.get("GPA")
    errors_m = (
        np.interp(gps["TimeUS"], accuracy["TimeUS"], accuracy["HAcc"]) if accuracy else gps["Lat"] * np.nan
    )
    clock = Clock(gps["GMS"], "gps", 1e-3, of_week=True, weeks=gps["GWk"])
    return _fixes(clock, np.array([gps["Lat"], gps["Lng"], gps["Alt"]]), errors_m, gps["Status"], [])


def _from_ulog(path: Path) -> Fixes:
    records = read_records(path, "ulg", dict.fromkeys(("vehicle_gps_position", "sensor_gps"), _PX4_FIELDS))
    if not records:
        raise TrackFileError("it has neither vehicle_gps_position nor sensor_gps")
    gps = max(records.values(), key=lambda each: len(each["timestamp"]))
    places = np.array([gps["latitude_deg"], gps["longitude_deg"], gps["altitude_msl_m"]])
    if np.isnan(places).all():
        places = np.array([gps["lat"] / 1e7, gps["lon"] / 1e7, gps["alt"] / 1e3])
    boot_s = gps["timestamp"] / 1e6
    unix_s = dated_s(boot_s, boot_s, gps["time_utc_usec"] / 1e6)
    clock = Clock(boot_s, "boot") if unix_s is None else Clock(unix_s, "utc")
    return _fixes(clock, places, gps["eph"], gps["fix_type"], [])


def _from_tlog(path: Path, system: int | None) -> Fixes:
    names = ("GLOBAL_POSITION_INT", "GPS_RAW_INT")
    wanted = dict.fromkeys(names, _MAVLINK_FIELDS) | {"SYSTEM_TIME": ("time_boot_ms", "time_unix_usec")}
    records = read_records(path, "tlog", wanted)
    if not (name := next((name for name in names if name in records), None)):
        raise TrackFileError(f"it has neither {' nor '.join(names)}")
    records = of_one_system(records, name, system, "--truth-system")
    own, (unix_s, by_autopilot) = records[name], tlog_unix_s(records, name)
    gps = records.get("GPS_RAW_INT", own)
    latest = np.maximum(np.searchsorted(gps["logged_s"], own["logged_s"], "right") - 1, 0)
    places = np.array([own["lat"] / 1e7, own["lon"] / 1e7, own["alt"] / 1e3])
    notes = (
        [] if by_autopilot else ["It has no SYSTEM_TIME, so its times are those of the recording computer."]
    )
    return _fixes(Clock(unix_s, "utc"), places, gps["h_acc"][latest] / 1e3, gps["fix_type"][latest], notes)


def _fixes(clock: Clock, places: Real, errors_m: Real, fix_types: Real, notes: list[str]) -> Fixes:
    """`places` has rows of latitude, longitude and height above sea level."""
    numbers = [f"record {number}" for number in range(1, len(errors_m) + 1)]
    qualities = [quality.MAVLINK.get(kind, "") for kind in fix_types.tolist()]
    return Fixes(numbers, [clock], places[:2].T, places[2], True, errors_m, qualities, notes=notes)
