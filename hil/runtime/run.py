"""One run from start to summary.json, live or stepped."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from firmware_bridge.errors import RunError
from hil.files import write_json
from hil.log.folder import check_unused
from hil.pipeline.topics import Messages
from hil.runtime.ending import ending_signals
from hil.runtime.live.orchestrator import run_live
from hil.runtime.node import RunSetup
from hil.runtime.preflight import check_runnable
from hil.runtime.stepped import run_stepped
from hil.scoring.scorecard import Scorecard

__all__ = ["run"]


def run(
    setup: RunSetup, fast: bool = False, observe: Callable[[Messages], None] | None = None
) -> dict[str, Any]:
    """Runs the closed loop into the folder `setup.out_dir`, and returns its summary.

    Raises `InputError` if the folder already holds a run.
    """
    check_runnable(setup.config, fast, setup.dashboard_port is not None)
    # Ctrl-Z would give the prompt back with the vehicle flying, the transmitter on and nobody watching.
    also_ending = [] if fast else [signal.SIGTSTP]
    return run_by(partial(run_stepped if fast else run_live, setup), setup, observe, also_ending)


def run_by(
    driver: Callable[..., str],
    setup: RunSetup,
    observe: Callable[[Messages], None] | None = None,
    also_ending: Sequence[signal.Signals] = (),
) -> dict[str, Any]:
    """Scores what `driver` runs. It is given the `observe`, `interrupted` and `failure` of `run_stepped`."""
    check_unused(setup.out_dir)
    scorecard = Scorecard(setup.config)

    def watch(messages: Messages) -> None:
        scorecard.observe(messages)
        if observe:
            observe(messages)

    with _interruption([*ending_signals(), *also_ending]) as interrupted:
        reason = driver(watch, interrupted.is_set, scorecard.failure)
    summary = scorecard.summary(reason)
    path = setup.out_dir / "summary.json"
    try:
        write_json(path, summary)
    except OSError as error:
        # The reason may be that the transmitter is still on, which a full disk must not hide.
        raise RunError(f"cannot write {path} ({error.strerror}); the run's end: {reason}") from error
    return summary


@contextmanager
def _interruption(numbers: list[signal.Signals]) -> Iterator[threading.Event]:
    """Turns Ctrl-C and its like into a request, so that the log is closed whole."""
    asked = threading.Event()
    numbers = numbers if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: asked.set()) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
