"""Puts a track's times on the run's clock, by the best of its columns and to a fraction of a second."""

from dataclasses import replace

import numpy as np

from hil.telemetry.gps_time import lead_s
from hil.telemetry.truth.fixes import Clock, Fixes, TrackFileError
from hil.telemetry.truth.spellings import Expected, Reading, covers, read_clock


def run_times(fixes: Fixes, expected: Expected) -> Reading:
    """The times by the best of the file's clocks."""
    running = [clock for clock in fixes.clocks if len(set(clock.values[:: len(clock.values) // 99 + 1])) > 1]
    readings, failures = [], []
    for clock in running or fixes.clocks[:1]:
        try:
            readings.append((read_clock(clock, fixes.places, expected), clock))
        except TrackFileError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    best, clock = max(readings, key=lambda pair: _merit(*pair))
    # A column that counts from some start is no stand-in for dates, unless it comes first and fits the run.
    stands_in = clock is (running or fixes.clocks)[0] and covers(best, expected)
    if failures and not best.rank and not stands_in:
        raise failures[0]
    if clock.scale == "boot" and expected.offset_s == 0:
        raise TrackFileError(
            "its times count from the autopilot's boot, and it has no UTC: give --truth-offset auto, "
            "or the run's time at that boot in seconds"
        )
    # A user who adds as much as the leap seconds has settled the scale.
    if best.unsure and expected.offset_s is not None and abs(expected.offset_s) < 10:
        raise TrackFileError(
            f'"{clock.name}" may be GPS time or UTC, which are {lead_s(expected.start_s):.0f} s apart: '
            "give --truth-time gps, or --truth-time utc"
        )
    if len(fixes.clocks) > 1:
        best = replace(best, text=f'{best.text}, from "{clock.name}"')
    if _has_fractions(best):
        return best
    return _refined(best, [reading for reading, _ in readings]) or _spread(best, fixes)


def _merit(reading: Reading, clock: Clock) -> tuple[int, ...]:
    """A receiver's own time goes before that of the computer which logged it."""
    return reading.rank, not reading.unsure, clock.scale in ("gps", "either"), _has_fractions(reading)


def _has_fractions(reading: Reading) -> bool:
    steps_s = np.diff(reading.times_s)
    return bool((np.abs(steps_s - np.round(steps_s)) > 1e-4).any())


def _refined(coarse: Reading, others: list[Reading]) -> Reading | None:
    """Whole seconds, with the fractions of a finer column. Its offset shows where the second ticks."""
    for fine in filter(_has_fractions, others):
        offsets_s = coarse.times_s - fine.times_s
        if np.ptp(offsets_s) < 1.01:
            text = f"{coarse.text}, with the fractions of a finer column"
            return replace(coarse, times_s=fine.times_s + offsets_s.max(), text=text)
    return None


def _spread(reading: Reading, fixes: Fixes) -> Reading:
    """Whole seconds that repeat with new places: each second's fixes are spread evenly over it."""
    times_s, steps = reading.times_s, np.linalg.norm(np.diff(fixes.horizontal, axis=0), axis=1)
    repeats = np.diff(times_s) == 0
    if np.mean(repeats & (steps > 0)) < 0.1 if len(steps) else True:
        return reading
    # Two objects whose rows take turns would zigzag, and are left to be refused.
    double_steps = np.linalg.norm(fixes.horizontal[2:] - fixes.horizontal[:-2], axis=1)
    if len(double_steps) and np.median(double_steps) < np.median(steps) / 2:
        return reading
    firsts = np.flatnonzero(np.r_[True, ~repeats])
    counts = np.diff(firsts, append=len(times_s))
    # The first second may have begun before the file, and the last go on after it.
    usual = max(np.median(counts[1:-1]) if len(counts) > 2 else 0, counts[0], counts[-1])
    rates = np.r_[usual, counts[1:-1], usual][: len(counts)]
    places = np.arange(len(times_s)) - np.repeat(firsts, counts) + 0.0
    places[: counts[0]] += usual - counts[0]
    text = f"{reading.text}; whole seconds repeat, and their fixes are spread evenly over them"
    return replace(reading, times_s=times_s + places / np.repeat(rates, counts), text=text)
