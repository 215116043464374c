"""`field` on the emulators, stepped: a tagged target over ground, a blockage, and no target at all."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.closed_loop import rms
from benchmarks.timing import print_table
from hil.pipeline import topics
from hil.telemetry.report.figures import innovation_band
from tests.flights import stepped_flight

SEEDS = 20
BLOCKAGE_S = (8, 11)


def innovations_in_band(messages):
    """The share of the echoes for which the report's check passes."""
    tracks = [m.body for m in topics.TRACK.among(messages) if m.body.nis is not None]
    means, low, high = innovation_band(*np.array([(t.nis, t.nis_expected) for t in tracks]).T)
    return float(np.mean((low <= means) & (means <= high)))


def summary(config, overrides, seed):
    scores, messages = stepped_flight(config, *overrides, f"run.seed={seed}")
    return scores | {"in_band": innovations_in_band(messages)}


def over_seeds(job, seeds=SEEDS):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(job, range(seeds)))


def score_row(title, config, *overrides, seeds=SEEDS):
    runs = over_seeds(partial(summary, config, overrides), seeds)
    errors, tracked, nees = (
        [run[key] for run in runs] for key in ("position_rmse_m", "tracked_fraction", "position_nees")
    )
    violations = sum(run["limit_violations"] for run in runs)
    return (
        title,
        seeds,
        rms(errors),
        max(errors),
        np.mean(tracked),
        float(min(tracked)),
        np.mean(nees),
        rms([run["world_rmse_m"] for run in runs]),
        np.mean([run["world_nees"] for run in runs]),
        np.mean([run["in_band"] for run in runs]),
        violations,
    )


SCORE_HEADER = [
    "Run",
    "Seeds",
    "RMSE (m)",
    "Worst (m)",
    "Tracked",
    "Least",
    "NEES",
    "World RMSE (m)",
    "World NEES",
    "In band",
    "Violations",
]


def recovery_s(seed):
    """From the end of a blockage to the first confirmed track within 3 m of the truth."""
    _, messages = stepped_flight(
        "field", f"target.blockages_s=[{list(BLOCKAGE_S)}]", "run.epochs=60", f"run.seed={seed}"
    )
    truths = {m.epoch: m.body.T_world_target[:3, 3] for m in topics.TRUTH.among(messages)}
    for m in topics.TRACK.among(messages):
        near = np.linalg.norm(m.body.position_world_m - truths[m.epoch]) < 3
        if m.time_s > BLOCKAGE_S[1] and m.body.status == "tracking" and near:
            return m.time_s - BLOCKAGE_S[1]
    return np.inf


def without_target(seed, epochs=200):
    """The epochs with a confirmed track, and the highest speed commanded."""
    _, messages = stepped_flight("field", "target.present=false", f"run.epochs={epochs}", f"run.seed={seed}")
    speeds = [np.hypot(*m.body.twist[:2]) for m in topics.SETPOINT.among(messages)]
    return sum(m.body.confirmed for m in topics.TRACK.among(messages)), float(max(speeds))


def main():
    print_table(SCORE_HEADER, (score_row(f"`{name}`", name) for name in ("field", "bench")))
    recoveries, (confirmed, speeds) = over_seeds(recovery_s), zip(*over_seeds(without_target), strict=True)
    rows = [
        (
            "After 3 s of blockage, time until the track is back (s)",
            float(np.median(recoveries)),
            max(recoveries),
        ),
        ("With no target, epochs with a confirmed track", float(np.median(confirmed)), max(confirmed)),
        ("With no target, highest commanded speed (m/s)", float(np.median(speeds)), max(speeds)),
    ]
    print_table([f"Over {SEEDS} seeds", "Median", "Worst"], rows)
