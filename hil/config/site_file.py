"""Reads a fence, keep-out zones and a first guess from a QGroundControl plan, or from KML or KMZ."""

import cmath
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from firmware_bridge.errors import InputError
from firmware_bridge.projection import Degrees, moved
from hil.files import first_bytes, kml_in, wide_encoding

Ring = tuple[Degrees, ...]
MAX_SITE_BYTES = 2**22
_CIRCLE_CORNERS = 32  # the polygon is then within 0.5 % of the radius, on the safe side
_CIRCLE_SLACK = 1.003  # for the firmwares' different spheres
_ROI_COMMANDS = (195, 201)  # DO_SET_ROI_LOCATION, and the older DO_SET_ROI
_KEEP_OUT = re.compile(r"keep.?out|no.?fly|no.?go|exclu|nfz", re.IGNORECASE)
_FENCE = re.compile(r"fence|inclu", re.IGNORECASE)
_GUESS = re.compile(r"\b(target|guess|tag)", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    fence_deg: Ring
    keep_out_deg: tuple[Ring, ...]
    guess_deg: Degrees | None


class _SiteError(Exception):
    pass


def read_site(path: Path) -> Site:
    """The kind of file is told from its content. Raises `InputError` with the cause."""
    data = first_bytes(path, MAX_SITE_BYTES + 1)
    try:
        text = _text(data).lstrip().rstrip("\x1a\0 \t\r\n")
        if text.startswith("{"):
            return _read_plan(text)
        if text.startswith("<"):
            return _read_kml(text)
        raise _SiteError("it is neither a QGroundControl .plan nor KML")
    except _SiteError as error:
        raise InputError(f"{path}: {error}") from error


def _text(data: bytes) -> str:
    if data.startswith(b"PK") and len(data) <= MAX_SITE_BYTES:
        if (kml := kml_in(data, MAX_SITE_BYTES + 1)) is None:
            raise _SiteError("it is an archive with no KML file that can be read")
        data = kml
    if len(data) > MAX_SITE_BYTES:
        raise _SiteError(f"it is larger than a site may be, {MAX_SITE_BYTES >> 20} MiB")
    # Only names can hold more than ASCII, and the words that we look for in them do not.
    return data.decode(wide_encoding(data) or "utf-8-sig", errors="replace")


def _site(fences: list[Ring], zones: list[Ring], guesses: list[Degrees], how: str) -> Site:
    if len(fences) > 1:
        raise _SiteError(f"it has {len(fences)} areas to stay inside, and allowed is one: {how}")
    if len(set(guesses)) > 1:
        raise _SiteError(f"it marks {len(guesses)} places as the target, and allowed is one")
    if not (fences or zones or guesses):
        raise _SiteError(f"it has no fence, keep-out zone or target: {how}")
    return Site(fences[0] if fences else (), tuple(zones), guesses[0] if guesses else None)


def _place(latitude: Any, longitude: Any) -> Degrees:
    try:
        place = float(latitude), float(longitude)
    except (TypeError, ValueError):
        place = math.nan, math.nan
    if not (abs(place[0]) <= 85 and abs(place[1]) <= 180):
        raise _SiteError(f"latitude {latitude!r:.40} and longitude {longitude!r:.40} are no place to fly")
    return place


def _read_plan(text: str) -> Site:
    try:
        plan = json.loads(text)
        if plan.get("fileType") != "Plan":
            raise _SiteError('it is JSON, but no QGroundControl plan: its fileType is not "Plan"')
        shapes = list(_plan_shapes(plan.get("geoFence") or {}))
        items = (plan.get("mission") or {}).get("items") or []
        guesses = [
            _place(*(item["coordinate"][:2] if "coordinate" in item else item["params"][4:6]))
            for item in items
            if item.get("command") in _ROI_COMMANDS
        ]
    except (json.JSONDecodeError, RecursionError) as error:
        raise _SiteError(f"it is not valid JSON: {error}") from error
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _SiteError(f"its fence or mission is not as QGroundControl saves it: {error!r}") from error
    fences, zones = ([ring for ring, inside in shapes if inside is kind] for kind in (True, False))
    # A region of interest at 0, 0 cancels the one before.
    return _site(fences, zones, [g for g in guesses if any(g)], "draw one inclusion fence under Plan, Fence")


def _plan_shapes(fence: dict[str, Any]) -> Iterator[tuple[Ring, bool]]:
    """Each with whether the vehicle must stay inside it."""

    def inside(shape: dict[str, Any]) -> bool:
        if not isinstance(shape["inclusion"], bool):
            raise _SiteError(f"a shape's inclusion is {shape['inclusion']!r:.40}: allowed are true and false")
        return shape["inclusion"]

    if corners := fence.get("polygon"):  # the first version of the format
        yield tuple(_place(*corner[:2]) for corner in corners), True
    for shape in fence.get("polygons", ()):
        yield tuple(_place(*corner[:2]) for corner in shape["polygon"]), inside(shape)
    for shape in fence.get("circles", ()):
        centre, radius_m = _place(*shape["circle"]["center"][:2]), float(shape["circle"]["radius"])
        if not 0 < radius_m < 1e4:
            raise _SiteError(f"a circle's radius is {radius_m:g} m: allowed is above 0 and below 10 000")
        step_rad = math.tau / _CIRCLE_CORNERS
        radius_m *= 1 / _CIRCLE_SLACK if inside(shape) else _CIRCLE_SLACK / math.cos(step_rad / 2)
        yield (
            tuple(moved(centre, cmath.rect(radius_m, k * step_rad)) for k in range(_CIRCLE_CORNERS)),
            inside(shape),
        )


def _read_kml(text: str) -> Site:
    if "<!ENTITY" in text:
        raise _SiteError("it declares XML entities, which KML does not use")
    try:
        # The text is decoded already, whatever its declaration says.
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL))
    except ElementTree.ParseError as error:
        raise _SiteError(f"it is not valid XML: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    folders = {child: folder for folder in root.iter("Folder") for child in folder}
    fences: list[Ring] = []
    zones: list[Ring] = []
    guesses: list[Degrees] = []
    for mark in root.iter("Placemark"):
        name = _name(mark)
        if _GUESS.search(name):
            guesses += [place for point in mark.iter("Point") for place in _coordinates(point)]
        if mark.find(".//Polygon") is None and mark.find(".//LineString") is None:
            continue
        keep_out = _is_keep_out(mark, folders)
        for polygon in mark.iter("Polygon"):
            (zones if keep_out else fences).extend(map(_coordinates, polygon.iter("outerBoundaryIs")))
            if not keep_out:
                zones += map(_coordinates, polygon.iterfind("innerBoundaryIs/LinearRing"))
        if keep_out or _FENCE.search(name):  # drawn as a path
            (zones if keep_out else fences).extend(map(_coordinates, mark.iter("LineString")))
    how = 'draw the fence as a polygon, and put "keep-out" in the name of every other one'
    return _site(fences, zones, guesses, how)


def _is_keep_out(mark: ElementTree.Element, folders: dict[ElementTree.Element, ElementTree.Element]) -> bool:
    """The nearest name that says either decides: its own, or that of a folder around it."""
    element: ElementTree.Element | None = mark
    while element is not None:
        keep_out, fence = (bool(pattern.search(_name(element))) for pattern in (_KEEP_OUT, _FENCE))
        if keep_out and fence:
            raise _SiteError(
                f'"{_name(element):.60}" may be a fence or a keep-out zone: let its name say only one'
            )
        if keep_out or fence:
            return keep_out
        element = folders.get(element)
    return False


def _name(element: ElementTree.Element) -> str:
    return (element.findtext("name") or "").replace("_", " ")


def _coordinates(element: ElementTree.Element) -> Ring:
    """KML has the longitude first."""
    places = []
    for word in re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "").split():
        if len(numbers := word.split(",")) not in (2, 3):
            raise _SiteError(f'"{word:.60}" is no longitude,latitude[,height] with decimal points')
        places.append(_place(numbers[1], numbers[0]))
    return tuple(places)
