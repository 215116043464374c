"""Latitude and longitude to metres from a run's origin, and back."""

from collections.abc import Sequence

import numpy as np
import pymap3d

from firmware_bridge.arrays import Real
from firmware_bridge.projection import Origin, project

_GRID = np.linspace(0, 1, 5)


def east_north_m(degrees: Real, origin: Sequence[float], firmware: str = "") -> Real:
    """Rows of [latitude, longitude] as [east, north]. `origin` is latitude, longitude and perhaps height.

    With an autopilot's `firmware` it projects as that does, to agree with its poses. Otherwise on WGS 84.
    """
    if firmware:
        frame = Origin(origin[0], origin[1], firmware)
        return np.array([project(frame, place) for place in degrees.tolist()], complex)[:, None].view(float)
    height_m = origin[2] if len(origin) > 2 else 0.0
    return np.column_stack(pymap3d.geodetic2enu(*degrees.T, height_m, origin[0], origin[1], height_m)[:2])


def latitude_longitude_deg(places_m: Real, origin: Sequence[float], firmware: str = "") -> Real:
    """The inverse of `east_north_m`, to a millimetre over 10 km. A place that is NaN stays so."""
    known = places_m[np.isfinite(places_m).all(axis=1)]
    reach_m = float(np.clip(np.abs(known).max(initial=0.0), 100.0, 1e5))
    # A cubic is fitted to the forward projection, which has no inverse of its own and is slow on many rows.
    per_m = np.array([1, 1 / np.cos(np.radians(origin[0]))]) / 111e3
    offsets_deg = reach_m * per_m * (2 * np.stack(np.meshgrid(_GRID, _GRID), axis=-1).reshape(-1, 2) - 1)
    sampled_m = east_north_m(origin[:2] + offsets_deg, origin, firmware)
    scaled = (sampled_m / reach_m, places_m / reach_m)
    terms = (np.polynomial.polynomial.polyvander2d(each[:, 0], each[:, 1], [3, 3]) for each in scaled)
    coefficients = np.linalg.lstsq(next(terms), offsets_deg, rcond=None)[0]
    degrees = origin[:2] + next(terms) @ coefficients
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    return np.asarray(degrees)
