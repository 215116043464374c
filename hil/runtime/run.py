"""One run from start to summary.json, live or stepped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from firmware_bridge.errors import InputError, RunError
from hil.config import Config
from hil.files import write_json
from hil.pipeline.topics import Messages
from hil.runtime.ending import ending_signals
from hil.runtime.live.orchestrator import run_live
from hil.runtime.node import RunSetup
from hil.runtime.stepped import run_stepped
from hil.scoring.scorecard import Scorecard

__all__ = ["run"]


def check_runnable(config: Config, fast: bool, dashboard: bool = False) -> None:
    """Refuses what a valid config may hold, but this kind of run cannot do."""
    if config.tracker.gain == "known":
        raise InputError(
            "tracker.gain = \"known\" is for hil study, on the paper's model; a physical echo's phase turns "
            'once in each half wavelength of range, so a run allows only "unknown"'
        )
    for key, device in (("radio.uri", config.radio.uri), ("autopilot.url", config.autopilot.url)):
        if fast and device is not None:
            raise InputError(f'{key} = "{device}" names a device, which keeps its own time: leave out --fast')
    if fast and config.run.until_stopped:
        raise InputError("a run on the virtual clock needs an end: leave out --fast, or run.until_stopped")
    if fast and dashboard:
        raise InputError("--dashboard follows a live run: leave out --fast, or use hil view afterwards")


def run(
    setup: RunSetup, fast: bool = False, observe: Callable[[Messages], None] | None = None
) -> dict[str, Any]:
    """Runs the closed loop into the existing folder `setup.out_dir`, and returns its summary."""
    check_runnable(setup.config, fast, setup.dashboard_port is not None)
    scorecard = Scorecard(setup.config)

    def watch(messages: Messages) -> None:
        scorecard.observe(messages)
        if observe:
            observe(messages)

    if fast:
        with _interruption() as interrupted:
            reason = run_stepped(setup, watch, interrupted.is_set, scorecard.failure)
    else:
        reason = run_live(setup, watch, scorecard.failure)
    summary = scorecard.summary(reason)
    path = setup.out_dir / "summary.json"
    try:
        write_json(path, summary)
    except OSError as error:
        # The reason may be that the transmitter is still on, which a full disk must not hide.
        raise RunError(f"cannot write {path} ({error.strerror}); the run's end: {reason}") from error
    return summary


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Turns Ctrl-C and its like into a request, so that the log is closed whole."""
    asked = threading.Event()
    numbers = ending_signals() if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: asked.set()) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
