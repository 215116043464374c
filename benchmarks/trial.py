"""`trial`, and the other scenarios with a real aircraft's flaws. Each run draws another aircraft."""

import math

from benchmarks.timing import print_table
from hil.config import load_config
from hil.config.overrides import as_overrides
from hil.study.campaign import run_campaign
from hil.study.design import Case, Design

SEEDS, EMPTY_SEEDS = 20, 2
PERFECT = [
    *("channel.antennas.coupling_db=-300", "channel.antennas.phase_ripple_rad=0"),
    *("channel.antennas.mount_error_rad=[0,0,0]", "vehicle.heading_bias_rad=0"),
]
CAR = ["target.rcs_m2=12.6", "channel.airframe.rotor_rcs_dbsm=-30", "channel.ground.internal_motion_m_s=0.5"]
HEADER = ["World RMSE (m)", "Worst (m)", "World NEES", "Tracked", "Least", "Closest (m)", "Warned"]


def trial_tolerances():
    return list(as_overrides({"tracker.tolerances": load_config("trial").tracker.tolerances.model_dump()}))


def outcomes(cases, seeds):
    """For (config, overrides) by title: each title with its outcome, as `hil study --new-aircraft` has it."""
    configs = {title: load_config(name, overrides) for title, (name, overrides) in cases.items()}
    cases = {title: Case(config, config.planner.kind) for title, config in configs.items()}
    return run_campaign(Design(cases, seeds, "loop", new_aircraft=True))


def cells(outcome):
    """Those of `HEADER`. The last counts the runs that lost over 5 % of their epochs, and named a cause."""
    scores, runs = outcome.scores, outcome.run_scores
    short = [run for run in runs if run["tracked_fraction"] < 0.95]
    return (
        scores["world_rmse_m"] or math.nan,
        max(run["world_rmse_m"] or 0.0 for run in runs),
        scores["world_nees"] or math.nan,
        scores["tracked_fraction"],
        min(run["tracked_fraction"] for run in runs),
        min(run["closest_approach_m"] or math.inf for run in runs),
        f"{sum(bool(run['no_track_cause']) for run in short)} of {len(short)}" if short else "",
    )


def print_cases(first_column, cases, seeds=SEEDS):
    print_table(
        [first_column, *HEADER], ((title, *cells(outcome)) for title, outcome in outcomes(cases, seeds))
    )


CASES = {
    "`trial` with perfect antennas, mount and compass": ("trial", PERFECT),
    "`field` with a 6 dBi tag, from 30 m": ("field", ["target.tag_gain_dbi=6"]),
}


def main():
    print_cases("Scenario", CASES)
    empty = {"`trial` with no target, 10 minutes": ("trial", ["target.present=false", "run.epochs=2400"])}
    ((title, outcome),) = outcomes(empty, EMPTY_SEEDS)
    confirmed = round(outcome.tracked_fraction.sum() * EMPTY_SEEDS)
    print_table(["Scenario", "Runs", "Epochs with a confirmed track"], [(title, EMPTY_SEEDS, confirmed)])
