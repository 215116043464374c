"""Latitude and longitude to an autopilot's local metres, by that autopilot's own formula.

Both firmwares take the earth for a sphere, so WGS 84 would be up to 0.7 m off in 100 m.
"""

import math
from dataclasses import dataclass

# Latitude and longitude.
Degrees = tuple[float, float]

_ARDUPILOT_M_PER_DEG = math.radians(6_378_137.0)
_PX4_RADIUS_M = 6_371_000.0


@dataclass(frozen=True)
class Origin:
    """The place from which an autopilot counts east and north."""

    latitude_deg: float
    longitude_deg: float
    firmware: str  # "arducopter" or "px4"


def project(origin: Origin, place: Degrees) -> complex:
    """East + north·j, in metres."""
    latitude_deg, east_deg = place[0], math.remainder(place[1] - origin.longitude_deg, 360)
    if origin.firmware != "px4":
        shrink = math.cos(math.radians(latitude_deg + origin.latitude_deg) / 2)
        return _ARDUPILOT_M_PER_DEG * complex(east_deg * shrink, latitude_deg - origin.latitude_deg)
    # Azimuthal equidistant: the bearing and the length of the great circle are kept.
    start, end, across = map(math.radians, (origin.latitude_deg, latitude_deg, east_deg))
    chord = complex(
        math.cos(end) * math.sin(across),
        math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(across),
    )
    upward = math.sin(start) * math.sin(end) + math.cos(start) * math.cos(end) * math.cos(across)
    return chord and chord / abs(chord) * math.atan2(abs(chord), upward) * _PX4_RADIUS_M


def moved(place: Degrees, offset_m: complex) -> Degrees:
    """The place at a short distance east + north·j from another, to 0.2 % of that distance."""
    east_deg = offset_m.real / (_ARDUPILOT_M_PER_DEG * math.cos(math.radians(place[0])))
    return place[0] + offset_m.imag / _ARDUPILOT_M_PER_DEG, math.remainder(place[1] + east_deg, 360)


def place_of(origin: Origin, position_m: complex) -> Degrees:
    """The inverse of `project`."""
    guess = origin.latitude_deg, origin.longitude_deg
    for _ in range(4):
        guess = moved(guess, position_m - project(origin, guess))
    return guess


def origin_behind(place: Degrees, position_m: complex, firmware: str) -> Origin:
    """The origin from which `place` has these local coordinates."""
    guess = place
    for _ in range(4):
        guess = moved(guess, project(Origin(*guess, firmware), place) - position_m)
    return Origin(*guess, firmware)
