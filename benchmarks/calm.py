"""How much the emulated vehicles roll and pitch under each planner, in °/s rms, and how well they track."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.timing import print_table
from tests.flight.rig import FIRMWARES
from tests.flights import SIDEWAYS, STANDING, stepped_flight

SEEDS = range(4)
SCENARIOS = {
    "`field`": ("field", []),
    "`field`, the tag standing": ("field", STANDING),
    "The same with `pursuit`": ("field", [*STANDING, "planner.kind=pursuit"]),
    "The same with `qcqp`": ("field", [*STANDING, "planner.kind=qcqp"]),
    "`paper`, `pursuit` sideways at 6 m/s": ("paper", SIDEWAYS),
}


def tilt_rate_deg_s(job):
    config, overrides, firmware, seed = job
    summary, _ = stepped_flight(config, *overrides, f"vehicle.firmware={firmware}", f"run.seed={seed}")
    return math.degrees(summary["tilt_rate_rms_rad_s"])


def main():
    def cell(config, overrides, firmware):
        rates = list(pool.map(tilt_rate_deg_s, [(config, overrides, firmware, seed) for seed in SEEDS]))
        return f"{np.mean(rates):.1f} (worst {max(rates):.1f})"

    with ProcessPoolExecutor(2) as pool:
        rows = ([name, *(cell(*scenario, f) for f in FIRMWARES)] for name, scenario in SCENARIOS.items())
        print_table(["Scenario", "ArduCopter", "PX4"], rows)
