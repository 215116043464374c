"""--truth and the options that go with it, declared once for every command that reads a log."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from firmware_bridge.errors import InputError
from hil.files import expanded

if TYPE_CHECKING:
    from hil.telemetry.truth import TruthSource

Value = TypeVar("Value")


def with_truth_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offers the options of `_truth_source` in place of the command's `truth`, which gets their result.

    A command that has an `origin` gets --origin there, which then needs no --truth.
    """
    shared = inspect.signature(_truth_source).parameters
    taken = inspect.signature(command).parameters
    own = [each for each in taken.values() if each.name not in ("truth", "origin")]

    @wraps(command)
    def with_truth(**options: Any) -> None:
        from hil.telemetry.truth.options import read_origin

        given = {name: options.pop(name) for name in shared}
        if "origin" in taken and not given["paths"] and given["origin"]:
            options["origin"] = read_origin(given.pop("origin"))
        command(**options, truth=_truth_source(**given))

    # Typer reads a command's options from these two.
    parameters = [*own, *shared.values()]
    with_truth.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_truth.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_truth


def _truth_source(
    paths: Annotated[
        list[Path] | None,
        typer.Option(
            "--truth",
            metavar="FILE",
            help="The target's GPS track, or its autopilot's log. Repeat it for other objects.",
        ),
    ] = None,
    offsets: Annotated[
        list[str] | None,
        typer.Option(
            "--truth-offset", metavar="SECONDS", help="Added to the track's times; auto fits it from the run."
        ),
    ] = None,
    time_scale: Annotated[
        str | None,
        typer.Option(
            "--truth-time", metavar="utc|gps", help="The scale of its times, in place of the file's."
        ),
    ] = None,
    geoid_m: Annotated[
        float | None,
        typer.Option(
            "--truth-geoid",
            metavar="METRES",
            help="The height of sea level above the ellipsoid. Default: the autopilot's.",
        ),
    ] = None,
    datum: Annotated[
        Literal["sea", "ellipsoid", "ground"] | None,
        typer.Option("--truth-datum", help="What its heights count from, in place of what the file says."),
    ] = None,
    system: Annotated[
        int | None,
        typer.Option("--truth-system", metavar="ID", help="The MAVLink system to take from a tlog."),
    ] = None,
    heights_m: Annotated[
        list[float] | None,
        typer.Option(
            "--truth-height",
            metavar="METRES",
            help="The target's height above the origin, in place of the track's.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--truth-column", metavar="ROLE=HEADING", help="Names or numbers a CSV column; may be repeated."
        ),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(
            "--origin",
            metavar="LAT,LON[,HEIGHT]",
            help="Where the run's origin is. Default: the autopilot's.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--start-time", metavar="ISO-TIME", help="When the run began. Default: the logged time."
        ),
    ] = None,
) -> "TruthSource | None":
    from hil.telemetry.truth import TruthSource
    from hil.telemetry.truth.options import (
        read_columns,
        read_offset,
        read_origin,
        read_start,
        read_time_scale,
    )

    if not paths:
        single = (time_scale, geoid_m, datum, system, origin, start)
        if offsets or heights_m or columns or any(value is not None for value in single):
            raise InputError("--origin, --start-time and the --truth- options need --truth FILE")
        return None
    for option, value, most in (
        *(("--truth-height", each, 1e5) for each in heights_m or []),
        ("--truth-geoid", geoid_m, 200),
    ):
        if value is not None and not abs(value) <= most:
            raise InputError(f"{option} {value:g}: allowed are finite numbers up to ±{most:g}")
    shared = TruthSource(
        Path(),
        origin=read_origin(origin) if origin else None,
        start=read_start(start) if start else None,
        columns=read_columns(columns or []),
        time_scale=read_time_scale(time_scale or ""),
        geoid_m=geoid_m,
        system=system,
        datum=datum,
    )
    first, *others = (
        replace(shared, path=expanded(path), height_m=height_m, **read_offset(offset or "0"))
        for path, offset, height_m in zip(
            paths,
            _for_each_file("--truth-offset", offsets or [], len(paths)),
            _for_each_file("--truth-height", heights_m or [], len(paths)),
            strict=True,
        )
    )
    return replace(first, others=tuple(others))


def _for_each_file(option: str, values: list[Value], files: int) -> Sequence[Value | None]:
    if len(values) == files:
        return values
    if len(values) > 1 and files > 1:
        raise InputError(
            f"{option} is given {len(values)} times for {files} files: give one for all, or one for each"
        )
    return [values[-1] if values else None] * files
