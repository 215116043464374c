"""Reads a receiver's NMEA sentences, wherever in a line they stand."""

import math
import re
from datetime import date, datetime, time, timedelta
from typing import Any

import pynmea2

from hil.telemetry.truth import quality
from hil.telemetry.truth.fixes import Clock, Fix, Fixes, TrackFileError, fixes_of

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GST|ZDA),[^*$\s]*(?:\*[0-9A-Fa-f]{2})?")
_HALF_DAY = timedelta(hours=12)


def is_nmea(text: str) -> bool:
    return bool(_SENTENCE.search(text[: 2**16]))


def read_nmea(text: str) -> Fixes:
    """The places are GGA's, or else RMC's. RMC or ZDA gives the date, and GST the accuracy."""
    found: dict[str, list[tuple[time, datetime | None, Fix]]] = {"GGA": [], "RMC": []}
    errors_m: dict[time, float] = {}
    first = latest = None
    damaged = 0
    for number, line in enumerate(text.split("\n"), 1):
        for match in _SENTENCE.finditer(line):
            try:
                sentence = pynmea2.parse(match[0])
                kind, of_day = sentence.sentence_type, sentence.timestamp
                if not isinstance(of_day, time):
                    continue
                if isinstance(day := getattr(sentence, "datestamp", None), date):
                    latest = datetime.combine(day, of_day)
                    first = first or latest
                if kind == "GST":
                    errors_m[of_day] = math.hypot(sentence.std_dev_latitude, sentence.std_dev_longitude)
                elif kind in found and sentence.lat:
                    found[kind].append((of_day, latest, _fix(sentence, f"line {number}")))
            except (ValueError, TypeError, AttributeError):  # pynmea2's own errors are ValueErrors
                damaged += 1
    if not (points := found["GGA"] or found["RMC"]):
        raise TrackFileError("it is NMEA, but has no whole GGA or RMC sentence with a position")
    times = [_dated(of_day, near or first) for of_day, near, _ in points]
    fixes = [fix._replace(accuracy_m=errors_m.get(of_day, math.nan)) for of_day, _, fix in points]
    notes = [f"{damaged} damaged sentences were passed over."] * bool(damaged)
    return fixes_of(fixes, Clock(times, "utc"), notes)


def _fix(sentence: Any, place: str) -> Fix:
    fix = Fix(place, sentence.latitude, sentence.longitude)
    if sentence.sentence_type == "RMC":
        return fix._replace(quality="" if sentence.status == "A" else quality.NONE)
    height_m = math.nan if sentence.altitude is None else float(sentence.altitude)
    return fix._replace(height_m=height_m, quality=quality.NMEA.get(sentence.gps_qual, ""))


def _dated(of_day: time, near: datetime | None) -> str:
    """The moment at this time of day that is nearest to another, so that a track may pass midnight."""
    if near is None:
        return of_day.isoformat()
    moment = datetime.combine(near.date(), of_day)
    return (near + (moment - near + _HALF_DAY) % (2 * _HALF_DAY) - _HALF_DAY).isoformat()
