"""How fast a log of `paper` replays, and whether memory grows with a log's length."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import print_table, side_by_side

EPOCHS = (200, 2000)


def measured(*arguments):
    """The seconds and peak resident megabytes of one `hil` command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def speed_in_process(folder):
    """Times real time, without Python's start-up."""
    # Imported late: a child's peak memory counts from its parent's, so the parent must stay small until then.
    from hil.log.reader import open_log
    from hil.telemetry.replay import Replay

    (seconds,) = side_by_side(lambda: Replay(open_log(folder)).run(), rounds=3)
    run = open_log(folder).config.run
    return run.epochs * run.epoch_s / seconds, run.epochs * run.epoch_s


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch) / str(epochs) for epochs in EPOCHS]
        runs = [
            measured("run", "--fast", "--epochs", epochs, "--out", folder)
            for epochs, folder in zip(EPOCHS, folders, strict=True)
        ]
        replays = [measured("replay", folder, "--out", folder / "replay") for folder in folders]
        speeds = [speed_in_process(folder) for folder in folders]
        sizes_mb = [sum(path.stat().st_size for path in folder.glob("*.mcap")) / 1e6 for folder in folders]
    rows = {
        "Log (MB)": sizes_mb,
        "Replay (times real time)": [speed for speed, _ in speeds],
        "`hil replay`, with start-up (times real time)": [
            flight_s / seconds for (_, flight_s), (seconds, _) in zip(speeds, replays, strict=True)
        ],
        "Peak memory of `hil run --fast` (MB)": [peak_mb for _, peak_mb in runs],
        "Peak memory of `hil replay` (MB)": [peak_mb for _, peak_mb in replays],
    }
    header = ["`paper`", *(f"{epochs} epochs" for epochs in EPOCHS), "Ratio"]
    print_table(header, ([name, short, long, long / short] for name, (short, long) in rows.items()))
