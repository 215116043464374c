"""Reads the timed points of a GPX, TCX or KML file, also of one that is cut off."""

import math
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Clock, Datum, Fix, Fixes, TrackFileError, fixes_of
from hil.telemetry.truth.numbers import read_degrees, read_number, tidy

# A point's texts, by the names that GPX has for them.
_Fields = dict[str, str]
# The first kind that a file has counts, so that waypoints do only where there is nothing else.
_KINDS = ("trkpt", "trackpoint", "track", "placemark", "rtept", "wpt")
_AS_IN_GPX = {
    "latitudedegrees": "lat",
    "longitudedegrees": "lon",
    "altitudemeters": "ele",
    "when": "time",
    "begin": "time",
}
_GPX_FIXES = {"none": quality.NONE, "2d": "2D", "3d": "single", "dgps": "differential"}
_FED_AT_ONCE = 2**16


def read_xml(text: str) -> Fixes:
    points, notes = _points(text)
    timed = [
        (number, fields) for number, fields in enumerate(points, 1) if fields.get("time") and "lat" in fields
    ]
    if not timed:
        raise TrackFileError("it has no points with a time: export the recorded track, not a planned route")
    if len(timed) < len(points):
        notes.append(f"{len(points) - len(timed)} points without a time or a place were passed over.")
    fixes = [_fix(fields, f"point {number}") for number, fields in timed]
    # KML's heights are above the ground unless it says otherwise, but apps that say nothing give sea level's.
    datum: Datum = "ground" if timed[0][1].get("altitudemode") == "relativeToGround" else "sea"
    if "<kml" in text[:2000] and not any(fix.height_m for fix in fixes):
        datum = "ground"
    return fixes_of(fixes, Clock([fields["time"] for _, fields in timed]), notes, datum)


def _points(text: str) -> tuple[list[_Fields], list[str]]:
    if "<!ENTITY" in text:
        raise TrackFileError("it declares XML entities, which no track needs")
    parser: ElementTree.XMLPullParser[Element] = ElementTree.XMLPullParser(["start", "end"])
    open_track = None
    found: dict[str, list[_Fields]] = {kind: [] for kind in _KINDS}
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL)
    try:
        for start in range(0, len(text), _FED_AT_ONCE):
            parser.feed(text[start : start + _FED_AT_ONCE])
            for event in parser.read_events():
                if isinstance(element := event[-1], Element) and (kind := _name(element.tag)) in found:
                    if kind == "track":
                        open_track = element if event[0] == "start" else None
                    if event[0] == "start":
                        continue
                    found[kind] += _track_points(element) if kind == "track" else [_fields(element)]
                    element.clear()
    except ElementTree.ParseError as error:
        raise TrackFileError(f"it is not valid XML: {error}") from error
    notes = []
    try:
        parser.close()
    except ElementTree.ParseError:  # as when the logger's battery ran out
        notes.append("The file is cut off; its whole points are used.")
        found["track"] += list(_track_points(open_track, cut=True))[:-1] if open_track is not None else []
    if not any(found.values()):
        raise TrackFileError("it is XML, but holds no GPX, TCX or KML points: save the track as GPX or CSV")
    return next(points for points in found.values() if points), notes


def _fields(point: Element) -> _Fields:
    fields = {_AS_IN_GPX.get(name := _name(each.tag), name): tidy(each.text or "") for each in point.iter()}
    if "point" in fields:
        mode = point.find(".//{*}Point/{*}altitudeMode")  # not that of a camera
        fields["altitudemode"] = "" if mode is None else tidy(mode.text or "")
        fields |= _kml_place(fields.get("coordinates", "").split(","))
    return fields | {_name(name): tidy(value) for name, value in point.attrib.items()}


def _track_points(track: Element, cut: bool = False) -> Iterator[_Fields]:
    """KML lists a track's times and its places apart."""
    times, places, modes = (
        [tidy(each.text or "") for each in track if _name(each.tag) == name]
        for name in ("when", "coord", "altitudemode")
    )
    if len(times) != len(places) and not cut:
        raise TrackFileError(f"a track has {len(times)} times for {len(places)} places")
    for time, place in zip(times, places, strict=False):
        yield {"time": time, "altitudemode": "".join(modes)} | _kml_place(place.replace(",", " ").split())


def _kml_place(parts: list[str]) -> _Fields:
    return dict(zip(("lon", "lat", "ele"), map(tidy, parts), strict=False))


def _name(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def _fix(fields: _Fields, place: str) -> Fix:
    latitude_deg, longitude_deg, height_m = (_value(fields, name, place) for name in ("lat", "lon", "ele"))
    return Fix(
        place, latitude_deg, longitude_deg, height_m, quality=_GPX_FIXES.get(fields.get("fix", ""), "")
    )


def _value(fields: _Fields, name: str, place: str) -> float:
    text = fields.get(name, "")
    try:
        if name == "ele":
            return read_number(text, "," if "," in text else ".") if text else math.nan
        return read_degrees(text, "NS" if name == "lat" else "EW")
    except ValueError as error:
        raise TrackFileError(f'{place}: {name} "{text}" {error}') from error
