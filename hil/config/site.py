"""Puts a site file's shapes into a config, and notices degrees that were typed as metres."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.projection import Degrees
from hil.config.schema import Config
from hil.config.site_file import read_site

_NO_SITE_M = 0.5  # as degrees, such a span is 50 km


def with_site_file(config: Config) -> dict[str, Any]:
    """The config as a table, with the file's shapes in it. A log then holds them, and needs no file."""
    limits, table = config.limits, config.model_dump(exclude_unset=True)
    site = read_site(Path(limits.site_file or ""))
    if site.fence_deg and limits.fence_deg not in ((), site.fence_deg):
        raise InputError(f"limits.fence_deg and {limits.site_file} each give a fence: allowed is one of them")
    table["limits"]["fence_deg"] = site.fence_deg or limits.fence_deg
    table["limits"]["keep_out_deg"] = tuple(dict.fromkeys(limits.keep_out_deg + site.keep_out_deg))
    if site.guess_deg and not config.tracker.guess_position_deg:
        table.setdefault("tracker", {})["guess_position_deg"] = site.guess_deg
    return table


def with_emulator_at_site(config: Config) -> Config:
    """Unless the config places the emulated vehicle's origin, it goes to the first guess or the fence."""
    origin = _site_origin(config)
    if not origin or "origin_deg" in config.vehicle.model_fields_set:
        return config
    return config.model_copy(update={"vehicle": config.vehicle.model_copy(update={"origin_deg": origin})})


def site_keys(config: Config) -> tuple[object, ...]:
    limits = config.limits
    return limits.site_file, limits.fence_deg, limits.keep_out_deg, config.tracker.guess_position_deg


def as_typed(config: Config) -> dict[str, Any]:
    """The config as a table, without its file's shapes or the derived origin. A lost file's shapes stay."""
    limits, table = config.limits, config.model_dump(exclude_unset=True)
    if config.vehicle.origin_deg == _site_origin(config):
        table.get("vehicle", {}).pop("origin_deg", None)
    if limits.site_file:
        with suppress(InputError):
            site = read_site(Path(limits.site_file))
            table["limits"]["keep_out_deg"] = [z for z in limits.keep_out_deg if z not in site.keep_out_deg]
            if limits.fence_deg == site.fence_deg:
                table["limits"].pop("fence_deg", None)
            if config.tracker.guess_position_deg == site.guess_deg:
                table.get("tracker", {}).pop("guess_position_deg", None)
    return table


def refuse_degrees_as_metres(config: Config) -> None:
    """Raises `InputError` for a fence or zone that is a few centimetres wide, where degrees could be."""
    limits = config.limits
    for key, corners in (("fence", limits.fence_m), *(("keep_out", zone) for zone in limits.keep_out_m)):
        if corners and all(map(_could_be_degrees, corners)):
            span_m = max(abs(complex(*corner) - complex(*corners[0])) for corner in corners)
            if span_m < _NO_SITE_M:
                raise InputError(
                    f"limits.{key}_m spans only {span_m:.2g} m, so these look like degrees: "
                    f"latitude and longitude go in limits.{key}_deg"
                )


def doubts_about_guess(config: Config) -> Iterator[str]:
    """Only a doubt, since metres with many decimals are allowed."""
    east, north, _ = config.tracker.guess_position_m
    typed = all(round(value, 3) != value == round(value, 9) for value in (east, north))
    if typed and _could_be_degrees((east, north)) and not config.tracker.guess_position_deg:
        yield (
            f"tracker.guess_position_m starts with {east}, {north}, which look like degrees but are taken as "
            "metres: latitude and longitude go in tracker.guess_position_deg"
        )


def _site_origin(config: Config) -> Degrees | None:
    corners = config.limits.fence_deg or (config.limits.keep_out_deg or [()])[0]
    return config.tracker.guess_position_deg or (_middle(corners) if corners else None)


def _could_be_degrees(point: tuple[float, float]) -> bool:
    smaller, larger = sorted(map(abs, point))
    return smaller <= 90 and larger <= 180


def _middle(corners: tuple[Degrees, ...]) -> Degrees:
    latitudes, longitudes = zip(*corners, strict=True)
    across_date_line = max(longitudes) - min(longitudes) > 180
    longitude = longitudes[0] if across_date_line else sum(longitudes) / len(corners)
    return sum(latitudes) / len(corners), longitude
