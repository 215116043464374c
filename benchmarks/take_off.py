"""Runs that start on the ground, as real ones do. Each draws another aircraft."""

from functools import partial

from benchmarks.closed_loop import rms
from benchmarks.field import over_seeds
from benchmarks.timing import print_table
from tests.field.take_off import flight_from_the_ground, trusted_errors_m

WAIT_S, TAG_NORTH_M, WRONG_M = 10, 18, 10
CASES = {
    "`trial`": ("trial", []),
    "`field`": ("field", []),
    "`trial` with `safety.min_height_m = 3`": ("trial", ["safety.min_height_m=3"]),
}


def flown(config, overrides, seed):
    """The world RMSE, whether it flew, and whether a wrong track was trusted: ever, and in flight."""
    own = "channel.ground.height_m=-0.3", f"run.seed={seed}", f"channel.seed={seed}"
    summary, messages = flight_from_the_ground(config, WAIT_S, TAG_NORTH_M, *own, *overrides)
    wrong = [error_m > WRONG_M for error_m in trusted_errors_m(messages)]
    in_flight = wrong[len(wrong) - round(4 * summary["flying_s"]) :]
    return summary["world_rmse_m"], summary["flying_s"] > 0, any(wrong), any(in_flight)


def main():
    rows = []
    for title, case in CASES.items():
        errors_m, *counts = zip(*over_seeds(partial(flown, *case)), strict=True)
        rows.append((title, rms(errors_m), *map(sum, counts)))
    print_table(["Scenario", "World RMSE (m)", "Flew", "Had a wrong track", "Followed one"], rows)
