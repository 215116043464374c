"""The paper's scenario on the paper's model: 100 runs of each planner, under both gain models."""

from benchmarks.timing import print_table
from hil.config import load_config
from hil.study.campaign import run_campaign
from hil.study.design import design_study

RUNS = 100
PLANNERS = ["lookahead", "sdr", "qcqp", "pursuit", "diagonal", "parallel", "hold"]
COLUMNS = {
    "position_rmse_m": "RMSE (m)",
    "position_bound_m": "Bound (m)",
    "position_nees": "NEES",
    "azimuth_rmse_rad": "Azimuth (rad)",
    "polar_rmse_rad": "Polar (rad)",
    "final_range_m": "Final range (m)",
    "limit_violations": "Violations",
}


def rows():
    for gain in ("unknown", "known"):
        design = design_study(load_config("paper", [f"tracker.gain={gain}"]), PLANNERS, RUNS)
        for name, outcome in run_campaign(design):
            yield [gain, f"`{name}`", *(outcome.scores[key] for key in COLUMNS)]


def main():
    print_table(["Gain", "Planner", *COLUMNS.values()], rows())
