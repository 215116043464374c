"""hil import."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import OutOption, SetOption

app = typer.Typer()


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="SigMF, .npy, .mat, or raw int16 or float32.")],
    config: Annotated[
        str,
        typer.Option(
            "--config", metavar="CONFIG", help="The waveform, array and tracker: a file, or a shipped config."
        ),
    ],
    out: OutOption = None,
    poses: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="The .BIN, .ulg or .tlog of the aircraft that carried it."),
    ] = None,
    system: Annotated[
        int | None, typer.Option(metavar="ID", help="The MAVLink system to take from a tlog.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--start-time", metavar="ISO-TIME", help="When its first sample was taken.")
    ] = None,
    boot_s: Annotated[
        float | None,
        typer.Option("--boot-time", metavar="SECONDS", help="The same, since the autopilot's boot."),
    ] = None,
    burst_samples: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="It holds one capture of this length for each epoch."),
    ] = None,
    continuous: Annotated[bool, typer.Option("--continuous", help="It is one unbroken capture.")] = False,
    sample_format: Annotated[
        Literal["int16", "float32", "float64"] | None,
        typer.Option(help="Of a raw file. Default: what it looks like."),
    ] = None,
    variable: Annotated[str, typer.Option(metavar="NAME", help="The samples in a .mat file.")] = "",
    full_scale: Annotated[
        float | None,
        typer.Option(metavar="VALUE", help="Where the converter clips. Default: 1, 2048 or 32768."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Make a run from IQ that was recorded elsewhere with our waveform."""
    from hil.config import load_config
    from hil.files import expanded
    from hil.log.folder import run_folder
    from hil.pipeline.messages import COMPLETED, INTERRUPTED
    from hil.runtime.terminal import print_summary
    from hil.telemetry.importing import ImportOptions, import_run
    from hil.telemetry.truth.options import read_start
    from hil.text import printable

    if continuous and burst_samples:
        raise InputError("--continuous and --burst-samples each say how the file is divided: give one")
    if poses is None and (boot_s is not None or system is not None):
        raise InputError("--boot-time and --system need --poses LOG")
    for option, value in (("--full-scale", full_scale), ("--boot-time", boot_s)):
        if value is not None and not 0 < value < 1e12:
            raise InputError(f"{option} {value:g}: allowed are finite numbers above 0")
    options = ImportOptions(
        poses and expanded(poses),
        system,
        read_start(start) if start else None,
        boot_s,
        burst_samples,
        continuous,
        sample_format or "",
        variable,
        full_scale,
    )
    loaded = load_config(config, overrides or ())
    with run_folder(out, "import", loaded.run.label) as folder:
        summary = import_run(expanded(file), loaded, folder, options)
    print(*map(printable, summary["notes"]), sep="\n")
    print_summary(summary, folder)
    if summary["end_reason"] not in (COMPLETED, INTERRUPTED):
        raise RunError(summary["end_reason"])
