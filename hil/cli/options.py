"""What several commands share: arguments, and the way to warn."""

import sys
from pathlib import Path
from typing import Annotated

import typer

ConfigArgument = Annotated[
    str, typer.Argument(metavar="[CONFIG]", help="A TOML file, or the name of a shipped config.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Overrides a config key; may be repeated."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new or empty folder; by default under runs/.")
]
TransmitOption = Annotated[bool, typer.Option("--transmit", help="Let a real radio radiate.")]
FastOption = Annotated[bool, typer.Option("--fast", help="Step the emulators on a virtual clock.")]
FlyOption = Annotated[bool, typer.Option("--fly", help="Let an outside autopilot be commanded.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="Sets run.seed.")]
DashboardOption = Annotated[
    int | None, typer.Option(metavar="PORT", min=0, max=65535, help="Serve the dashboard on this port.")
]

# In the array's frame. hil calibrate looks for the reflector here, and hil emulate radio puts it here.
REFLECTOR_PLACE_M = (0.0, 0.0, 20.0)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
