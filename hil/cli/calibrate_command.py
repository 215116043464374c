"""hil calibrate: on a stand, in flight, or from the log of a flight."""

import math
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import (
    REFLECTOR_PLACE_M,
    DashboardOption,
    FastOption,
    FlyOption,
    SeedOption,
    SetOption,
    TransmitOption,
    warn,
)
from hil.files import writable_file

if TYPE_CHECKING:
    from firmware_bridge.radio.interface import Radio
    from hil.config import Config
    from hil.pipeline.calibration.stand import StandCalibration
    from hil.sensing.burst.calibration import Calibration

app = typer.Typer()

_USUAL_BURSTS = 8


class Step(StrEnum):
    background = "background"
    reflector = "reflector"


@app.command()
def calibrate(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG]", help="A TOML file or a shipped config. Default: bench, or trial in flight."
        ),
    ] = None,
    overrides: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Default: receiver.calibration_file, or else calibration.json."),
    ] = None,
    at: Annotated[
        tuple[float, float, float],
        typer.Option(
            metavar="X Y Z", help="The reflector's place in m, in the array's frame: z is the boresight."
        ),
    ] = REFLECTOR_PLACE_M,
    bursts: Annotated[
        int, typer.Option(min=1, max=1000, help="Averaged in each of the two steps.")
    ] = _USUAL_BURSTS,
    wait: Annotated[
        float | None,
        typer.Option(
            min=0, max=3600, metavar="SECONDS", help="Waits this long before each step, not for Enter."
        ),
    ] = None,
    step: Annotated[
        Step | None,
        typer.Option(
            case_sensitive=False, help="Takes one step, with no prompt: background, then reflector."
        ),
    ] = None,
    transmit: TransmitOption = False,
    in_flight: Annotated[
        bool, typer.Option("--in-flight", help="Fly a pattern about a standing tag, in place of the stand.")
    ] = False,
    from_run: Annotated[
        Path | None,
        typer.Option("--from", metavar="RUN", help="Fit the log of a flight over a standing tag."),
    ] = None,
    between: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="START END", help="With --from: fit only these seconds of the run."),
    ] = None,
    fast: FastOption = False,
    fly: FlyOption = False,
    seed: SeedOption = None,
    dashboard: DashboardOption = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder for the flight's log; by default under runs/."),
    ] = None,
) -> None:
    """Measure the channels with a reflector, or with --in-flight also the antennas, mount and compass."""
    from hil.config import load_config
    from hil.config.overrides import run_flags

    of_stand = {
        "--at": at != REFLECTOR_PLACE_M,
        "--bursts": bursts != _USUAL_BURSTS,
        "--wait": wait is not None,
        "--step": bool(step),
    }
    of_flight = {"--fast": fast, "--fly": fly, "--dashboard": dashboard is not None, "--log": bool(log)}
    settings = [*(overrides or ()), *run_flags(epochs=None, seed=seed)]
    _refuse({"--between": between is not None and from_run is None}, "needs --from")
    if from_run is not None:
        others = {
            "--in-flight": in_flight,
            "--transmit": transmit,
            "--set": bool(overrides),
            "--seed": seed is not None,
        }
        _refuse(of_stand | of_flight | others, "does not go with --from, which fits a flight that is over")
        loaded = None if config is None else load_config(config)
        _fit(from_run, _out_of(out, loaded), loaded, between)
    elif in_flight:
        from hil.bench.calibration_flight import flight_config

        _refuse(of_stand, "is for the stand, and does not go with --in-flight")
        flown = flight_config(config or "trial", settings)
        out = _out_of(out, load_config(config or "trial", settings))
        _fit(_fly(flown, log, fast, transmit, fly, dashboard), out)
    else:
        from hil.pipeline.calibration.stand import StandCalibration

        _refuse(of_flight, "needs --in-flight")
        loaded = load_config(config or "bench", settings)
        procedure = StandCalibration(loaded, at, bursts)
        if wait is not None and math.isnan(wait):  # older releases of typer let it through
            raise InputError("--wait nan: allowed is 0 to 3600")
        _on_stand(procedure, _out_of(out, loaded), step, wait, transmit)


def _refuse(given: dict[str, bool], why: str) -> None:
    if flag := next((flag for flag, is_given in given.items() if is_given), None):
        raise InputError(f"{flag} {why}")


