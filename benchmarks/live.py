"""200 epochs of each flying config on the wall clock, as separate processes."""

import json
import tempfile
from pathlib import Path

from benchmarks.timing import print_table
from tests.flights import eight_tags
from tests.support import hil

KEYS = ["missed_deadlines", "latency_p99_ms", "setpoints_sent", "limit_violations", "position_rmse_m"]


def summary_of(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        done = hil("run", *arguments, "--out", folder)
        assert done.returncode == 0, done.stderr
        return json.loads((Path(folder) / "summary.json").read_text())


def rows():
    for config, kind in [
        ("paper", "sdr"),
        *((name, "lookahead") for name in ("paper", "field", "trial", "untagged")),
    ]:
        summary = summary_of(config, "--set", f"planner.kind={kind}")
        yield [f"`{config}`", f"`{kind}`", *(summary[key] for key in KEYS)]
    summary = summary_of("crossing", *(f"--set={override}" for override in eight_tags()))
    yield ["`crossing`, with eight tags", "`lookahead`", *(summary[key] for key in KEYS)]


def main():
    print_table(["Config", "Planner", *(f"`{key}`" for key in KEYS)], rows())
