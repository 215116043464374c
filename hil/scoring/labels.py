"""Scores as people read them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from hil.text import printable

# A score's name in summary.json, and how people read it: the label, the unit and the factor to that unit.
_SCORES = {
    "label": ("Label", "", 1.0),
    "end_reason": ("End", "", 1.0),
    "epochs": ("Epochs", "", 1.0),
    "world_rmse_m": ("World RMSE", "m", 1.0),
    "world_nees": ("World NEES (3 if consistent)", "", 1.0),
    "position_rmse_m": ("Position RMSE", "m", 1.0),
    "position_bound_m": ("Position bound", "m", 1.0),
    "position_nees": ("Position NEES (3 if consistent)", "", 1.0),
    "delay_rmse_s": ("Delay RMSE", "ns", 1e9),
    "delay_bound_s": ("Delay bound", "ns", 1e9),
    "azimuth_rmse_rad": ("Azimuth RMSE", "mrad", 1e3),
    "azimuth_bound_rad": ("Azimuth bound", "mrad", 1e3),
    "polar_rmse_rad": ("Polar angle RMSE", "mrad", 1e3),
    "polar_bound_rad": ("Polar angle bound", "mrad", 1e3),
    "tracked_fraction": ("Tracked", "%", 100.0),
    "first_track_s": ("First track after", "s", 1.0),
    "gospa_m": ("GOSPA of all tracks", "m", 1.0),
    "identity_switches": ("Identity switches", "", 1.0),
    "no_track_cause": ("Without a track because", "", 1.0),
    "flying_s": ("Followed the planner for", "s", 1.0),
    "tilt_rate_rms_rad_s": ("Roll and pitch rate, rms", "°/s", math.degrees(1)),
    "closest_approach_m": ("Closest approach, level", "m", 1.0),
    "closest_other_m": ("The same to any other mover", "m", 1.0),
    "planner_failures": ("Planner failures", "", 1.0),
    "setpoints_sent": ("Setpoints sent", "", 1.0),
    "limit_violations": ("Limit violations", "", 1.0),
    "missed_deadlines": ("Missed deadlines", "", 1.0),
    "latency_p99_ms": ("Latency, 99th percentile", "ms", 1.0),
    "bit_error_rate": ("Bit error rate", "", 1.0),
    "packet_error_rate": ("Packet error rate", "", 1.0),
    "goodput_bit_s": ("Goodput", "bit/s", 1.0),
    "sent_bit_s": ("Data sent", "bit/s", 1.0),
    "rate_met_fraction": ("Epochs with the least rate", "%", 100.0),
    "datagrams_dropped": ("Datagrams dropped", "", 1.0),
    "silent_s": ("Nothing came in the last", "s", 1.0),
    "median_snr_db": ("SNR, median", "dB", 1.0),
    "lo_error_ppm": ("LO error", "ppm", 1.0),
    "max_track_difference_m": ("Largest track difference", "m", 1.0),
    "max_plan_difference_m_s": ("Largest plan difference", "m/s", 1.0),
    "max_plan_difference_rad_s": ("Largest yaw rate difference", "rad/s", 1.0),
}


def score_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A label and a value for each single value in a summary, the well-known ones first."""
    for name in dict.fromkeys([*_SCORES, *summary]):
        value = summary.get(name, "")
        if name == "format_version" or value == "" or isinstance(value, dict | list):
            continue
        label, unit, factor = _SCORES.get(name, (name.replace("_", " ").capitalize(), "", 1.0))
        if value is None:
            yield label, "n/a"
        elif isinstance(value, float):
            yield label, f"{float(f'{value * factor:.3g}'):g} {unit}".strip()
        else:
            yield label, printable(f"{value} {unit}".strip())
    if dropped := summary.get("dropped_messages"):
        yield "Dropped messages", printable(", ".join(f"{count} {topic}" for topic, count in dropped.items()))
    for error in summary.get("errors", ()):
        yield "Error", printable(error)
