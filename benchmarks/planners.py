"""The planners on `trial`, with only the calibration on the stand. Each run draws another aircraft."""

import math

from benchmarks.timing import print_table
from benchmarks.trial import HEADER, SEEDS, cells, outcomes

CASES = {
    "`lookahead`": [],
    "The same, kept from yawing": ["limits.yaw_rate_rad_s=0.001"],
    **{
        f"`pursuit`, {offset} m aside": ["planner.kind=pursuit", f"planner.pursuit_offset_m={offset}"]
        for offset in (8, 12)
    },
    "`orbit` of 10 m": ["planner.kind=orbit"],
    "`qcqp`": ["planner.kind=qcqp"],
}


def main(cases=CASES):
    results = outcomes({title: ("trial", overrides) for title, overrides in cases.items()}, SEEDS)
    print_table(
        ["Planner", *HEADER, "Roll and pitch (°/s)"],
        ((title, *cells(o), math.degrees(o.scores["tilt_rate_rms_rad_s"])) for title, o in results),
    )
