"""hil budget and range."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import ConfigArgument, SetOption, TransmitOption, warn
from hil.files import writable_file

app = typer.Typer()

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


@app.command()
def budget(
    config: ConfigArgument = "paper",
    overrides: SetOption = None,
    job: Annotated[
        Literal["follow", "resolve"] | None,
        typer.Option("--best", help="Give the best waveform to follow one target, or to resolve several."),
    ] = None,
    link: Annotated[
        str | None,
        typer.Option(metavar="usb|ethernet|MIB_S", help="The link for --best. Default: the config's."),
    ] = None,
) -> None:
    """Print resolution, ambiguities, SNR, leakage and data rates, and say if the config cannot work."""
    from hil.bench import best_waveform
    from hil.bench.budget import work_out
    from hil.bench.tables import budget_table
    from hil.config import load_config

    loaded = load_config(config, overrides or ())
    if job or link:
        found = best_waveform.candidates(loaded, link)
        chosen = best_waveform.best(found, job or "follow")
        print(*best_waveform.describe(found, chosen), sep="\n")
        if chosen is None:
            raise RunError("none of these waveforms can work")
        if chosen.snr_db < -1 and not (loaded.target.tag_offset_hz or loaded.vehicle.fixed):
            print("warning: with this shorter burst, a target without a tag is lost more often")
        return
    result = work_out(loaded)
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
    out = writable_file(out)
    receiver, warning = calibrated_receiver(loaded)
    if warning:
        warn(warning)
    with ending_on_signals():
        results = look(loaded, receiver, transmit, bursts, warn)
    draw(results, receiver, out)
    print(*detection_table(results, calibrated=receiver.calibration is not None), sep="\n")
    if not any(result.detections for result in results):
        print(
            f"No tag was seen at target.tag_offset_hz = {tag_hz:g}. With 0, whatever moves is shown."
            if (tag_hz := loaded.target.tag_offset_hz)
            else "Nothing moved. Walk towards the antennas, or away, while this runs."
        )
    print(f"Wrote {out}")
