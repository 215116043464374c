"""Where the vehicle may be: inside one polygon and outside others, concave or not.

Points are complex numbers, east + north·j.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

_TOLERANCE_M = 1e-9


@dataclass(frozen=True)
class Wall:
    """A straight boundary, as seen from the vehicle."""

    name: str
    outward: complex  # a unit vector, towards the wall
    clearance_m: float  # negative past it
    closing_m_s: float = 0.0  # the wall's own speed towards the vehicle

    def towards(self, vector: complex) -> float:
        return (vector * self.outward.conjugate()).real


@dataclass(frozen=True)
class _Edge:
    """The allowed side is on its left."""

    name: str
    before: complex  # the corner that precedes it
    start: complex
    end: complex
    after: complex

    def nearest(self, point: complex) -> complex:
        share = ((point - self.start) / (self.end - self.start)).real
        if 0 < share < 1:
            return self.start + share * (self.end - self.start)
        return self.start if share <= 0 else self.end

    def wall(self, point: complex) -> Wall:
        """A line that parts the edge from a point on its allowed side."""
        nearest = self.nearest(point)
        # Around a corner that juts out, the edge's own line would close off open ground.
        if (nearest == self.start and _juts(self.before, self.start, self.end, point)) or (
            nearest == self.end and _juts(self.start, self.end, self.after, point)
        ):
            offset = nearest - point
            if abs(offset) > _TOLERANCE_M:
                return Wall(self.name, offset / abs(offset), abs(offset))
        outward = -1j * (self.end - self.start) / abs(self.end - self.start)
        return Wall(self.name, outward, ((self.start - point) * outward.conjugate()).real)


class Polygon:
    """A fence, or with `keep_out` a zone to stay out of."""

    def __init__(self, corners: Sequence[complex], keep_out: bool) -> None:
        self.corners, self.keep_out = tuple(corners), keep_out
        self.name = "keep-out zone" if keep_out else "fence"
        ring = self.corners if (signed_area_m2(corners) > 0) != keep_out else self.corners[::-1]
        self.edges = [_Edge(self.name, *(ring[i + k] for k in (-3, -2, -1, 0))) for i in range(len(ring))]

    def allows(self, point: complex) -> bool:
        return encloses(self.corners, point) != self.keep_out


def walls_around(polygons: Iterable[Polygon], point: complex) -> list[Wall]:
    """The walls of a convex room around `point` that lies within what all the polygons allow.

    A polygon that is broken gives one wall, with a negative clearance: the way back is the shortest one.
    """
    broken, facing = [], []
    for polygon in polygons:
        if polygon.allows(point):
            # No straight path meets an edge from behind before it has met another from the front.
            facing += [edge for edge in polygon.edges if _left_of(edge.start, edge.end, point) >= 0]
            continue
        edge = min(polygon.edges, key=lambda edge: abs(edge.nearest(point) - point))
        excess = point - edge.nearest(point)
        on_it = abs(excess) <= _TOLERANCE_M
        broken.append(edge.wall(point) if on_it else Wall(edge.name, excess / abs(excess), -abs(excess)))
    walls: list[Wall] = []
    for edge in sorted(facing, key=lambda edge: abs(edge.nearest(point) - point)):
        start, end = edge.start - point, edge.end - point
        if not any(min(w.towards(start), w.towards(end)) >= w.clearance_m - _TOLERANCE_M for w in walls):
            walls.append(edge.wall(point))
    return walls + broken


def nearest_wall(walls: Iterable[Wall]) -> Wall | None:
    """Or the one that is passed furthest. None if there are none."""
    return min(walls, key=lambda wall: wall.clearance_m, default=None)


def signed_area_m2(corners: Sequence[complex]) -> float:
    """Positive if they go anticlockwise."""
    return sum(_left_of(corners[0], corners[i - 1], corners[i]) for i in range(len(corners))) / 2


def encloses(corners: Sequence[complex], point: complex) -> bool:
    inside = False
    for i, end in enumerate(corners):
        start = corners[i - 1]
        if (start.imag > point.imag) != (end.imag > point.imag):
            inside ^= (_left_of(start, end, point) > 0) == (end.imag > start.imag)
    return inside


def crossing_edges(corners: Sequence[complex]) -> tuple[int, int] | None:
    """The first corners of two edges that cross or touch, though they are not neighbours."""
    count = len(corners)
    for i, k in combinations(range(count), 2):
        if 1 < k - i < count - 1 and _meet(corners[i], corners[i + 1], corners[k], corners[(k + 1) % count]):
            return i, k
    return None


def _left_of(start: complex, end: complex, point: complex) -> float:
    """Twice the signed area of the triangle."""
    return ((point - start) * (end - start).conjugate()).imag


def _juts(before: complex, corner: complex, after: complex, point: complex) -> bool:
    """Whether the corner is anything but a hollow that `point` lies in."""
    hollow = _left_of(before, corner, after) >= -_TOLERANCE_M
    return not (hollow and min(_left_of(before, corner, point), _left_of(corner, after, point)) >= 0)


def _meet(a: complex, b: complex, c: complex, d: complex) -> bool:
    if _left_of(a, b, c) == 0 == _left_of(a, b, d):
        along = [((end - a) / (b - a)).real for end in (c, d)]
        return max(along) >= 0 and min(along) <= 1
    return _left_of(a, b, c) * _left_of(a, b, d) <= 0 and _left_of(c, d, a) * _left_of(c, d, b) <= 0
