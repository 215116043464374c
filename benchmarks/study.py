"""What a study costs: its speed on each core, how it scales with its runs, and how soon commands start."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from statistics import median

import psutil

from benchmarks.timing import print_table
from hil.config import load_config
from tests.support import HIL

CORES = len(os.sched_getaffinity(0))


def study(runs, epochs):
    """Its seconds from start to exit, and the most memory that a worker had, in MiB."""
    command = [*HIL, "study", "field", "--runs", str(runs), "--epochs", str(epochs)]
    began_s, most = time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                most = max([most, *(worker.memory_info().rss for worker in process.children())])
            time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - began_s, most / 2**20


def start_s(*command):
    def once():
        began_s = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began_s

    return median(once() for _ in range(9))


def main():
    run = load_config("field").run
    (few_s, few_mib), (many_s, many_mib) = (study(runs, run.epochs) for runs in (CORES, 10 * CORES))
    rows = [
        ("Flight time over wall time, on each core", 10 * run.length_s / many_s, "at least 6"),
        ("Ten times the runs: time", many_s / few_s, "at most 11"),
        (f"Ten times the runs: a worker's memory, from {few_mib:.0f} MiB", many_mib / few_mib, "1"),
        ("`hil --help` (s)", start_s(*HIL, "--help"), "under 0.2"),
        ("`import hil`, with Python's start (s)", start_s(sys.executable, "-c", "import hil"), "under 0.2"),
    ]
    print_table(["", "Measured", "Target"], rows)
