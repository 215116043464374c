"""`trial` after a calibration flight. Each run draws another aircraft, and tracks on another seed."""

import math
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from benchmarks.trial import HEADER, SEEDS, cells
from firmware_bridge.errors import RunError
from hil.bench.calibration_flight import flight_config
from hil.bench.calibration_log import fit_log
from hil.config import load_config, with_overrides
from hil.log.reader import open_log
from hil.pipeline.calibration.file import save_calibration
from hil.runtime.node import RunSetup
from hil.runtime.run import run
from hil.sensing.in_flight.verdict import refusal
from hil.study.campaign import run_campaign
from hil.study.design import Case, Design
from hil.study.trial import seed_of

WORSE = [
    "channel.antennas.coupling_db=-15",
    *(f"{key}_rad={math.radians(8)}" for key in ("channel.antennas.phase_ripple", "vehicle.heading_bias")),
]
# What both flights have, and what only the calibration flight has.
CASES = {
    "`trial`": ([], []),
    "Coupling -15 dB, ripple 8°, heading 8° off": (WORSE, []),
    "1 m of GPS drift in the calibration flight": ([], ["vehicle.position_drift_m=1"]),
}


@dataclass(frozen=True)
class Calibrated(Design):
    folder: Path = Path()

    def config_of(self, case, number):
        """An aircraft whose flight was refused flies with the calibration from the stand."""
        file, config = self.folder / f"{number}.json", super().config_of(case, number)
        return with_overrides(config, [f"receiver.calibration_file={file}"]) if file.exists() else config


def calibrate(job):
    """The flight's summary, its fit unless that was refused, and the seconds that the fit took."""
    overrides, number, folder = job
    config = flight_config(
        "trial", [*overrides, f"channel.seed={seed_of(0, number)}", f"run.seed={seed_of(1, number)}"]
    )
    (log := folder / str(number)).mkdir(parents=True)
    summary, started_s = run(RunSetup(config, log), fast=True), time.process_time()
    try:
        calibration, fit = fit_log(open_log(log))
    except RunError:
        return summary, None, 0.0
    if not refusal(fit):
        save_calibration(calibration, folder / f"{number}.json")
    return summary, None if refusal(fit) else fit, time.process_time() - started_s


def rows(title, both, flight_only, folder):
    """One for the table of the fits, and one for that of the tracking flights."""
    with ProcessPoolExecutor(2) as pool:
        summaries, fits, seconds = zip(
            *pool.map(calibrate, [([*both, *flight_only], n, folder) for n in range(SEEDS)]), strict=True
        )
    config, fits = load_config("trial", both), [fit for fit in fits if fit]
    true = config.vehicle
    errors = np.array(
        [
            (
                f.heading_rad - true.heading_bias_rad,
                f.heading_deviation_rad,
                f.pose_delay_s - true.pose_delay_s,
                f.pose_delay_deviation_s,
            )
            for f in (fit.flight for fit in fits)
        ]
    )
    heading, said_heading, delay, said_delay = np.sqrt(np.mean(errors**2, axis=0))
    of_fits = (
        *(title, SEEDS - len(fits), min(fit.covered_share for fit in fits)),
        math.degrees(np.mean([fit.deviation_rad for fit in fits])),
        f"{math.degrees(heading):.1f} ({math.degrees(said_heading):.1f})",
        f"{1e3 * delay:.0f} ({1e3 * said_delay:.0f})",
        min(summary["closest_approach_m"] for summary in summaries),
        max(took_s / summary["flying_s"] for took_s, summary in zip(seconds, summaries, strict=True)),
    )
    design = Calibrated({title: Case(config, config.planner.kind)}, SEEDS, "loop", True, folder)
    ((_, outcome),) = run_campaign(design)
    return of_fits, (
        title,
        *cells(outcome),
        outcome.scores["position_rmse_m"],
        outcome.scores["position_nees"],
    )


def main(cases=CASES, folder=None):
    with tempfile.TemporaryDirectory() as own:
        folder = Path(folder or own)
        fits, tracks = zip(
            *(rows(title, *case, folder / str(list(CASES).index(title))) for title, case in cases.items()),
            strict=True,
        )
    fitted = [
        "Refused",
        "Least covered",
        "Uncertain (°)",
        "Heading error (°)",
        "Delay error (ms)",
        "Closest (m)",
    ]
    print_table(["Calibration flight", *fitted, "Fit over flight time"], fits)
    print_table(["Tracking after it", *HEADER, "Relative RMSE (m)", "Relative NEES"], tracks)
