"""hil budget, range and calibrate."""

import math
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import REFLECTOR_PLACE_M, ConfigArgument, SetOption, TransmitOption
from hil.files import expanded

if TYPE_CHECKING:
    from firmware_bridge.radio.interface import Radio
    from hil.pipeline.calibration.stand import StandCalibration

app = typer.Typer()

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class Step(StrEnum):
    background = "background"
    reflector = "reflector"


@app.command()
def budget(config: ConfigArgument = "paper", overrides: SetOption = None) -> None:
    """Print resolution, ambiguities, SNR, leakage and data rates, and say if the config cannot work."""
    from hil.bench.budget import work_out
    from hil.bench.tables import budget_table
    from hil.config import load_config

    result = work_out(load_config(config, overrides or ()))
    print(*budget_table(result), sep="\n")
    for warning in result.warnings:
        print(f"warning: {warning}")
    if result.problems:
        raise RunError(f"this config cannot work: {'; '.join(result.problems)}")


@app.command("range")
def range_(
    config: ConfigArgument = "bench",
    overrides: SetOption = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The plot: PNG, PDF or SVG.")] = Path("range.png"),
    bursts: Annotated[int, typer.Option(min=1, max=2000, help="One is taken each epoch.")] = 20,
    transmit: TransmitOption = False,
) -> None:
    """Plot range and Doppler for a few seconds, from a radio that stands still. No calibration is needed."""
    from hil.bench.range_plot import draw, look
    from hil.bench.tables import detection_table
    from hil.config import load_config
    from hil.pipeline.burst_receiver import calibrated_receiver
    from hil.pipeline.captures import check_device_settings, comb_of
    from hil.runtime.ending import ending_on_signals

    loaded = load_config(config, overrides or ())
    comb_of(loaded)  # refuses the ideal front end
    check_device_settings(loaded, transmit)
    if out.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--out {out}: allowed are names that end in {', '.join(_PLOT_SUFFIXES)}")
    out = _writable(out)
    receiver, warning = calibrated_receiver(loaded)
    if warning:
        _warn(warning)
    with ending_on_signals():
        results = look(loaded, receiver, transmit, bursts, _warn)
    draw(results, receiver, out)
    print(*detection_table(results, calibrated=receiver.calibration is not None), sep="\n")
    if not any(result.detections for result in results):
        print(
            f"No tag was seen at target.tag_offset_hz = {tag_hz:g}. With 0, whatever moves is shown."
            if (tag_hz := loaded.target.tag_offset_hz)
            else "Nothing moved. Walk towards the antennas, or away, while this runs."
        )
    print(f"Wrote {out}")


@app.command()
def calibrate(
    config: ConfigArgument = "bench",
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
    bursts: Annotated[int, typer.Option(min=1, max=1000, help="Averaged in each of the two steps.")] = 8,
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
) -> None:
    """Measure leakage, background, and each channel's gain, phase and delay, with a reflector."""
    from hil.bench.tables import channel_table
    from hil.config import load_config
    from hil.pipeline.calibration.checks import check_matches
    from hil.pipeline.calibration.file import load_calibration, previous_path, save_calibration
    from hil.pipeline.calibration.stand import StandCalibration
    from hil.runtime.ending import ending_on_signals

    loaded = load_config(config, overrides or ())
    procedure = StandCalibration(loaded, at, bursts)
    if wait is not None and math.isnan(wait):  # older releases of typer let it through
        raise InputError("--wait nan: allowed is 0 to 3600")
    out = _writable(out or Path(loaded.receiver.calibration_file or "calibration.json"))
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
            check_matches(first_half, loaded, half_path)
            with _radio_for_step(procedure, transmit, wait, reflector=True) as radio:
                calibration, snr_db = procedure.finish(radio, first_half)
        else:
            calibration, snr_db = procedure.run(transmit, lambda request: _ask(request, wait))
    kept = f", and kept the old one as {previous_path(out)}" if out.is_file() else ""
    save_calibration(calibration, out)
    print(*channel_table(calibration), sep="\n")
    print(f"The reflector stood out by {snr_db:.0f} dB on the weakest channel.")
    print(f"Wrote {out}{kept}. Use it with --set {shlex.quote(f'receiver.calibration_file={out}')}")


@contextmanager
def _radio_for_step(
    procedure: "StandCalibration", transmit: bool, wait_s: float | None, reflector: bool
) -> Iterator["Radio"]:
    """A single step never prompts, but it waits if it is told to."""
    with procedure.radio(transmit, reflector) as radio:
        if wait_s is not None:
            _ask(procedure.request(reflector), wait_s)
        yield radio


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _writable(path: Path) -> Path:
    """Checked before the measurement, which would otherwise be lost."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, and a file's name is needed")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {path.parent} is no folder that may be written to") from error
    return path


def _ask(request: str, wait_s: float | None) -> None:
    if wait_s is not None:
        print(f"{request} Measuring in {wait_s:g} s.", flush=True)
        time.sleep(wait_s)
        return
    print(f"{request} Then press Enter.", flush=True)
    if not sys.stdin.readline():
        raise InputError("nobody is there to press Enter: use --wait or --step")
