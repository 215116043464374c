"""hil run, study and init."""

import math
import sys
from typing import Annotated, Literal

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import (
    ConfigArgument,
    DashboardOption,
    FastOption,
    FlyOption,
    OutOption,
    SeedOption,
    SetOption,
    TransmitOption,
)

app = typer.Typer()

EpochsOption = Annotated[int | None, typer.Option(metavar="N", help="Sets run.epochs.")]

_CHECKED_AT_ONCE = 10  # points of a sweep; more take a noticeable time


@app.command()
def run(
    config: ConfigArgument = "paper",
    out: OutOption = None,
    epochs: EpochsOption = None,
    seed: SeedOption = None,
    fast: FastOption = False,
    transmit: TransmitOption = False,
    fly: FlyOption = False,
    dashboard: DashboardOption = None,
    until_stopped: Annotated[bool, typer.Option("--until-stopped", help="Run until Ctrl-C.")] = False,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="Sets run.label.")] = None,
    notes: Annotated[str | None, typer.Option(metavar="TEXT", help="Sets run.notes.")] = None,
    overrides: SetOption = None,
) -> None:
    """Run the closed loop, and write its log and summary.json."""
    from hil.config import load_config
    from hil.config.overrides import run_flags
    from hil.pipeline.messages import COMPLETED, INTERRUPTED
    from hil.runtime.launch import launch
    from hil.runtime.terminal import print_summary

    flags = run_flags(epochs=epochs, seed=seed, until_stopped=until_stopped, label=label, notes=notes)
    loaded = load_config(config, [*(overrides or ()), *flags])
    summary, out_dir = launch(loaded, out, fast=fast, transmit=transmit, fly=fly, dashboard_port=dashboard)
    print_summary(summary, out_dir)
    if summary["end_reason"] not in (COMPLETED, INTERRUPTED):
        raise RunError(summary["end_reason"])


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="A shipped config, such as field.")] = "paper",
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
    runs: Annotated[int, typer.Option(metavar="N", help="Runs for each planner at each point.")] = 20,
    planners: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Planners to compare. Default: the config's, or four on the paper's model."
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values of a key; repeat it for a grid.")
    ] = None,
    model: Annotated[
        Literal["paper", "loop"] | None,
        typer.Option(help="The paper's model or the whole loop. Default: the paper's if it can."),
    ] = None,
    new_aircraft: Annotated[
        bool, typer.Option("--new-aircraft", help="Each run draws another aircraft and site (channel.seed).")
    ] = False,
    out: OutOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    epochs: EpochsOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
) -> None:
    """Compare planners and settings by Monte Carlo. After Ctrl-C, the same command resumes."""
    from hil.config import load_config
    from hil.config.overrides import run_flags
    from hil.study.design import design_study, read_sweeps
    from hil.study.output import failure_of, print_study, run_design, study_folder
    from hil.study.paper_flight import warning

    loaded = load_config(config, [*(overrides or ()), *run_flags(epochs=epochs, seed=seed)])
    names = None if planners is None else planners.replace(",", " ").split()
    grid = read_sweeps(sweep or ())
    if (points := math.prod(map(len, grid.values()))) > _CHECKED_AT_ONCE:
        print(f"Checking {points} points before the first run", file=sys.stderr)
    design = design_study(loaded, names, runs, grid, model, new_aircraft)
    if design.model == "paper" and (ignored := warning(loaded)):
        print(f"warning: {ignored}", file=sys.stderr)
    with study_folder(design, out) as out_dir:
        try:
            outcomes = run_design(design, out_dir, scheduler)
        except KeyboardInterrupt:
            raise RunError(
                "interrupted; the same command resumes the study, with the runs that are done"
            ) from None
    print_study(design, outcomes, out_dir)
    if failure := failure_of(outcomes):
        raise RunError(failure)
