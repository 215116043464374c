"""The parts of a page. All text passes through `tag`, which escapes it; a page runs no script."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from hil.telemetry.report.figures import STYLE, NothingToDrawError
from hil.text import printable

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
th { text-align: left; }
td, th { padding: 2px 10px 2px 0; border-bottom: 1px solid #e3e6ea; vertical-align: top; }
.columns { table-layout: fixed; } .columns td, .columns th { overflow-wrap: anywhere; }
.info td:first-child, .warning td:first-child, .error td:first-child { white-space: nowrap; }
ul { padding: 8px 8px 8px 28px; border-left: 6px solid #9a5b00; background: #fff6e5; }
.warning { color: #9a5b00; } .error { color: #c01c28; } pre { overflow-x: auto; font-size: 14px; }
</style>
"""


def head(title: str) -> str:
    return _HEAD + tag("title", title) + tag("h1", title)


def tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(printable(text))}</{name}>"


def notes(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>" if texts else ""


def section(heading: str, body: str) -> str:
    return f"<section>{tag('h2', heading)}{body}</section>"


def table(rows: Iterable[tuple[str, Sequence[str]]], titles: Sequence[str] = ()) -> str:
    """Each row comes with its class."""
    lines = (
        f'<tr class="{html.escape(tone)}">{"".join(tag("td", c) for c in cells)}</tr>' for tone, cells in rows
    )
    if not titles:
        return f"<table>{''.join(lines)}</table>"
    header = "".join(tag("th", title) for title in titles)
    return f'<table class="columns"><tr>{header}</tr>{"".join(lines)}</table>'


def figure(heading: str, draw: Callable[[Figure], str]) -> str:
    """`draw` returns the caption."""
    with rc_context(STYLE):  # type: ignore[arg-type]
        drawing, picture = Figure(), io.BytesIO()
        try:
            caption = draw(drawing)
        except NothingToDrawError as reason:
            return tag("p", str(reason))
        drawing.savefig(picture, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(heading)}" src="{source}">{tag("p", caption)}'
