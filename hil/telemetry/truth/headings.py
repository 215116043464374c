"""Which column of a table is which, from its headings."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from hil.telemetry.truth.fixes import TrackFileError

_HEIGHTS = "altitude alt elevation ele height hohe hoehe altitud"
# Each role's names, the most telling first.
_NAMES = {
    "time": "unixtime unix datetime timestamp stamp time utc gpst iso t elapsed seconds zeit uhrzeit "
    "zeitstempel heure temps horodatage hora tiempo epoch",
    "date": "date day datum fecha",
    "week": "week gwk wk wn weeknumber timeweek",
    "tow": "tow sow gms itow timeofweek secondsofweek secofweek weekseconds weeksec weekms timeweekms gpsms",
    "lat": "latitude lat breite breitengrad latitud latitudine",
    "lon": "longitude lon long lng lange laenge langengrad laengengrad longitud longitudine",
    "east": "east easting e ost x",
    "north": "north northing n nord y",
    "up": "up u z",
    "down": "down",
    "height": f"hmsl {_HEIGHTS}",
    "ellipsoid": f"hae h {_HEIGHTS}",
    "accuracy": "hacc horizontalaccuracy accuracy hrms lateralrms pacch eph",
    "quality": "fixtype fixquality quality q solutionstatus status fix",
}
ROLES = tuple(_NAMES)
VERTICALS = ("up", "down", "height", "ellipsoid")
_ELLIPSOID = {"ellipsoid", "ellipsoidal", "ellipsoidic", "ellip", "ell", "hae"}
_SEA_LEVEL = {"msl", "amsl", "asl", "sea", "sealevel", "orthometric", "hmsl"}
# A log's tools put the kind of record before each heading. Of several with a place, the first counts.
_RECORD = re.compile(r"([A-Za-z_]\w*(?:\[\d\])?)[./](?=[A-Za-z]{2})")
_BEST_RECORDS = ("GLOBAL_POSITION_INT", "GPS", "GPS[0]", "vehicle_gps_position", "GPS_RAW_INT")
_SECONDS = {"s sec secs second seconds": 1.0, "ms msec millis millisecond milliseconds": 1e-3}
_SECONDS |= {"us usec μs micros microsecond microseconds": 1e-6}
_SECONDS |= {"ns nanos nanoseconds": 1e-9, "min minutes": 60.0, "h hours": 3600.0}
_METRES = {"m meter meters metre metres": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft feet": 0.3048}
_DEGREES = {"deg degree degrees dd grad": 1.0, "rad radians": 57.29577951308232, "e7 dege7 1e7": 1e-7}
_UNITS = {"lat": _DEGREES | {"n north": 1.0}, "lon": _DEGREES | {"e east": 1.0}}
_UNITS |= {"time": _SECONDS, "tow": _SECONDS, "date": {}, "week": {}, "quality": {}}
# Words that say nothing about the role.
_FILLERS = (
    "gps gnss target true truth position pos location local enu world wgs wgs84 84 msl amsl decimal "
    "utc gmt gpst iso 8601 iso8601 unix epoch posix run of in yyyy mm dd hh ss sss elapsed since from start "
    "boot header above level mean sea sealevel asl orthometric yyyymmdd ddmmyy hhmmss yyyymmddhhmmss"
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: float  # to seconds, metres or degrees
    words: frozenset[str]


@dataclass(frozen=True)
class Layout:
    columns: dict[str, Column]  # by role, with one vertical at most
    times: list[Column]  # all that may hold a time, the likeliest first


def find_columns(headings: list[str], chosen: Mapping[str, str]) -> Layout | None:
    """None if this row is no header. `chosen` gives headings or numbers by role."""
    names = _of_one_record(headings)
    ranked = {role: _candidates(role, headings, names, chosen.get(role)) for role in ROLES}
    if any(not ranked[role] for role in chosen):
        return None
    taken = {ranked[role][0][1].index for role in chosen}
    for role in set(ROLES) - set(chosen):
        ranked[role] = [(rank, column) for rank, column in ranked[role] if column.index not in taken]
    pairs = [pair for pair in (("lat", "lon"), ("east", "north")) if all(ranked[role] for role in pair)]
    if not pairs or not (ranked["time"] or ranked["date"] or ranked["tow"]):
        return None
    pair = pairs[-1] if "east" in chosen else pairs[0]
    verticals = ("height", "ellipsoid", "up") if "lat" in pair else VERTICALS[:3]
    vertical = min(verticals, key=lambda role: (role not in chosen, not ranked[role]))
    for role in (*pair, vertical):
        if len(ranked[role]) > 1 and ranked[role][0][0] == ranked[role][1][0]:
            (_, first), (_, second) = ranked[role][:2]
            raise TrackFileError(
                f'both "{first.heading}" and "{second.heading}" could be the column {role}: '
                f"choose with --truth-column {role}={first.index + 1}"
            )
    roles = ["date", "week", "accuracy", "quality", *pair, vertical]
    roles += ["tow"] * ("tow" in chosen or "time" not in chosen)
    columns = {role: ranked[role][0][1] for role in roles if ranked[role]}
    if (
        vertical == "height"
        and "height" in columns
        and columns["height"].words & {*_ELLIPSOID, "wgs84", "wgs"}
        and not columns["height"].words & _SEA_LEVEL
    ):
        columns["ellipsoid"] = columns.pop("height")
    return Layout(columns, [column for _, column in ranked["time"] if "tow" not in chosen])


def _of_one_record(headings: list[str]) -> list[str]:
    """The headings without the kind of record before them, and blank for those of other kinds."""
    kinds = [match[1] if (match := _RECORD.match(heading)) else "" for heading in headings]
    fields = [
        heading[len(kind) + 1 :] if kind else heading for heading, kind in zip(headings, kinds, strict=True)
    ]
    placed = {kind for kind, name in zip(kinds, fields, strict=True) if name.lower().startswith("lat")}
    kept = next(({kind} for kind in _BEST_RECORDS if kind in placed), placed)
    return [name if not kind or kind in kept else "" for kind, name in zip(kinds, fields, strict=True)]


def _candidates(
    role: str, headings: list[str], names: list[str], chosen: str | None
) -> list[tuple[float, Column]]:
    """Each with its rank, the best first."""
    units = {word: unit for words, unit in _UNITS.get(role, _METRES).items() for word in words.split()}
    ranked = []
    for index, (heading, name) in enumerate(zip(headings, names, strict=True)):
        words = _words(name or heading * (chosen is not None))
        if chosen is None:
            rank = _rank(role, words, set(units))
        else:
            rank = (
                0
                if chosen.casefold() == (str(index + 1) if chosen.isdecimal() else heading.casefold())
                else None
            )
        if rank is not None:
            # The last word that is a unit, since one can also be part of the name, as in "seconds (ms)".
            unit = next((units[word] for word in reversed(words) if word in units and words != ["h"]), 1.0)
            unit = 1e-3 if words in (["gms"], ["i", "tow"], ["itow"]) else unit
            ranked.append(
                (rank - 100.0 * bool(_SEA_LEVEL & {*words}), Column(index, heading, unit, frozenset(words)))
            )
    return sorted(ranked, key=lambda entry: entry[0])


def _rank(role: str, words: list[str], units: set[str]) -> int | None:
    if role == "ellipsoid" and not _ELLIPSOID & {*words}:
        return None
    idle = {*_FILLERS.split(), *units, *(_ELLIPSOID if role == "ellipsoid" else ())}
    for rank, name in enumerate(_NAMES[role].split()):
        for joined in (1, 2, 3):  # "time stamp" is "timestamp"
            for at in range(len(words)):
                rest = {*words[:at], *words[at + joined :]}
                if "".join(words[at : at + joined]) == name and rest <= idle:
                    return rank
        if any("".join(words) == name + unit for unit in units) and len(name) > 1:
            return rank
    return None


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", heading)
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())
