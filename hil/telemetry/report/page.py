"""Lays out the report. All text passes through `_tag`, which escapes it; the page runs no script."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from firmware_bridge.errors import InputError
from hil.files import expanded, writable_ancestor
from hil.scoring.labels import score_rows
from hil.telemetry.arrays import Run
from hil.telemetry.export.publish import check_replaceable
from hil.telemetry.report.figures import STYLE, NothingToDrawError, figures_of
from hil.text import printable

_MAX_EVENTS = 2000
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { max-width: 1240px; margin: auto; padding: 12px; color: #16202b; font: 16px/1.4 system-ui, sans-serif; }
h1, h2 { margin: 0.7em 0 0.2em; } h2 { font-size: 19px; }
h1, p, li, td:last-child { overflow-wrap: anywhere; }
p { margin: 0.2em 0; color: #55616e; }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr)); gap: 8px 32px; }
section { break-inside: avoid; } img { width: 100%; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
td { padding: 2px 10px 2px 0; border-bottom: 1px solid #e3e6ea; vertical-align: top; }
.info td:first-child, .warning td:first-child, .error td:first-child { white-space: nowrap; }
ul { padding: 8px 8px 8px 28px; border-left: 6px solid #9a5b00; background: #fff6e5; }
.warning { color: #9a5b00; } .error { color: #c01c28; } pre { overflow-x: auto; font-size: 14px; }
</style>
"""


def write_report(run: Run, path: Path | None = None) -> Path:
    """Writes the page, and returns its file. An older page is replaced.

    `path` is a file or a folder, and by default the run's own folder. Raises `InputError` if it cannot be
    written.
    """
    path = expanded(path or run.log.folder)
    if path.is_dir() or not path.suffix:
        path /= "report.html"
    if path.suffix.lower() in (".pdf", ".png", ".svg"):
        raise InputError(f"{path}: the report is a web page, so name it .html; a browser can print it")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} exists, and is no web page: give another --out")
    check_replaceable(path, run, overwrite=True)
    writable_ancestor(path.parent)
    page = _page(run)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from error
    return path


def _page(run: Run) -> str:
    config, title = run.config, f"isac-hil: {run.config.run.label or run.log.folder.resolve().name}"
    vehicle = (
        "fixed sensor"
        if config.vehicle.fixed
        else f"{'outside' if config.autopilot.url else 'emulated'} autopilot"
    )
    facts = [
        f"{run.start:%Y-%m-%d %H:%M:%S %Z}" if run.start else "no wall-clock time",
        f"{config.radio.front_end} radio ({config.radio.uri or 'emulated'})",
        vehicle + ("" if config.vehicle.fixed else f", planner {config.planner.kind}"),
        f"isac-hil {run.log.software_version}",
    ]
    scores = _tag("p", "Errors are over the second half of the epochs, and need truth.")
    sections = [_section("Scores", scores + _table(("", row) for row in score_rows(run.summary)))]
    sections += [_section(heading, _figure(run, heading)) for heading in figures_of(run)]
    parts = [
        _HEAD + _tag("title", title) + _tag("h1", title) + _tag("p", " · ".join(facts)),
        *(_tag("p", line) for line in config.run.notes.splitlines()),
        f"<ul>{''.join(_tag('li', note) for note in run.notes)}</ul>" if run.notes else "",
        "<main>",
        *sections,
        "</main>",
        _section("Events", _events(run)),
        f"<details><summary><h2 style='display:inline'>Config</h2></summary>"
        f"<pre>{html.escape(config.model_dump_json(indent=2))}</pre></details></html>",
    ]
    return "\n".join(parts) + "\n"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(printable(text))}</{name}>"


def _section(heading: str, body: str) -> str:
    return f"<section>{_tag('h2', heading)}{body}</section>"


def _table(rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Each row comes with its class."""
    lines = (
        f'<tr class="{html.escape(tone)}">{"".join(_tag("td", c) for c in cells)}</tr>'
        for tone, cells in rows
    )
    return f"<table>{''.join(lines)}</table>"


def _figure(run: Run, heading: str) -> str:
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure, picture = Figure(), io.BytesIO()
        try:
            caption = figures_of(run)[heading](figure, run)
        except NothingToDrawError as reason:
            return _tag("p", str(reason))
        figure.savefig(picture, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{heading}" src="{source}">{_tag("p", caption)}'


def _events(run: Run) -> str:
    if not (events := run.tables.get("event")):
        return _tag("p", "The log holds none.")
    columns = (events[name] for name in ("time_s", "level", "source", "text"))
    entries = sorted(zip(*columns, strict=True), key=lambda entry: entry[0])
    rows = (
        (level, (f"{time_s:.2f} s", source, text)) for time_s, level, source, text in entries[:_MAX_EVENTS]
    )
    left_out = len(entries) - _MAX_EVENTS
    return _table(rows) + (_tag("p", f"hil export gives the other {left_out}.") if left_out > 0 else "")
