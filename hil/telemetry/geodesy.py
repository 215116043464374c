"""Latitude and longitude to metres from a run's origin."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.projection import Origin, project

_EQUATOR_RADIUS_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def east_north_m(degrees: Real, origin: Sequence[float], firmware: str = "") -> Real:
    """Rows of [latitude, longitude] as [east, north]. `origin` is latitude, longitude and perhaps height.

    With an autopilot's `firmware` it projects as that does, to agree with its poses. Otherwise on WGS 84.
    """
    if firmware:
        frame = Origin(origin[0], origin[1], firmware)
        return np.array([project(frame, place) for place in degrees.tolist()], complex)[:, None].view(float)
    height_m = origin[2] if len(origin) > 2 else 0.0
    lat, lon = np.radians(origin[:2])
    east = [-np.sin(lon), np.cos(lon), 0.0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    offsets_m = _earth_centred_m(degrees, height_m) - _earth_centred_m(np.array([origin[:2]]), height_m)
    return np.asarray(offsets_m @ np.array([east, north]).T)


def _earth_centred_m(degrees: Real, height_m: float) -> Real:
    lat, lon = np.radians(degrees).T
    normal_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_axis_m = (normal_m + height_m) * np.cos(lat)
    along_axis_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * np.sin(lat)
    return np.column_stack([from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), along_axis_m])