def _out_of(out: Path | None, config: "Config | None") -> Path:
    return writable_file(out or Path((config and config.receiver.calibration_file) or "calibration.json"))


def _save(calibration: "Calibration", out: Path) -> str:
    """Returns what to tell the user."""
    from hil.pipeline.calibration.file import previous_path, save_calibration

    kept = f", and kept the old one as {previous_path(out)}" if out.is_file() else ""
    save_calibration(calibration, out)
    return f"Wrote {out}{kept}. Use it with --set {shlex.quote(f'receiver.calibration_file={out}')}"


def _fly(config: "Config", log: Path | None, fast: bool, transmit: bool, fly: bool, port: int | None) -> Path:
    """Returns the run's folder. Ctrl-C ends the flight, and what there is of it is still fitted."""
    from hil.pipeline.messages import COMPLETED, INTERRUPTED
    from hil.runtime.launch import launch

    summary, folder = launch(config, log, fast=fast, transmit=transmit, fly=fly, dashboard_port=port)
    print(f"The flight's log is in {folder}", flush=True)
    if (reason := summary["end_reason"]) not in (COMPLETED, INTERRUPTED):
        raise RunError(f"{reason}. To fit what was flown: hil calibrate --from {shlex.quote(str(folder))}")
    return folder


def _fit(
    run: Path, out: Path, config: "Config | None" = None, between_s: tuple[float, float] | None = None
) -> None:
    from hil.bench.calibration_log import fit_log
    from hil.bench.calibration_report import draw_flight, flight_table
    from hil.bench.tables import channel_table
    from hil.log.reader import open_log
    from hil.pipeline.calibration.checks import check_matches
    from hil.sensing.in_flight import verdict

    calibration, fit = fit_log(open_log(run), warn, between_s)
    refusal = verdict.refusal(fit)
    if config:
        check_matches(calibration, config, run)
    print(*flight_table(fit), sep="\n")
    # A refused flight leaves the picture of the calibration that is still in use alone.
    picture = out.with_name(out.name + (".refused.png" if refusal else ".png"))
    if not refusal:
        for text in verdict.warnings(fit):
            warn(text)
        print("", *channel_table(calibration), _save(calibration, out), sep="\n")
    draw_flight(fit, picture)
    print(f"The picture is in {picture}")
    if refusal:
        raise RunError(f"no calibration was written: {refusal}")


def _on_stand(
    procedure: "StandCalibration", out: Path, step: Step | None, wait: float | None, transmit: bool
) -> None:
    from hil.bench.tables import channel_table
    from hil.pipeline.calibration.checks import check_matches
    from hil.pipeline.calibration.file import load_calibration, save_calibration
    from hil.runtime.ending import ending_on_signals

    half_path = out.with_name(out.name + ".background")
    with ending_on_signals():
        if step is Step.background:
            with _radio_for_step(procedure, transmit, wait, reflector=False) as radio:
                save_calibration(procedure.background(radio), half_path, "background")
            print(f"Wrote {half_path}. Put the reflector in place, and run this again with --step reflector.")
            return
        if step is Step.reflector:
            if not half_path.exists():
                raise InputError(f"there is no {half_path}: run this with --step background first")
            first_half = load_calibration(half_path, "background")
            check_matches(first_half, procedure.config, half_path)
            with _radio_for_step(procedure, transmit, wait, reflector=True) as radio:
                calibration, snr_db = procedure.finish(radio, first_half)
        else:
            calibration, snr_db = procedure.run(transmit, lambda request: _ask(request, wait))
    saved = _save(calibration, out)
    print(*channel_table(calibration), sep="\n")
    print(f"The reflector stood out by {snr_db:.0f} dB on the weakest channel.", saved, sep="\n")


@contextmanager
def _radio_for_step(
    procedure: "StandCalibration", transmit: bool, wait_s: float | None, reflector: bool
) -> Iterator["Radio"]:
    """A single step never prompts, but it waits if it is told to."""
    with procedure.radio(transmit, reflector) as radio:
        if wait_s is not None:
            _ask(procedure.request(reflector), wait_s)
        yield radio


def _ask(request: str, wait_s: float | None) -> None:
    if wait_s is not None:
        print(f"{request} Measuring in {wait_s:g} s.", flush=True)
        time.sleep(wait_s)
        return
    print(f"{request} Then press Enter.", flush=True)
    if not sys.stdin.readline():
        raise InputError("nobody is there to press Enter: use --wait or --step")
