"""Twenty minutes of `trial`, live, with the dashboard: are setpoints regular, and is memory flat?"""

import json
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import print_table
from hil.config import load_config
from hil.log.reader import open_log
from hil.pipeline.topics import SETPOINT
from tests.support import HIL

EPOCHS = 4800
# Memory is compared from the end of this warm-up.
WARM_UP_S = 120


def watch(run):
    """The resident megabytes of each process, every five seconds."""
    megabytes, started_s = defaultdict(list), time.monotonic()
    length_s = EPOCHS * load_config("trial").run.epoch_s
    while run.poll() is None:
        if WARM_UP_S < time.monotonic() - started_s < length_s:
            with suppress(psutil.Error):
                for name, process in [("orchestrator", run), *((c.cmdline()[-2], c) for c in run.children())]:
                    megabytes[name].append(process.memory_info().rss / 1e6)
        time.sleep(5)
    return megabytes


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [*HIL, "run", "trial", "--epochs", str(EPOCHS), "--dashboard", "0", "--out", folder]
        megabytes = watch(psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        summary = json.loads((Path(folder) / "summary.json").read_text())
        sent_s = [m.sent_s for m in open_log(Path(folder)).read([SETPOINT]) if m.body.sent]
    gaps_ms = 1e3 * np.diff(sent_s)
    keys = [
        "end_reason",
        "epochs",
        "setpoints_sent",
        "missed_deadlines",
        "latency_p99_ms",
        "limit_violations",
    ]
    keys += ["dropped_messages", "position_rmse_m", "tracked_fraction"]
    rows = [
        ("Longest gap between setpoints (ms)", gaps_ms.max()),
        ("Gaps of two periods or more", int(np.sum(gaps_ms >= 100))),
    ]
    print_table(["Figure", "Value"], [*((f"`{key}`", summary[key]) for key in keys), *rows])
    # Medians, since the radio's process holds a burst's samples at some moments and not at others.
    rows = [
        (name, *(f"{np.median(third):.1f}" for third in np.array_split(sizes, 3)), f"{max(sizes):.1f}")
        for name, sizes in megabytes.items()
    ]
    print_table(["Process", "First third (MB)", "Second", "Last", "Most"], rows)
