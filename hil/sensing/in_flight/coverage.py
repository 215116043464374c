"""Which directions a calibration flight has covered. The masks are over `GRID_DIRECTIONS`."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from firmware_bridge.arrays import Real
from hil.sensing.in_flight.result import GRID_DIRECTIONS

FIELD_OF_VIEW_RAD = math.radians(40)  # from the boresight
IN_VIEW = np.linalg.norm(GRID_DIRECTIONS, axis=-1) <= math.sin(FIELD_OF_VIEW_RAD)
LEAST_COVERED = 0.6  # of the field of view, for a calibration to be used
# A direction counts as covered with so many bursts this near it.
_BURSTS, _DISTANCE = 2, 0.15


def covered_by(directions: Real) -> NDArray[np.bool_]:
    """From the tag's u and v in each burst, (n, 2)."""
    return np.asarray(
        KDTree(directions).query_ball_point(GRID_DIRECTIONS, _DISTANCE, return_length=True) >= _BURSTS
    )
