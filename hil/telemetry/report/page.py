"""Lays out the report of one run."""

import html
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.files import expanded, writable_ancestor
from hil.scoring.labels import score_rows
from hil.telemetry.arrays import Run
from hil.telemetry.export.publish import check_replaceable
from hil.telemetry.report import markup
from hil.telemetry.report.figures import figures_of
from hil.telemetry.verdict import judge

_MAX_EVENTS = 2000
_MEASURES = {
    "horizontal_95_m": ("Horizontal error", "{:.2f} m in 95 %"),
    "missed_fraction": ("Missed detections", "{1:.1f} %"),
    "false_fraction": ("False detections", "{1:.1f} %"),
    "range_resolution_m": ("Range resolution", "{:.1f} m"),
}


def write_report(run: Run, path: Path | None = None) -> Path:
    """Writes the page, and returns its file. An older page is replaced.

    `path` is a file or a folder, and by default the run's own folder. Raises `InputError` if it cannot be
    written.
    """
    return write_page(page_path(path or run.log.folder, "report.html", [run]), _parts(run))


def page_path(path: Path, usual_name: str, runs: Sequence[Run]) -> Path:
    """The file for a page about these runs. Raises `InputError` if writing it would do harm, or fail."""
    path = expanded(path)
    if path.is_dir() or not path.suffix:
        path /= usual_name
    if path.suffix.lower() in (".pdf", ".png", ".svg"):
        raise InputError(f"{path}: the report is a web page, so name it .html; a browser can print it")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists, and is no web page: give another --out")
    for run in runs:
        check_replaceable(path, run, overwrite=True)
    writable_ancestor(path.parent)
    return path


def write_page(path: Path, parts: Sequence[str]) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(parts) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from error
    return path


def _parts(run: Run) -> list[str]:
    config, title = run.config, f"isac-hil: {run.config.run.label or run.log.folder.resolve().name}"
    vehicle = (
        "fixed sensor"
        if config.vehicle.fixed
        else f"{'outside' if config.autopilot.url else 'emulated'} autopilot"
    )
    radio = config.radio.uri or ("custom" if config.radio.real else "emulated")
    facts = [
        f"{run.start:%Y-%m-%d %H:%M:%S %Z}" if run.start else "no wall-clock time",
        f"{config.radio.front_end} radio ({radio})",
        vehicle + ("" if config.vehicle.fixed else f", planner {config.planner.kind}"),
        f"isac-hil {run.log.software_version}",
    ]
    cause = run.summary.get("no_track_cause")
    scores = markup.tag(
        "p",
        "Errors need truth. World scores are over all confirmed epochs, and the others over the second half.",
    )
    sections = [markup.section("Scores", scores + markup.table(("", row) for row in score_rows(run.summary)))]
    sections += [
        markup.section(heading, markup.figure(heading, partial(draw, run=run)))
        for heading, draw in figures_of(run).items()
    ]
    return [
        markup.head(title) + markup.tag("p", " · ".join(facts)),
        *(markup.tag("p", line) for line in config.run.notes.splitlines()),
        markup.notes([*run.notes, *([f"There was no track for a time: {cause}."] if cause else [])]),
        markup.section("Verdict", _verdict(run)),
        "<main>",
        *sections,
        "</main>",
        markup.section("Events", _events(run)),
        f"<details><summary><h2 style='display:inline'>Config</h2></summary>"
        f"<pre>{html.escape(config.model_dump_json(indent=2))}</pre></details></html>",
    ]


def _verdict(run: Run) -> str:
    measures, rows = judge(run), []
    for name, measure in measures.items():
        label, form = _MEASURES[name]
        over = f" of {measure.epochs} epochs" * bool(measure.epochs)
        cells = (
            label,
            form.format(measure.value, 100 * measure.value) + over,
            ", ".join(map(str, measure.categories)) or "none",
        )
        rows.append(("", cells))
    text = "The categories are 1 to 4 of 3GPP TS 22.137, each judged on this measure alone. " + (
        "A detection is false if no object with truth is near it, so an unrecorded passer-by counts as one."
        if "truth" in run.tables
        else "The errors and the detections can be judged only with --truth."
    )
    return markup.tag("p", text) + markup.table(rows, ("Measure", "This run", "Categories met"))


def _events(run: Run) -> str:
    if not (events := run.tables.get("event")):
        return markup.tag("p", "The log holds none.")
    columns = (events[name] for name in ("time_s", "level", "source", "text"))
    entries = sorted(zip(*columns, strict=True), key=lambda entry: entry[0])
    rows = (
        (level, (f"{time_s:.2f} s", source, text)) for time_s, level, source, text in entries[:_MAX_EVENTS]
    )
    left_out = len(entries) - _MAX_EVENTS
    return markup.table(rows) + (
        markup.tag("p", f"hil export gives the other {left_out}.") if left_out > 0 else ""
    )
