"""Commands that read a log."""

import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firmware_bridge.errors import InputError, RunError
from hil.cli.options import SetOption
from hil.cli.truth_options import with_truth_options
from hil.text import printable

if TYPE_CHECKING:
    from hil.telemetry.truth import TruthSource

app = typer.Typer()


class Format(StrEnum):
    CSV = "csv"
    MAT = "mat"
    SIGMF = "sigmf"
    FOXGLOVE = "foxglove"
    GEOJSON = "geojson"
    KML = "kml"
    BYTES = "bytes"


RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder, or one .mcap file of it.")]


@app.command()
@with_truth_options
def replay(
    run: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
    overrides: SetOption = None,
    write_log: Annotated[
        bool, typer.Option("--log", help="Also write a log, for report, view and export.")
    ] = False,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Give the best track from past and future echoes.")
    ] = False,
    truth: "TruthSource | None" = None,
) -> None:
    """Run the receiver, tracker and planner again on a log."""
    from hil.files import write_json
    from hil.log.folder import run_folder
    from hil.log.reader import open_log
    from hil.runtime.terminal import print_summary
    from hil.telemetry.replay import Replay
    from hil.telemetry.replay.output import comparison, run_into_log
    from hil.telemetry.truth import load_truth

    log = open_log(run)
    again = Replay(log, overrides or (), load_truth(truth, log) if truth else None, smooth)
    with run_folder(out, "replay") as folder:
        summary = run_into_log(again, folder) if write_log else again.run()
        write_json(folder / "summary.json", summary)
    print_summary(summary, folder)
    _say([*comparison(summary), *summary["notes"]])
    _warn(summary["missing"])
    if failure := again.failure():
        raise RunError(failure)


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN RUN...", help="The runs' folders.")],
    out: Annotated[Path, typer.Option(metavar="PAGE", help="The page to write.")] = Path("comparison.html"),
) -> None:
    """Write the scores, differing keys and curves of several runs as one HTML page."""
    from hil.telemetry.arrays import read_run
    from hil.telemetry.report.comparison import write_comparison

    if len(runs) < 2:
        raise InputError("hil compare takes two runs or more; hil report shows one")
    print(write_comparison([read_run(run) for run in runs], out))


@app.command()
@with_truth_options
def report(
    run: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Default: report.html in the run's folder.")
    ] = None,
    truth: "TruthSource | None" = None,
) -> None:
    """Write a run's scores, figures and events as one HTML page."""
    from hil.telemetry.arrays import read_run
    from hil.telemetry.report import write_report

    data = read_run(run, truth)
    _warn(data.notes)
    _say([str(write_report(data, out))])


@app.command()
@with_truth_options
def export(
    run: RunArgument,
    kind: Annotated[Format, typer.Option("--format", case_sensitive=False, help="What to write.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A folder, or a file's name.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the files of an earlier export.")] = False,
    truth: "TruthSource | None" = None,
    origin: tuple[float, ...] | None = None,
) -> None:
    """Write a run for spreadsheets, MATLAB, SigMF tools, Foxglove or maps, or the bytes its user received."""
    from hil.telemetry.arrays import read_run
    from hil.telemetry.export import export_run
    from hil.telemetry.export.payload import payload_faults

    data = read_run(run, truth, origin)
    _warn(data.notes)
    _say(map(str, export_run(data, kind.value, out, force)))
    if kind is Format.BYTES:
        _warn(payload_faults(data))


@app.command()
@with_truth_options
def view(
    run: RunArgument,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Default: any free one.")] = 0,
    address: Annotated[str, typer.Option(help="Where to listen; 0.0.0.0 is every network.")] = "127.0.0.1",
    truth: "TruthSource | None" = None,
) -> None:
    """Serve the dashboard for a log, with a time slider, until Ctrl-C."""
    from hil.telemetry.viewer import serve_log

    serve_log(run, truth, address, port, lambda line: _say([line]))


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), flush=True)


def _warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"hil: {printable(line)}", file=sys.stderr)
