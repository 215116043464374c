"""What the terminal shows while a run goes on, and at its end."""

import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from hil.config import Config
from hil.log.rows import range_and_rate
from hil.pipeline.messages import Event
from hil.pipeline.topics import AUTOPILOT, BURST, EVENT, SAFETY, TRACK, Message
from hil.runtime.status import RunStatus
from hil.scoring.labels import score_rows
from hil.text import printable

_REDRAW_S = 0.25
_PLAIN_LINE_S = 5.0
_LEVEL_STYLES = {"warning": "yellow", "error": "bold red"}


class RunDisplay:
    """Draws on standard error from its own thread, so that a stalled terminal cannot hold up a flight."""

    def __init__(self, config: Config, console: Console | None = None) -> None:
        self._config = config
        self._console = console or Console(stderr=True, highlight=False)
        self._status = RunStatus(config)
        self._events: deque[Message[Event]] = deque(maxlen=1000)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join(timeout=5)

    def observe(self, messages: list[Message[Any]]) -> None:
        self._status.observe(messages)
        self._events.extend(EVENT.among(messages))

    def _draw(self) -> None:
        with suppress(OSError):  # a lost terminal ends the display, and nothing else
            if self._console.is_terminal and not self._console.is_dumb_terminal:
                self._draw_panel()
            else:
                self._draw_lines()

    def _draw_panel(self) -> None:
        with Live(console=self._console, auto_refresh=False, redirect_stdout=False) as live:
            ended = False
            while not ended:
                ended = self._done.wait(_REDRAW_S)
                for line in self._event_lines():
                    self._console.print(line)
                starting = Text("" if ended else "Starting...")
                live.update(self._panel() if self._status.began else starting, refresh=True)

    def _draw_lines(self) -> None:
        ended, last_line_s = False, time.monotonic()
        while not ended:
            ended = self._done.wait(_REDRAW_S)
            lines = [line.plain for line in self._event_lines()]
            if self._status.began and (ended or time.monotonic() - last_line_s >= _PLAIN_LINE_S):
                last_line_s = time.monotonic()
                lines.append(" | ".join(f"{label}: {text.plain}" for label, text in self._rows()))
            for line in lines:
                print(line, file=self._console.file, flush=True)

    def _event_lines(self) -> list[Text]:
        events = [self._events.popleft() for _ in range(len(self._events))]
        return [
            Text(
                printable(f"{m.time_s:7.2f} s  {m.body.level:7}  {m.source}: {m.body.text}"),
                _LEVEL_STYLES.get(m.body.level, ""),
            )
            for m in events
        ]

    def _epochs(self) -> int:
        latest = (self._status.latest(BURST), self._status.latest(TRACK))
        return max((message.epoch + 1 for message in latest if message), default=0)

    def _panel(self) -> Table:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold")
        if not self._config.run.until_stopped:
            table.add_row("", ProgressBar(self._config.run.epochs, self._epochs(), width=40))
        for row in self._rows():
            table.add_row(*row)
        return table

    def _rows(self) -> list[tuple[str, Text]]:
        status = self._status
        end = ", until Ctrl-C" if self._config.run.until_stopped else f" of {self._config.run.epochs}"
        progress = f"{self._epochs()}{end}, {status.now_s:.1f} s"
        rows = [("Epoch", Text(progress)), *self._track_rows()]
        if safety := status.latest(SAFETY):
            reason = f", {safety.body.reason}" if safety.body.reason else ""
            rows.append(("Safety", Text(printable(safety.body.state + reason))))
        if autopilot := status.latest(AUTOPILOT):
            link = autopilot.body
            text = f"{link.firmware}, {link.mode}, {'armed' if link.armed else 'disarmed'}"
            rows.append(("Autopilot", Text(printable(text)) if link.connected else Text("no link", "red")))
        nodes = [
            Text(f"{printable(p.name)} silent for {p.age_s:.0f} s", "bold red")
            if p.silent
            else Text(f"{printable(p.name)} {p.load:.0%}" + (f" ({p.dropped} dropped)" if p.dropped else ""))
            for p in status.processes()
            if not p.stopped
        ]
        return [*rows, ("Nodes", Text(", ").join(nodes))] if nodes else rows

    def _track_rows(self) -> list[tuple[str, Text]]:
        message = self._status.latest(TRACK)
        if message is None:
            return [("Track", Text("none yet"))]
        track, (error_m, world_m) = message.body, self._status.errors_m()
        east_m, north_m, _ = track.position_world_m
        text = Text(track.status, "green" if track.status == "tracking" else "yellow")
        range_m, _ = range_and_rate(track, self._config)
        line = f", east {east_m:.1f} m, north {north_m:.1f} m, range {range_m:.1f} m"
        line += "" if track.snr_db is None else f", SNR {track.snr_db:.0f} dB"
        text = Text.assemble(text, line)
        age_s = self._status.now_s - message.time_s
        if age_s > 1 + 2 * self._config.run.epoch_s and not self._status.stopping:
            text.append(f", {age_s:.0f} s old", "bold red")
        error = "unknown" if error_m is None else f"{error_m:.2f} m"
        error += f", bound {track.position_bound_m:.2f} m" + (
            "" if world_m is None else f"; in the world {world_m:.2f} m"
        )
        cause = self._status.no_track_cause
        why = [("No track", Text(printable(cause), "yellow"))] if cause else []
        if track.identity.doubt:
            why.append(("In doubt", Text(printable(track.identity.doubt), "bold red")))
        if others := track.confirmed_others:
            ranges = (f"{other.id} at {range_and_rate(other, self._config)[0]:.0f} m" for other in others)
            why.append(("Other tracks", Text(", ".join(ranges))))
        return [("Track", text), *why, ("Error", Text(error))]


def print_summary(summary: Mapping[str, Any], out_dir: Path) -> None:
    """Prints the scores, and where the files are."""
    files = sorted(path.name for path in out_dir.iterdir() if path.is_file())
    listed = ", ".join(files if len(files) <= 6 else [*files[:2], "...", *files[-2:]])
    rows = [*score_rows(summary), ("Files", printable(f"{out_dir} ({listed})"))]
    width = max(len(label) for label, _ in rows)
    with suppress(BrokenPipeError):
        print("\n".join(f"{label:{width}}  {value}" for label, value in rows), flush=True)
