"""hil run, study and init."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import ConfigArgument, SetOption, TransmitOption

app = typer.Typer()

OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new or empty folder; by default under runs/.")
]
EpochsOption = Annotated[int | None, typer.Option(metavar="N", help="Sets run.epochs.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="Sets run.seed.")]


def _with_flags(overrides: list[str] | None, **flags: int | str | None) -> list[str]:
    """Each flag that was given sets the key of its name in [run]."""
    given = {key: json.dumps(value, ensure_ascii=False) for key, value in flags.items() if value is not None}
    return [*(overrides or []), *(f"run.{key}={value}" for key, value in given.items())]


@app.command()
def run(
    config: ConfigArgument = "paper",
    out: OutOption = None,
    epochs: EpochsOption = None,
    seed: SeedOption = None,
    fast: Annotated[bool, typer.Option("--fast", help="Step the emulators on a virtual clock.")] = False,
    transmit: TransmitOption = False,
    fly: Annotated[bool, typer.Option("--fly", help="Let an outside autopilot be commanded.")] = False,
    dashboard: Annotated[
        int | None, typer.Option(metavar="PORT", min=0, max=65535, help="Serve the dashboard on this port.")
    ] = None,
    until_stopped: Annotated[bool, typer.Option("--until-stopped", help="Run until Ctrl-C.")] = False,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="Sets run.label.")] = None,
    notes: Annotated[str | None, typer.Option(metavar="TEXT", help="Sets run.notes.")] = None,
    overrides: SetOption = None,
) -> None:
    """Run the closed loop, and write its log and summary.json."""
    from hil.config import load_config
    from hil.log.folder import run_folder
    from hil.pipeline.messages import COMPLETED, INTERRUPTED
    from hil.runtime import run as runner
    from hil.runtime.node import RunSetup
    from hil.runtime.preflight import check_before_start
    from hil.runtime.terminal import RunDisplay, print_summary

    if until_stopped and epochs is not None:
        raise InputError("--until-stopped and --epochs each say when the run ends: give one")
    ending = until_stopped or (None if epochs is None else False)
    flags = _with_flags(overrides, epochs=epochs, seed=seed, until_stopped=ending, label=label, notes=notes)
    loaded = load_config(config, flags)
    runner.check_runnable(loaded, fast, dashboard is not None)
    check_before_start(loaded, transmit, dashboard)
    with run_folder(out, label=loaded.run.label) as out_dir, RunDisplay(loaded) as display:
        summary = runner.run(RunSetup(loaded, out_dir, transmit, fly, dashboard), fast, display.observe)
    print_summary(summary, out_dir)
    if summary["end_reason"] not in (COMPLETED, INTERRUPTED):
        raise RunError(summary["end_reason"])


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="paper, bench or field.")] = "paper",
) -> None:
    """Print a commented config to start from."""
    from hil.config import shipped_configs

    shipped = shipped_configs()
    if name.lower() not in shipped:
        raise InputError(f"there is no shipped config {name}: there are {', '.join(shipped)}")
    sys.stdout.buffer.write(shipped[name.lower()].read_bytes())


@app.command()
def study(
    config: ConfigArgument = "paper",
    runs: Annotated[int, typer.Option(metavar="N", help="Runs for each planner.")] = 20,
    planners: Annotated[
        str, typer.Option(metavar="A,B", help="Planners to compare.")
    ] = "lookahead,qcqp,parallel,diagonal",
    out: OutOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    epochs: EpochsOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
) -> None:
    """Compare planners by Monte Carlo, on the paper's own model."""
    from hil.config import load_config
    from hil.log.folder import run_folder
    from hil.study.campaign import planner_configs, unmodelled_keys
    from hil.study.output import print_study, run_study

    loaded = load_config(config, _with_flags(overrides, epochs=epochs, seed=seed))
    configs = planner_configs(loaded, planners.replace(",", " ").split(), runs)
    if ignored := unmodelled_keys(loaded):
        print(
            f"warning: the paper's model ignores {', '.join(ignored)}; hil run --fast does not",
            file=sys.stderr,
        )
    with run_folder(out, "study") as out_dir:
        outcomes = run_study(configs, runs, out_dir, scheduler)
    print_study(outcomes, out_dir)
    for name, outcome in outcomes.items():
        if failures := outcome.scores["planner_failures"]:
            raise RunError(f"{name} failed and braked in {failures} epochs; hil run --fast shows why")
