"""`trial` for a whole battery: how often the track is lost, and whether a search finds it again."""

import math
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby

from benchmarks.targets import flight
from benchmarks.timing import print_table
from hil.config import load_config
from hil.pipeline import topics

SEEDS, EPOCHS = 6, 2400


def row(number):
    summary, messages = flight("trial", [f"run.epochs={EPOCHS}", "planner.search=true"], number)
    tracks = [message.body for message in topics.TRACK.among(messages)]
    # The first gap is the time before the first track.
    gaps = [len(list(run)) for trusted, run in groupby(track.trusted for track in tracks) if not trusted][1:]
    epoch_s = load_config("trial").run.epoch_s
    return (
        number,
        summary["world_rmse_m"],
        summary["world_nees"],
        ", ".join(f"{count * epoch_s:g}" for count in gaps),
        "yes" if tracks[-1].trusted else "no",
        len({other.id for track in tracks for other in track.confirmed_others}),
        summary["closest_approach_m"] or math.inf,
    )


def main():
    header = ["Aircraft", "World RMSE (m)", "World NEES", "Lost for (s)", "Followed at the end"]
    with ProcessPoolExecutor() as pool:
        print_table([*header, "False tracks", "Closest (m)"], pool.map(row, range(SEEDS)))
