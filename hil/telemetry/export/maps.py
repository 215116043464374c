"""The vehicle, the tracks, the truth and the fence, for a map: GeoJSON or KML."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError
from hil.geometry.area import signed_area_m2
from hil.planning.limits import site_polygons
from hil.telemetry.arrays import Run, Table, split_by
from hil.telemetry.colours import FENCE, OTHER, TRACK, TRUTH, VEHICLE
from hil.telemetry.geodesy import latitude_longitude_deg
from hil.text import printable, to_json

_STEP_S = 0.2  # a map needs no more than one point in this time


@dataclass(frozen=True)
class _Shape:
    name: str
    colour: str
    points: Real  # rows of longitude, latitude and, if it is known, the height above sea level
    times: list[str] | None = None  # in UTC
    closed: bool = False


def write_geojson(run: Run, folder: Path, name: str | None) -> None:
    features = []
    for shape in _shapes(run):
        points = shape.points.tolist()
        properties: dict[str, Any] = {"name": shape.name, "stroke": shape.colour}
        if shape.closed:
            kind, coordinates = "Polygon", [points]
            properties["fill-opacity"] = 0
        else:
            kind, coordinates = ("LineString", points) if points[1:] else ("Point", points[0])
            properties |= {"coordTimes": shape.times} if shape.times else {}
        geometry = {"type": kind, "coordinates": coordinates}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    content = to_json({"type": "FeatureCollection", "features": features})
    (folder / (name or "run.geojson")).write_text(content + "\n", encoding="utf-8")


def write_kml(run: Run, folder: Path, name: str | None) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _nested(document, "name").text = printable(run.config.run.label or run.log.folder.resolve().name)
    for shape in _shapes(run):
        mark, colour = SubElement(document, "Placemark"), shape.colour
        _nested(mark, "name").text = shape.name
        if shape.times:
            span = _nested(mark, "TimeSpan")
            _nested(span, "begin").text, _nested(span, "end").text = shape.times[0], shape.times[-1]
        style = _nested(mark, "Style")
        _nested(style, "LineStyle/color").text = f"ff{colour[5:]}{colour[3:5]}{colour[1:3]}"
        _nested(style, "PolyStyle/fill").text = "0"
        kind = "LineString" if len(shape.points) > 1 else "Point"
        geometry = _nested(mark, "Polygon/outerBoundaryIs/LinearRing" if shape.closed else kind)
        # A viewer's terrain is metres off, and would bury all that is on the ground.
        if shape.name == "vehicle" and shape.points.shape[1] > 2:
            _nested(geometry, "altitudeMode").text = "absolute"
        _nested(geometry, "coordinates").text = " ".join(",".join(map(str, p)) for p in shape.points.tolist())
    indent(root)
    ElementTree(root).write(folder / (name or "run.kml"), "utf-8", xml_declaration=True)


def _nested(parent: Element, path: str) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    return parent


def _shapes(run: Run) -> Iterator[_Shape]:
    if not (run.setting and (origin := run.setting.origin)):
        raise InputError(f"{run.log.path} does not say where it took place: give --origin LAT,LON,HEIGHT")
    tables, gap_s = run.tables, max(1.0, 1.5 * run.config.run.epoch_s)
    paths = [("vehicle", VEHICLE, tables.get("vehicle")), ("truth", TRUTH, tables.get("truth"))]
    paths += [
        (f"truth of mover {n}", TRUTH, part) for n, part in split_by(tables.get("movers"), "number").items()
    ]
    for number, part in split_by(tables.get("tracks"), "id").items():
        paths.append((f"track {number}", TRACK if part["followed"][0] else OTHER, part))
    for name, colour, table in paths:
        yield from _lines(name, colour, table, gap_s) if table else ()
    if run.config.vehicle.fixed:
        place_m = np.array([run.config.vehicle.position_m[:2]])
        yield _Shape(
            "sensor", VEHICLE, latitude_longitude_deg(place_m, origin, run.setting.firmware)[:, ::-1].round(8)
        )
    for polygon in site_polygons(run.config.limits, run.setting.frame):
        corners = np.array([*polygon.corners, polygon.corners[0]])
        if signed_area_m2(polygon.corners) < 0:  # GeoJSON's rings run anticlockwise
            corners = corners[::-1]
        degrees = latitude_longitude_deg(np.c_[corners.real, corners.imag], origin, run.setting.firmware)
        yield _Shape(polygon.name, FENCE, degrees[:, ::-1].round(8), closed=True)


def _lines(name: str, colour: str, table: Table, gap_s: float) -> Iterator[_Shape]:
    """One for each stretch without a gap."""
    points = np.column_stack([table[key].round(8) for key in ("longitude_deg", "latitude_deg")])
    if np.isfinite(table["altitude_m"]).all():
        points = np.column_stack([points, table["altitude_m"].round(3)])
    rows = np.unique(table["time_s"] // _STEP_S, return_index=True)[1]
    rows = rows[np.isfinite(points[rows]).all(axis=1)]
    for part in filter(len, np.split(rows, np.flatnonzero(np.diff(table["time_s"][rows]) > gap_s) + 1)):
        yield _Shape(name, colour, points[part], table["utc"][part].tolist() if "utc" in table else None)
