"""What a wider waveform buys, on each link. Each run draws another aircraft."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.targets import flight
from benchmarks.timing import print_table
from hil.bench.best_waveform import candidates
from hil.config import load_config

SEEDS, EPOCHS = 6, 120
# The link, and the place among its candidates. `traffic` has a board and a link of its own.
PLUTO = (("usb", 0), ("usb", 2), ("usb", 3), ("ethernet", 4))
WAVEFORMS = {"trial": PLUTO, "crossing": PLUTO, "traffic": (("60", 0), ("60", 3))}
SCORES = ("world_rmse_m", "gospa_m", "tracked_fraction")


def scores(name, overrides, number):
    summary = flight(name, [*overrides, f"run.epochs={EPOCHS}"], number)[0]
    return [summary[score] for score in SCORES]


def rows(pool):
    for name, waveforms in WAVEFORMS.items():
        for link, index in waveforms:
            waveform = candidates(load_config(name), link)[index]
            runs = np.array(list(pool.map(partial(scores, name, waveform.overrides), range(SEEDS))), float)
            errors_m = np.sqrt(np.nanmean(runs[:, :2] ** 2, axis=0))
            shape = waveform.bandwidth_hz / 1e6, 1e3 * waveform.burst_s
            yield (
                f"`{name}`",
                link,
                *shape,
                errors_m[0],
                np.nanmax(runs[:, 0]),
                errors_m[1],
                runs[:, 2].mean(),
            )


def main():
    header = [
        "Scenario",
        "Link",
        "Width (MHz)",
        "Burst (ms)",
        "World RMSE (m)",
        "Worst (m)",
        "GOSPA (m)",
        "Tracked",
    ]
    with ProcessPoolExecutor() as pool:
        print_table(header, rows(pool))
