"""All that `hil run` does between its arguments and its summary. `hil.run` does the same."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError
from hil.config import Config
from hil.log.folder import run_folder
from hil.pipeline.radio import awaited
from hil.runtime.node import RunSetup
from hil.runtime.preflight import check_before_start, check_runnable
from hil.runtime.run import run
from hil.runtime.terminal import RunDisplay


def launch(
    config: Config,
    out: Path | None,
    *,
    fast: bool,
    transmit: bool,
    fly: bool,
    dashboard_port: int | None,
    quiet: bool = False,
) -> tuple[dict[str, Any], Path]:
    """The run's summary and its folder. Raises `InputError` or `RunError` if it cannot start."""
    check_runnable(config, fast, dashboard_port is not None)
    if config.channel.rays.on and not (fast or config.radio.real):
        raise InputError("[channel.rays] takes too long to trace for a live run: add --fast")
    check_before_start(config, transmit, dashboard_port)
    with (
        awaited(config) as found,
        run_folder(out, label=config.run.label) as folder,
        nullcontext() if quiet else RunDisplay(config) as display,
    ):
        setup = RunSetup(found, folder, transmit, fly, dashboard_port)
        return run(setup, fast, display.observe if display else None), folder
