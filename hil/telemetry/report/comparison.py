"""Several runs on one page: their scores, the keys in which they differ, and their curves."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from hil.config.schema import values_by_key
from hil.scoring.labels import score_rows
from hil.telemetry.arrays import Run
from hil.telemetry.report import markup
from hil.telemetry.report.figures import NothingToDrawError, finish, line
from hil.telemetry.report.page import page_path, write_page
from hil.text import to_json

_STYLES = ("-", "--", "-.")
# Heading: the table, its column, the axis's label, and whether that is logarithmic.
_CURVES = {
    "Position error": ("error", "position_m", "error (m)", True),
    "Position bound": ("track", "position_bound_m", "√CPCRB (m)", True),
    "SNR": ("track", "snr_db", "SNR (dB)", False),
    "Range": ("track", "range_m", "range (m)", False),
}


def write_comparison(runs: Sequence[Run], path: Path) -> Path:
    """Writes the page, and returns its file. Raises `InputError` if it cannot be written."""
    path = page_path(path, "comparison.html", runs)
    names = _names(runs)
    drawings: dict[str, Callable[[Figure], str]] = {"Map": partial(_draw_map, runs, names)}
    drawings |= {heading: partial(_draw_curves, runs, names, *curve) for heading, curve in _CURVES.items()}
    keys = list(_differing_keys(runs))
    notes = [f"{name}: {note}" for name, run in zip(names, runs, strict=True) for note in run.notes]
    parts = [
        markup.head("isac-hil: " + " · ".join(names)),
        markup.notes(notes),
        markup.section("Scores", markup.table([("", row) for row in _scores(runs)], ["", *names])),
        "<main>",
        *(markup.section(heading, markup.figure(heading, draw)) for heading, draw in drawings.items()),
        "</main>",
        markup.section(
            "Keys that differ",
            markup.table([("", row) for row in keys], ["", *names]) if keys else markup.tag("p", "None."),
        ),
        "</html>",
    ]
    return write_page(path, parts)


def _names(runs: Sequence[Run]) -> list[str]:
    names = [run.config.run.label or run.log.folder.resolve().name for run in runs]
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def _scores(runs: Sequence[Run]) -> Iterator[list[str]]:
    columns = [dict(score_rows(run.summary)) for run in runs]
    for label in {label: None for column in columns for label in column}:
        cells = [column.get(label, "n/a") for column in columns]
        if label != "Label" and set(cells) != {"n/a"}:
            yield [label, *cells]


def _differing_keys(runs: Sequence[Run]) -> Iterator[list[str]]:
    columns = [values_by_key(run.config) for run in runs]
    for key in {key: None for column in columns for key in column}:
        values = [column.get(key) for column in columns]
        if key != "run.label" and any(value != values[0] for value in values):
            yield [key, *("absent" if v is None else v if isinstance(v, str) else to_json(v) for v in values)]


def _draw_curves(
    runs: Sequence[Run],
    names: list[str],
    table: str,
    column: str,
    label: str,
    logarithmic: bool,
    figure: Figure,
) -> str:
    axes = figure.subplots()
    for number, (run, name) in enumerate(zip(runs, names, strict=True)):
        if table in run.tables:
            line(axes, run, run.tables[table], column, _STYLES[number // 10 % 3], f"C{number}", name)
    if not axes.lines:
        raise NothingToDrawError("No run has truth." if table == "error" else "No run has a track.")
    axes.set_yscale("log" if logarithmic else "linear")
    finish(figure, axes, label)
    lacking = [name for run, name in zip(runs, names, strict=True) if table not in run.tables]
    return f"Not shown, for lack of data: {', '.join(lacking)}." if lacking else ""


def _draw_map(runs: Sequence[Run], names: list[str], figure: Figure) -> str:
    axes = figure.subplots()
    for number, (run, name) in enumerate(zip(runs, names, strict=True)):
        for table, style, label in (("track", ":", name), ("vehicle", "-", "")):
            if table in run.tables:
                line(axes, run, run.tables[table], "north_m", style, f"C{number}", label, "east_m")
    if not axes.lines:
        raise NothingToDrawError("No run has positions.")
    axes.set_aspect("equal", adjustable="datalim")
    finish(figure, axes, "north (m)", "east (m)")
    return "Solid lines are vehicles, and dotted ones tracks. Each is in metres from its own run's origin."
