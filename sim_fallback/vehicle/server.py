"""Runs the emulated autopilot on the wall clock, with a console for the pilot."""

import os
import select
import time
from collections.abc import Callable

from sim_fallback.vehicle.console import Console
from sim_fallback.vehicle.emulator import EmulatedAutopilot
from sim_fallback.vehicle.pilot import Pilot


def serve(
    autopilot: EmulatedAutopilot,
    console: Console,
    pilot: Pilot | None,
    input_fd: int | None,
    say: Callable[[str], None],
) -> None:
    """Returns at the command `quit`. The end of the input does not end it, so it can run unattended."""
    began_s, typed, phase = time.monotonic(), b"", ""
    autopilot.start_unix_s = autopilot.start_unix_s or time.time()
    while True:
        watched = [fd for fd in (autopilot.wire.transport.fileno(), input_fd) if fd is not None]
        readable, _, _ = select.select(
            watched, [], [], max(autopilot.due_s() + began_s - time.monotonic(), 0)
        )
        now_s = time.monotonic() - began_s
        autopilot.step(now_s)
        if pilot:
            pilot.step(now_s)
        if input_fd is not None and input_fd in readable:
            more = _read(input_fd)
            *lines, typed = (typed + (more or b"\n")).split(b"\n")
            input_fd = input_fd if more else None
            for line in (raw.decode("utf-8-sig", "replace") for raw in lines):
                if line.strip().lower() in ("quit", "exit"):
                    return
                if answer := console.obey(line, now_s):
                    say(answer)
        while autopilot.endpoint.heard_texts:
            say("".join(filter(str.isprintable, autopilot.endpoint.heard_texts.popleft())))
        if console.phase() != phase:
            phase = console.phase()
            say(console.status())


def _read(fd: int) -> bytes:
    try:
        return os.read(fd, 4096)
    except OSError:  # as from the terminal, for a job in the background
        return b""
