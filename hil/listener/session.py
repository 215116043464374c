"""Keeps the listener's radio capturing, until it is told to stop."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from rich.console import Console
from rich.live import Live

from firmware_bridge.errors import InputError, RunError
from hil.config import Config
from hil.files import expanded, write_json
from hil.listener import display
from hil.listener.station import Station
from hil.log.folder import run_folder
from hil.pipeline.radio import awaited, open_device
from hil.runtime.ending import ending_on_signals
from hil.runtime.terminal import print_summary
from hil.text import printable

# A Pluto's USB cannot carry an unbroken stream. A frame is on the air for a quarter of an epoch at least.
_CAPTURES_AN_EPOCH = 10
_RECONNECT_S, _PLAIN_LINE_S = 0.5, 5.0


def listen(config: Config, out: Path | None, seconds: float | None = None, until_file: bool = False) -> None:
    """Raises `InputError` for a config with no link or no radio, and `RunError` if nothing is received."""
    if not config.communication.data_share:
        raise InputError(
            "hil listen receives the coded link: give the aircraft's config, with communication.data_share"
        )
    if not config.radio.real:
        raise InputError(
            "hil listen needs a radio: --set radio.uri=URI. hil emulate radio --listener-port 0 serves one"
        )
    if out and (taken := [*expanded(out).glob("received*.bin"), *expanded(out).glob("track.csv")]):
        raise InputError(f"{taken[0]} exists, and is never overwritten: give another --out")
    with run_folder(out, "listen") as folder, closing(Station(config, folder)) as station:
        try:
            with suppress(KeyboardInterrupt), ending_on_signals(), awaited(_on_the_ground(config)) as found:
                _receive(found, station, seconds or math.inf, lambda: until_file and bool(station.files))
        finally:
            if station.captures:
                _finish(station)
    if not station.inbox.counts.packets:
        raise RunError(_why_nothing(station))
    if until_file and not station.files:
        raise RunError("no whole file has come")


def _on_the_ground(config: Config) -> Config:
    """One channel is enough, so a stock Pluto will do."""
    changes = {"front_end": "pluto-1x1", "rx_gain_db": float(config.communication.listener_gain_db)}
    array = config.array.model_copy(update={"tx_shape": None, "rx_shape": None})
    return config.model_copy(update={"radio": config.radio.model_copy(update=changes), "array": array})


def _receive(config: Config, station: Station, seconds: float, is_done: Callable[[], bool]) -> None:
    console, epoch_s = Console(stderr=True, highlight=False), config.run.epoch_s
    started_s, line_s, cause = time.monotonic(), 0.0, ""

    def clock() -> float:
        return time.monotonic() - started_s

    # The panel is drawn by a thread of its own, so that a stalled terminal loses no frame.
    with Live(console=console, get_renderable=lambda: display.panel(station, clock())):
        while clock() < seconds and not is_done():
            try:
                with closing(open_device(config, transmit=False)) as radio:
                    print("The radio is back." if cause else "Listening.", file=sys.stderr, flush=True)
                    cause = ""
                    while (asked_s := clock()) < seconds and not is_done():
                        whole = station.take(radio.capture(station.modem.heard_samples, asked_s))
                        if not console.is_terminal and asked_s >= line_s + _PLAIN_LINE_S:
                            line_s, rows = asked_s, display.rows(station, asked_s)
                            print(
                                " | ".join(f"{k}: {text.plain}" for k, text in rows),
                                file=sys.stderr,
                                flush=True,
                            )
                        # After a whole frame, the next is an epoch away. It starts to look a little sooner.
                        steps = _CAPTURES_AN_EPOCH - 3 if whole else 1
                        time.sleep(max(asked_s + steps * epoch_s / _CAPTURES_AN_EPOCH - clock(), 0.0))
            except RunError as error:
                if not station.captures:
                    raise
                if str(error) != cause:
                    print(
                        f"Lost the radio ({printable(cause := str(error))}); reconnecting.", file=sys.stderr
                    )
                time.sleep(_RECONNECT_S)


def _finish(station: Station) -> None:
    summary = station.summary()
    if part := station.inbox.unfinished_file():
        (station.folder / "received-in-part.bin").write_bytes(part.data)
        summary["missing_bytes"] = sum(map(len, part.gaps))
        summary["gaps"] = [[gap.start, gap.stop] for gap in part.gaps]
    write_json(station.folder / "summary.json", summary)
    if station.frame:
        display.draw(station, station.frame.symbols, station.folder / "link.png")
    print_summary(summary, station.folder)


def _why_nothing(station: Station) -> str:
    if station.inbox.counts.foreign_packets:
        return "only foreign packets have come: check communication.link_id"
    if station.frame:
        return (
            f"frames were heard at {station.frame.snr_db:.0f} dB of SNR, but no packet was intact: "
            "move nearer, or check that [waveform] and [communication] are the aircraft's"
        )
    return "no frame was heard: check that the aircraft is sending, with the same [waveform]"
