"""Discs in the plane. Points are complex numbers, which Python handles far faster than small arrays."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

TOLERANCE = 1e-10


class Disc(NamedTuple):
    """A closed disc in the plane, whose points are complex numbers."""

    centre: complex
    radius: float

    def holds(self, point: complex) -> bool:
        return abs(point - self.centre) <= self.radius + TOLERANCE

    def nearest(self, point: complex) -> complex:
        offset = point - self.centre
        return point if abs(offset) <= self.radius else self.centre + offset * (self.radius / abs(offset))

    def chord(self, point: complex, direction: complex) -> tuple[float, float] | None:
        """The range of t for which point + t · direction is inside, or None if the line misses."""
        if abs(direction) < TOLERANCE:
            return (-math.inf, math.inf) if self.holds(point) else None
        centre = (self.centre - point) / direction
        if abs(centre.imag * direction) > self.radius + TOLERANCE:
            return None
        half = math.sqrt(max((self.radius / abs(direction)) ** 2 - centre.imag**2, 0.0))
        return centre.real - half, centre.real + half


def crossings(first: Disc, second: Disc) -> list[complex]:
    """The points where two rims meet."""
    # Measured from the smaller disc, so that a very large one costs no digits.
    small, large = (first, second) if first.radius <= second.radius else (second, first)
    offset = large.centre - small.centre
    distance = abs(offset)
    if distance < TOLERANCE:
        return []
    along = ((distance - large.radius) * (distance + large.radius) + small.radius**2) / (2 * distance)
    if abs(along) > small.radius + TOLERANCE:
        return []
    across = math.sqrt(max(small.radius**2 - along**2, 0.0))
    return [small.centre + offset / distance * complex(along, side) for side in (across, -across)]


def nearest_in_all(discs: Sequence[Disc], point: complex) -> complex | None:
    """The point of the discs' intersection that is nearest to `point`, or None if they share none."""

    def best(candidates: list[complex]) -> complex | None:
        inside = [candidate for candidate in candidates if all(disc.holds(candidate) for disc in discs)]
        return min(inside, key=lambda candidate: abs(candidate - point), default=None)

    on_a_rim = best([disc.nearest(point) for disc in discs])
    if on_a_rim is not None:
        return on_a_rim
    return best([corner for pair in combinations(discs, 2) for corner in crossings(*pair)])
