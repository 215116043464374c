"""The tables that the bench commands print, line by line."""

import math
from collections.abc import Iterator

import numpy as np

from hil.bench.budget import Budget
from hil.pipeline.levels import db
from hil.sensing.burst.calibration import Calibration
from hil.sensing.burst.receiver import BurstResult


def budget_table(budget: Budget) -> Iterator[str]:
    for name, value in budget.facts:
        yield f"{name:<30}{value}"
    if budget.reach:
        yield "\nOne burst, on the boresight, without clutter, at the levels in [channel] and [target]:"
        yield "Range (m)  SNR (dB)  Leakage over echo (dB)  Range error (m)  Cross-range error (m)"
    for row in budget.reach:
        leakage = "-" if row.leakage_over_echo_db is None else f"{row.leakage_over_echo_db:z.0f}"
        across = "-" if row.cross_range_error_m is None else f"{row.cross_range_error_m:.2f}"
        yield f"{row.range_m:9.0f}{row.snr_db:z10.0f}{leakage:>24}{row.range_error_m:17.2f}{across:>23}"


def detection_table(results: list[BurstResult], calibrated: bool) -> Iterator[str]:
    """An angle is shown only if it is measured: by a calibrated array that has some width that way."""
    yield "Burst  Range (m)  Range rate (m/s)  Towards x (°)  Towards y (°)  SNR (dB)"
    for index, result in enumerate(results):
        for detection in result.detections:
            range_m, u, v, rate_m_s = detection.sighting
            x, y = (
                f"{math.degrees(math.asin(cosine)):z.1f}" if calibrated and information > 0 else "-"
                for cosine, information in zip((u, v), detection.information.diagonal()[1:3], strict=True)
            )
            yield f"{index:5}{range_m:11.1f}{rate_m_s:z18.2f}{x:>15}{y:>15}{db(detection.snr):10.0f}"


def channel_table(calibration: Calibration) -> Iterator[str]:
    yield "Channel   Gain (dB)  Phase (°)  Delay (ns)  Leakage (dB, Tx to Rx full scale)"
    for (tx, rx), gain in np.ndenumerate(calibration.gains):
        leakage_db = db(float(np.mean(np.abs(calibration.background[tx, rx]) ** 2)))
        yield (
            f"Tx{tx + 1} Rx{rx + 1}{20 * np.log10(abs(gain)):z12.2f}{np.angle(gain, deg=True):z11.1f}"
            f"{1e9 * calibration.delays_s[tx, rx]:z12.2f}{leakage_db:z9.1f}"
        )
