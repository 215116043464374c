"""The grid of a search: where the target may be, where the vehicle may fly, and what it has covered."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from firmware_bridge.arrays import Complex, Real
from hil.geometry.area import Polygon

# A larger site is searched only within so many cells, about the place where the search begins.
_MOST_CELLS = 48
_CELL_M = (3.0, 20.0)
_CLEARANCE_M = 3.0


@dataclass(frozen=True)
class Coverage:
    """All the state of a search. Places are east + j · north."""

    corner_m: complex  # the centre of the south-western cell
    cell_m: float
    exposure: Real  # (north, east): -ln of the chance that a target there has been missed
    goal_m: complex  # where the vehicle is heading


@dataclass(frozen=True)
class SiteGrid:
    """The cells of a `Coverage`, flattened."""

    places_m: Complex
    fenced: NDArray[np.bool_]  # inside the fence, keep-out zones included
    flyable: NDArray[np.bool_]
    steps_m: sparse.csr_array  # the distance between neighbours that are both flyable


def uncovered(site: tuple[Polygon, ...], position_m: complex) -> Coverage:
    """Raises `ValueError` if the site has no fence."""
    fences = [np.array(polygon.corners) for polygon in site if not polygon.keep_out]
    if not fences:
        raise ValueError("there is no fence to search in")
    low_m = np.max([(corners.real.min(), corners.imag.min()) for corners in fences], axis=0)
    high_m = np.min([(corners.real.max(), corners.imag.max()) for corners in fences], axis=0)
    cell_m = float(np.clip(np.max(high_m - low_m) / _MOST_CELLS, *_CELL_M))
    counts = np.clip(np.ceil((high_m - low_m) / cell_m), 1, _MOST_CELLS).astype(int)
    centred_m = np.array([position_m.real, position_m.imag]) - counts * cell_m / 2
    corner_m = np.maximum(np.minimum(centred_m, high_m - counts * cell_m), low_m) + cell_m / 2
    return Coverage(complex(*corner_m), cell_m, np.zeros(counts[::-1], np.float32), position_m)


@lru_cache(maxsize=2)
def grid_of(site: tuple[Polygon, ...], corner_m: complex, cell_m: float, shape: tuple[int, int]) -> SiteGrid:
    rows, columns = np.indices(shape).reshape(2, -1)
    places_m = corner_m + cell_m * (columns + 1j * rows)
    fenced, flyable = np.ones((2, len(places_m)), bool)
    for polygon in site:
        allowed = np.array([polygon.allows(place) for place in places_m.tolist()])
        fenced &= allowed | polygon.keep_out
        # No step between two such cells can cross an edge, however thin the zone.
        flyable &= allowed & (_distances_m(polygon, places_m) > max(_CLEARANCE_M, 0.75 * cell_m))
    starts, ends = [], []
    for up, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        start = np.flatnonzero(
            flyable & (rows + up < shape[0]) & (columns + right >= 0) & (columns + right < shape[1])
        )
        end = start + up * shape[1] + right
        starts.append(start[flyable[end]])
        ends.append(end[flyable[end]])
    start, end = np.concatenate(starts).astype(np.int32), np.concatenate(ends).astype(np.int32)
    steps_m = sparse.csr_array((np.abs(places_m[end] - places_m[start]), (start, end)), (len(places_m),) * 2)
    return SiteGrid(places_m, fenced, flyable, steps_m)


def _distances_m(polygon: Polygon, places_m: Complex) -> Real:
    starts = np.array(polygon.corners)
    edges, offsets = np.roll(starts, -1) - starts, places_m[:, None] - starts
    return np.asarray(np.abs(offsets - edges * np.clip((offsets / edges).real, 0, 1)).min(axis=1))
