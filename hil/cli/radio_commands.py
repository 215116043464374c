"""hil doctor, hil listen and hil emulate radio."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import REFLECTOR_PLACE_M, ConfigArgument, OutOption, SetOption

app = typer.Typer()
emulate = typer.Typer()


class Scene(StrEnum):
    config = "config"
    background = "background"
    reflector = "reflector"


@app.command()
def doctor(
    config: ConfigArgument = "paper",
    overrides: SetOption = None,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Also run the checks in which a real radio radiates.")
    ] = False,
    motors: Annotated[
        bool,
        typer.Option(
            "--motors", help="Measure the airframe while a pilot keeps the motors turning. Nothing is armed."
        ),
    ] = False,
) -> None:
    """Check the libraries, the radio and the autopilot, and say how to fix what fails."""
    from firmware_bridge.errors import RunError
    from hil.config import load_config
    from hil.doctor import examine, format_finding
    from hil.runtime.ending import ending_on_signals

    failed = []
    with ending_on_signals():
        for finding in examine(load_config(config, overrides or ()), transmit, motors):
            print(format_finding(finding), flush=True)
            if finding.verdict == "failed":
                failed.append(finding.check)
    if failed:
        raise RunError(f"failed: {', '.join(failed)}")


@app.command()
def listen(
    config: ConfigArgument = "link",
    overrides: SetOption = None,
    out: OutOption = None,
    seconds: Annotated[
        float | None, typer.Option(min=0.1, help="Stop after this time. Default: at Ctrl-C.")
    ] = None,
    until_file: Annotated[
        bool, typer.Option("--until-file", help="Stop once a whole file has come.")
    ] = False,
) -> None:
    """Receive the coded link on a second Pluto, at radio.uri. It never transmits."""
    from hil.config import load_config
    from hil.listener.session import listen

    listen(load_config(config, overrides or ()), out, seconds, until_file)


@emulate.command()
def radio(
    config: ConfigArgument = "bench",
    overrides: SetOption = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")] = 30431,
    scene: Annotated[
        Scene,
        typer.Option(
            case_sensitive=False, help="The config's, or a quiet site for that --step of hil calibrate."
        ),
    ] = Scene.config,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new CSV file for the target's track, to score a run."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:START[:LENGTH]",
            help="stall, trickle, die, reboot, short or repeat, in seconds from the first transmission.",
        ),
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A MAVLink address: the antennas fly with that autopilot."),
    ] = None,
    listener_port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="Also serve the ground user's Pluto, for hil listen. Its URI comes second."
        ),
    ] = None,
) -> None:
    """Serve the emulated radio to any libiio client, until Ctrl-C. Prints its URI when it is ready."""
    import signal
    import sys
    import time
    from contextlib import suppress

    from hil.config import load_config
    from hil.pipeline.calibration.stand import emulated_site
    from hil.runtime.ending import ending_signals
    from hil.runtime.radio_server import RadioServer, TimedFault

    loaded = load_config(config, overrides or ())
    if scene is not Scene.config:
        loaded = emulated_site(loaded, REFLECTOR_PLACE_M if scene is Scene.reflector else None)
    faults = [TimedFault.parse(text) for text in fault or ()]
    server = RadioServer(loaded, port, truth, faults, follow, listener_port)
    for number in ending_signals():  # Ctrl-Z only suspends it, since nothing here radiates
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), server:
        print(*(each.uri for each in (server, server.listener) if each), sep="\n", flush=True)
        if not loaded.vehicle.fixed and follow is None:
            print(
                "The antennas stay at the vehicle's starting pose: --follow makes them fly.", file=sys.stderr
            )
        shown = ""
        while server.failure is None:
            with server.board.lock:
                state = f"transmitter {server.board.transmitter_state}"
            if follow is not None:
                state += "; following the autopilot" if server.following else f"; no pose yet from {follow}"
            if state != shown:
                print(f"{time.strftime('%H:%M:%S')} {state}", file=sys.stderr, flush=True)
                shown = state
            time.sleep(0.05)
