"""Several objects at once, and the search. Each run draws another aircraft."""

import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.timing import print_table
from hil.config import load_config
from hil.pipeline import topics
from hil.scoring.objects import CUTOFF_M
from hil.study.trial import seed_of
from tests.flights import LIKE_TAG, PASSER_BY, STANDING, stepped_flight, tracks_and_truths

SEEDS = 20
BEAM_RAD = math.radians(45)
CASES = {
    "`crossing`": ("crossing", []),
    "The same, following all three": ("crossing", ["planner.also_follow_hz=[800,1200]"]),
    "`traffic`": ("traffic", []),
    "`field`, with a like tag that crosses": ("field", ["run.epochs=100", LIKE_TAG]),
    "`bench`, with a passer-by": ("bench", ["run.epochs=40", PASSER_BY]),
}


def flight(name, overrides, number):
    seed = seed_of(0, number)
    return stepped_flight(name, *overrides, f"run.seed={seed}", f"channel.seed={seed}")


def errors_in_the_beam_m(messages):
    """For each mover and epoch within 45° of the boresight: the distance to the nearest other track."""
    for track, truth in tracks_and_truths(messages):
        T_world_array = truth.T_world_body  # the shipped arrays look down, but for the bench's
        boresight = T_world_array[:3, 2 if T_world_array[2, 3] > 5 else 0]
        for mover in truth.movers:
            sight_m = mover.position_world_m - T_world_array[:3, 3]
            if sight_m @ boresight > math.cos(BEAM_RAD) * np.linalg.norm(sight_m):
                places_m = (other.position_world_m for other in track.confirmed_others)
                yield min(
                    (math.dist(place_m, mover.position_world_m) for place_m in places_m), default=math.inf
                )


def is_of_a_mover(track, truth):
    return any(math.dist(track.position_world_m, mover.position_world_m) < 5 for mover in truth.movers)


def scores(name, overrides, number):
    summary, messages = flight(name, overrides, number)
    errors_m = np.array(list(errors_in_the_beam_m(messages)))
    held, pairs = errors_m < CUTOFF_M, tracks_and_truths(messages)
    last_track, last_truth = pairs[-1]
    others = [(other, truth) for track, truth in pairs for other in track.confirmed_others]
    real = {other.id for other, truth in others if is_of_a_mover(other, truth)}
    aside_m = [
        math.dist(other.position_world_m[:2], other.vehicle.T_world_body[:2, 3])
        for other, truth in others
        if is_of_a_mover(other, truth)
    ]
    return summary | {
        "others_m": math.sqrt(np.mean(errors_m[held] ** 2)) if held.any() else math.nan,
        "held": held.mean(),
        "kept": last_track.confirmed
        and math.dist(last_track.position_world_m, last_truth.T_world_target[:3, 3]) < 5,
        "doubted": any(m.body.kind == "identity_in_doubt" for m in topics.EVENT.among(messages)),
        "aside_m": min(aside_m, default=math.inf),
        "false": len({other.id for other, _ in others} - real),
    }


def row(title, runs):
    def of(name):
        return np.array([run[name] for run in runs], float)

    def rms(name):
        return math.sqrt(np.nanmean(of(name) ** 2))

    return (
        *(
            title,
            rms("world_rmse_m"),
            of("world_rmse_m").max(),
            of("position_nees").mean(),
            int(of("kept").sum()),
        ),
        *(
            int(of("identity_switches").sum()),
            int(of("doubted").sum()),
            rms("others_m"),
            np.nanmax(of("others_m")),
        ),
        *(of("held").mean(), rms("gospa_m"), of("aside_m").min(), int(of("false").sum())),
    )


def found_after(number):
    """The run with a standing tag at a random place in `field`'s fence."""
    config = load_config("field")
    corners_m = np.array(config.limits.fence_m)
    east_m, north_m = np.random.default_rng(number).uniform(corners_m.min(axis=0), corners_m.max(axis=0))
    overrides = [*STANDING, f"target.position_m=[{east_m},{north_m},0]", "planner.search=true"]
    for epochs in (200, 640):  # most need no long run
        summary = flight("field", [*overrides, f"run.epochs={epochs}"], number)[0]
        if (summary["first_track_s"] or math.inf) < epochs * config.run.epoch_s - 10:
            break
    return summary


def print_search(pool):
    runs = list(pool.map(found_after, range(SEEDS)))
    times_s = np.array([run["first_track_s"] or math.inf for run in runs])
    rmse_m = math.sqrt(np.mean([run["world_rmse_m"] ** 2 for run in runs if run["world_rmse_m"]]))
    closest_m = min(run["closest_approach_m"] for run in runs)
    print_table(
        [
            "Found within 150 s",
            "Median (s)",
            "Longest (s)",
            "World RMSE after it (m)",
            "Closest (m)",
            "Violations",
        ],
        [
            (
                int(np.sum(times_s <= 150)),
                np.median(times_s),
                times_s.max(),
                rmse_m,
                closest_m,
                sum(run["limit_violations"] for run in runs),
            )
        ],
    )


def print_cases(pool, cases):
    header = ["Scenario", "World RMSE (m)", "Worst (m)", "NEES", "Kept", "Switches", "Doubted"]
    header += ["Others (m)", "Worst (m)", "Held", "GOSPA (m)", "Closest track (m)", "False tracks"]
    runs = {title: pool.map(partial(scores, *case), range(SEEDS)) for title, case in cases.items()}
    print_table(header, (row(title, list(each)) for title, each in runs.items()))


def main():
    with ProcessPoolExecutor() as pool:
        print_cases(pool, CASES)
        print_search(pool)
