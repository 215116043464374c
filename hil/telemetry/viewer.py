"""The dashboard for a log."""

import signal
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from hil.log.reader import open_log
from hil.runtime.dashboard.server import DashboardServer
from hil.runtime.dashboard.timeline import SHOWN, Timeline
from hil.telemetry.truth import TruthSource, load_truth


def timeline_of(path: Path, truth: TruthSource | None = None) -> Timeline:
    log = open_log(path)
    gps = load_truth(truth, log) if truth else None
    timeline, reading = Timeline(log.config, log.folder.resolve().name, live=False), log.read(SHOWN)
    timeline.play(gps.substituted(reading) if gps else reading)
    timeline.notes = [*reading.missing, *(gps.notes if gps else ())]
    return timeline


def serve_log(
    path: Path, truth: TruthSource | None, address: str, port: int, say: Callable[[str], None]
) -> None:
    """Serves until Ctrl-C or SIGTERM. The address is the caller's: a log never decides who may watch."""
    timeline = timeline_of(path, truth)
    for note in timeline.notes:
        say(note)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with closing(DashboardServer(timeline.state_at, address, port)) as server, suppress(KeyboardInterrupt):
        say(f"The dashboard is at {server.url} until Ctrl-C.")
        threading.Event().wait()
