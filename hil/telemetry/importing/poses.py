"""The flight of the vehicle that carried the radio, from its autopilot's own log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.pose import PoseStream, state_from_ned
from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.autopilot.wire import mavlink
from firmware_bridge.motion import VehicleState
from firmware_bridge.projection import Origin, origin_behind
from hil.telemetry import gps_time
from hil.telemetry.autopilot_logs import LogError, Records, kind_of, of_one_system, read_records

_SHORTEST_STEP_S, _LONGEST_GAP_S = 0.015, 0.5
_LOCAL, _RATES = ("x", "y", "z", "vx", "vy", "vz"), ("rollspeed", "pitchspeed", "yawspeed")


@dataclass(frozen=True)
class Flight:
    """Each table's first column is the time since boot."""

    firmware: str
    attitudes: Real  # roll, pitch, yaw, and the rates about the body's axes if the log has them
    motions: Real  # north, east, down, and their rates
    fixes: Real  # latitude, longitude, and the heights above sea level and above home
    dates: Real  # the Unix time at boot

    @property
    def span_s(self) -> tuple[float, float]:
        return max(self.attitudes[0, 0], self.motions[0, 0]), min(self.attitudes[-1, 0], self.motions[-1, 0])

    def place(self, boot_s: float) -> tuple[Origin, float, float]:
        """The origin, and the ground at home above it and above sea level, as they were at that time."""
        time_s, *degrees, sea_m, home_m = self.fixes[np.argmin(abs(self.fixes[:, 0] - boot_s))].tolist()
        north_m, east_m, down_m = _at(np.array([time_s]), self.motions)[0, :3].tolist()
        origin = origin_behind((degrees[0], degrees[1]), complex(east_m, north_m), self.firmware)
        return origin, -down_m - home_m, sea_m - home_m

    def states(self, zero_s: float, end_s: float, settings: AutopilotSettings) -> Iterator[VehicleState]:
        """For a run whose clock reads 0 at `zero_s`. The estimator's jumps are taken out as in flight."""
        (origin, ground_m, _), times_s = self.place(zero_s), self.attitudes[:, 0]
        kept = np.unique(times_s // _SHORTEST_STEP_S, return_index=True)[1]
        attitudes, times_s = self.attitudes[kept], times_s[kept]
        turns = Rotation.from_euler("ZYX", attitudes[:, 3:0:-1])
        rates = attitudes[:, 4:] if attitudes.shape[1] > 4 else _rates_rad_s(times_s, turns)
        rows = np.column_stack([times_s, _at(times_s, self.motions), turns.as_quat(), rates])
        stream = PoseStream(settings.jump_m, settings.jump_rad)
        for time_s, *row in rows[(times_s >= zero_s) & (times_s <= zero_s + end_s)].tolist():
            names = (*_LOCAL, "q2", "q3", "q4", "q1", *_RATES)
            packet = SimpleNamespace(time_boot_ms=1e3 * time_s, **dict(zip(names, row, strict=True)))
            stream.add_position(packet)
            stream.add_attitude(packet)
            if taken := stream.take():
                state = state_from_ned(taken[0] - zero_s, *taken[1:])
                state.T_world_body[2, 3] -= ground_m
                yield replace(state, origin=origin)


def _at(times_s: Real, table: Real) -> Real:
    """The table's values at these times; NaN in its gaps and beyond its ends."""
    values = np.array([np.interp(times_s, table[:, 0], column) for column in table.T[1:]]).T
    values[
        np.diff(np.r_[-np.inf, table[:, 0], np.inf])[np.searchsorted(table[:, 0], times_s)] > _LONGEST_GAP_S
    ] = np.nan
    return values


def _rates_rad_s(times_s: Real, turns: Rotation) -> Real:
    means = (turns[:-1].inv() * turns[1:]).as_rotvec() / np.diff(times_s)[:, None]
    return np.array([np.interp(times_s, (times_s[:-1] + times_s[1:]) / 2, axis) for axis in means.T]).T


def read_flight(path: Path, system: int | None) -> Flight:
    """Raises `LogError` if it is no such log, or lacks what is needed."""
    if not (kind := kind_of(path)):
        raise LogError("it is no .BIN, .ulg or .tlog of an autopilot")
    flight = (
        _from_tlog(path, system) if kind == "tlog" else _from_bin(path) if kind == "BIN" else _from_ulog(path)
    )
    attitudes, motions, fixes, dates = (
        table[np.isfinite(table).all(axis=1)]
        for table in (flight.attitudes, flight.motions, flight.fixes, flight.dates)
    )
    if min(len(attitudes), len(motions)) < 2:
        raise LogError("it has no pose that the autopilot trusted")
    if np.diff(motions[:, 0]).min() < -_LONGEST_GAP_S:
        raise LogError("the autopilot was restarted in it: cut it to one flight")
    motions = motions[np.unique(motions[:, 0], return_index=True)[1]]
    fixes = fixes[fixes[:, 1:3].any(axis=1) & np.isfinite(_at(fixes[:, 0], motions)[:, 0])]
    if not len(fixes):
        raise LogError("it has no place in degrees")
    return Flight(flight.firmware, attitudes, motions, fixes, dates[dates[:, 1] > 5e8])


def _table(records: Records, name: str, fields: tuple[str, ...], *units: float) -> Real:
    """`units` has a factor for each of the first fields."""
    if name not in records:
        raise LogError(f"it has no {name}: have the autopilot log that, at 10 Hz or more")
    table = np.column_stack([records[name][field] for field in fields])
    table[:, : len(units)] *= units
    return table


def _from_bin(path: Path) -> Flight:
    wanted = {
        "ATT": ("TimeUS", "Roll", "Pitch", "Yaw"),
        "XKF1": ("TimeUS", "PN", "PE", "PD", "VN", "VE", "VD", "C"),
        "POS": ("TimeUS", "Lat", "Lng", "Alt", "RelHomeAlt"),
        "GPS": ("TimeUS", "GWk", "GMS"),
    }
    records = read_records(path, "BIN", wanted)
    motions, gps = (_table(records, name, wanted[name], 1e-6) for name in ("XKF1", "GPS"))
    boot_s, weeks, week_ms = gps[gps[:, 1] > 0].T
    unix_s = gps_time.to_unix_s(gps_time.EPOCH_UNIX_S + weeks * gps_time.WEEK_S + week_ms / 1e3)
    return Flight(
        "arducopter",
        _table(records, "ATT", wanted["ATT"], 1e-6, *np.radians([1, 1, 1])),
        motions[motions[:, -1] == 0, :-1],  # the first of its filters
        _table(records, "POS", wanted["POS"], 1e-6),
        np.column_stack([boot_s, unix_s - boot_s]),
    )


def _from_ulog(path: Path) -> Flight:
    wanted = {
        "vehicle_attitude": ("timestamp", "q[1]", "q[2]", "q[3]", "q[0]"),
        "vehicle_local_position": ("timestamp", *_LOCAL, "xy_valid"),
        "vehicle_global_position": ("timestamp", "lat", "lon", "alt"),
        "home_position": ("timestamp", "alt"),
    }
    clocks = dict.fromkeys(("vehicle_gps_position", "sensor_gps"), ("timestamp", "time_utc_usec"))
    records = read_records(path, "ulg", wanted | clocks)
    turns, motions, fixes, homes = (_table(records, name, fields, 1e-6) for name, fields in wanted.items())
    turns = turns[np.linalg.norm(turns[:, 1:], axis=1) > 0.5]
    home_m = homes[np.maximum(np.searchsorted(homes[:, 0], fixes[:, 0]) - 1, 0), 1]
    dates = np.vstack(
        [np.zeros((0, 2)), *(_table(records, n, clocks[n], 1e-6, 1e-6) for n in clocks if n in records)]
    )
    return Flight(
        "px4",
        np.column_stack([turns[:, 0], Rotation.from_quat(turns[:, 1:]).as_euler("ZYX")[:, ::-1]]),
        motions[motions[:, -1] > 0, :-1],
        np.column_stack([fixes, fixes[:, 3] - home_m]),
        np.column_stack([dates[:, 0], dates[:, 1] - dates[:, 0]]),
    )


def _from_tlog(path: Path, system: int | None) -> Flight:
    wanted = {
        "ATTITUDE": ("time_boot_ms", "roll", "pitch", "yaw", *_RATES),
        "LOCAL_POSITION_NED": ("time_boot_ms", *_LOCAL),
        "GLOBAL_POSITION_INT": ("time_boot_ms", "lat", "lon", "alt", "relative_alt"),
        "SYSTEM_TIME": ("time_boot_ms", "time_unix_usec"),
        "HEARTBEAT": ("autopilot",),
    }
    records = read_records(path, "tlog", wanted)
    if "ATTITUDE" in records:
        records = of_one_system(records, "ATTITUDE", system, "--system")
    name = "SYSTEM_TIME"
    dates = _table(records, name, wanted[name], 1e-3, 1e-6) if name in records else np.zeros((0, 2))
    is_px4 = mavlink.MAV_AUTOPILOT_PX4 in records.get("HEARTBEAT", {}).get("autopilot", ())
    return Flight(
        "px4" if is_px4 else "arducopter",
        _table(records, "ATTITUDE", wanted["ATTITUDE"], 1e-3),
        _table(records, "LOCAL_POSITION_NED", wanted["LOCAL_POSITION_NED"], 1e-3),
        _table(records, "GLOBAL_POSITION_INT", wanted["GLOBAL_POSITION_INT"], 1e-3, 1e-7, 1e-7, 1e-3, 1e-3),
        np.column_stack([dates[:, 0], dates[:, 1] - dates[:, 0]]),
    )
