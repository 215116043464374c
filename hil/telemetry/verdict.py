"""Judges a trial by the sensing categories 1 to 4 of 3GPP TS 22.137, table 6.2-1."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from hil.scoring.objects import CUTOFF_M
from hil.sensing.echo import nominal_hz
from hil.telemetry.arrays import Run, Table, split_by

__all__ = ["Measure", "judge"]

# What categories 1, 2, 3 and 4 allow.
_LIMITS = {
    "horizontal_95_m": (10.0, 2.0, 1.0, 0.5),
    "missed_fraction": (0.05, 0.05, 0.02, 0.01),
    "false_fraction": (0.02, 0.05, 0.02, 0.03),
    "range_resolution_m": (10.0, 1.0, 1.0, 0.5),
}
# A detection is of an object within GOSPA's cutoff of it, or within this share of its range.
_NEAR_SHARE = 0.3


@dataclass(frozen=True)
class Measure:
    """One figure of a trial."""

    value: float
    categories: tuple[int, ...]  # whose limit it meets
    epochs: int  # that it is taken over


def judge(run: Run) -> dict[str, Measure]:
    """`horizontal_95_m`, `missed_fraction`, `false_fraction` and `range_resolution_m`, where known.

    All but the last need truth. Missed and false detections need a receiver that gives detections.
    """
    found = {"range_resolution_m": (speed_of_light / 2 / run.config.waveform.bandwidth_hz, 0)}
    truth, tracks, echoes = (run.tables.get(name) for name in ("truth", "tracks", "echo"))
    if truth and tracks:
        followed = tracks["followed"] & np.isin(tracks["epoch"], truth["epoch"])
        misses_m = _misses_m(tracks, truth)[followed, :2]
        if len(misses_m):
            found["horizontal_95_m"] = float(np.percentile(np.hypot(*misses_m.T), 95)), len(misses_m)
    if truth and echoes and (run.config.radio.long_bursts or "detections" in run.tables):
        found |= _of_detections(run, truth, np.intersect1d(echoes["epoch"], truth["epoch"]))
    return {
        name: Measure(
            found[name][0],
            tuple(n for n, most in enumerate(limits, 1) if found[name][0] <= most),
            found[name][1],
        )
        for name, limits in _LIMITS.items()
        if name in found
    }


def _of_detections(run: Run, truth: Table, epochs: Real) -> dict[str, tuple[float, int]]:
    """Shares of the epochs. A faint echo counts only if a track took it, and a faulty burst is a miss."""
    present = np.intersect1d(epochs, truth["epoch"][truth["present"]])
    seen = false = epochs[:0]
    if table := run.tables.get("detections"):
        counts = (~table["faint"] | (table["track_id"] > 0)) & np.isfinite(table["east_m"])
        reach_m = np.maximum(CUTOFF_M, _NEAR_SHARE * table["range_m"])
        objects = [truth, *split_by(run.tables.get("movers"), "number").values()]
        near = np.array([np.linalg.norm(_misses_m(table, each), axis=1) <= reach_m for each in objects])
        near[0] &= np.isin(table["epoch"], present)
        tags_hz = run.config.tags_hz
        own = np.array(
            [nominal_hz(None if np.isnan(hz) else hz, tags_hz) for hz in table["tag_hz"]]
        ) == nominal_hz(None, tags_hz)
        seen, false = table["epoch"][counts & near[0] & own], table["epoch"][counts & ~near.any(axis=0)]
    shares = {"missed_fraction": ~np.isin(present, seen), "false_fraction": np.isin(epochs, false)}
    return {name: (float(flags.mean()), len(flags)) for name, flags in shares.items() if len(flags)}


def _misses_m(table: Table, truth: Table) -> Real:
    """From the truth of each row's epoch; NaN where there is none."""
    order = np.argsort(truth["epoch"])
    rows = order[np.searchsorted(truth["epoch"], table["epoch"], sorter=order).clip(max=len(order) - 1)]
    misses_m = np.column_stack([table[axis] - truth[axis][rows] for axis in ("east_m", "north_m", "up_m")])
    return np.where((truth["epoch"][rows] == table["epoch"])[:, None], misses_m, np.nan)
