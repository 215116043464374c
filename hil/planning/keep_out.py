"""The site, the stand-off and the link's range, as limits on the velocity. Every planner passes through them.

Positions and velocities are in the world, as complex numbers: east + j · north.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Complex, Real
from hil.geometry.area import Polygon, walls_around
from hil.planning.discs import Disc, nearest_in_all
from hil.planning.fence import RECESSION_S, approach_speed_m_s, to_path_m
from hil.planning.limits import Limits

# The planner stays this far inside what the supervisor enforces, so that the two do not fight.
MARGIN_M = 1.5
# It stays further from the target by the standard deviation of its place, kept between these two.
_TRACK_NOISE_M = (0.75, 3.0)
# It also counts on only this share of the deceleration, since a corner needs two stops at once.
BRAKING_SHARE = 0.5
# A half-plane is taken as a disc this large, in m/s; the rim strays from the line by 2 mm/s at 6 m/s.
_FLAT_RADIUS = 1e4


@dataclass(frozen=True)
class KeepOut:
    # The walls of the convex room, free of fences and keep-out zones, that `around` found.
    fence_normals: Complex
    fence_offsets_m: Real
    stand_off_m: float
    speed_m_s: float
    deceleration_m_s2: float
    reaction_s: float
    track_noise_m: float = _TRACK_NOISE_M[0]
    others: tuple[tuple[complex, complex], ...] = ()  # the position and velocity of each other track
    link_range: Disc | None = None  # where the ground user gets the least rate
    user_velocity_m_s: complex = 0j

    @property
    def nearest_m(self) -> float:
        """How near the planner comes to the target."""
        return self.stand_off_m + self.track_noise_m + MARGIN_M

    def closing_m_s(self, distances_m: Real, recession_m_s: Real) -> Real:
        """The highest speed towards a target. It may stop faster than the vehicle can."""
        room_m = (
            distances_m - self.stand_off_m - self.track_noise_m + RECESSION_S * np.maximum(recession_m_s, 0)
        )
        return np.asarray(self._approach(room_m) + np.minimum(recession_m_s, 0))

    def unsure_by(self, deviation_m: float) -> "KeepOut":
        """The same, for a target whose place is this uncertain."""
        return replace(self, track_noise_m=min(max(_TRACK_NOISE_M[0], deviation_m), _TRACK_NOISE_M[1]))

    def around(self, position: complex, site: Iterable[Polygon]) -> "KeepOut":
        """The same, with the walls that the site has as seen from `position`."""
        walls = walls_around(site, position)
        return replace(
            self,
            fence_normals=np.array([wall.outward for wall in walls], complex),
            fence_offsets_m=np.array([wall.clearance_m + wall.towards(position) for wall in walls]),
        )

    def barriers(
        self, position: Any, target: complex | None, target_velocity: complex, after_s: float = 0.0
    ) -> list[tuple[Any, Any]]:
        """(normal, speed) pairs: the velocity along each unit normal may be at most that speed.

        `position` may be an array, and `after_s` is how far the others have moved on. They come in rising
        priority: the link's range, the stand-offs, and the fence's edges.
        """
        # However far past a boundary, the way back stays within the speed limit.
        found, slowest = [], -0.9 * self.speed_m_s
        if self.link_range:
            offset = position - self.link_range.centre - after_s * self.user_velocity_m_s + 1e-9
            normal = offset / np.abs(offset)
            speed = self._approach(self.link_range.radius - np.abs(offset))
            found.append(
                (normal, np.maximum(speed + (self.user_velocity_m_s * np.conj(normal)).real, slowest))
            )
        objects = [
            (to_path_m(start + after_s * velocity - position, velocity), velocity, 0.0)
            for start, velocity in self.others
        ]
        if target is not None:
            objects.append((target - position, target_velocity, -np.inf))
        for offset, velocity, least_recession in objects if self.stand_off_m > 0 else ():
            distance = np.abs(offset + 1e-9)  # any direction will do from right above
            normal = (offset + 1e-9) / distance
            speed = self.closing_m_s(distance, np.maximum((velocity * np.conj(normal)).real, least_recession))
            found.append((normal, np.maximum(speed, slowest)))
        clearances_m = self.fence_offsets_m - np.multiply.outer(position, self.fence_normals.conj()).real
        speeds = np.maximum(self._approach(clearances_m), slowest)
        return [*found, *zip(self.fence_normals, speeds.T, strict=True)]

    def allowed(
        self, velocity: complex, position: complex, target: complex | None, target_velocity: complex
    ) -> complex:
        """The nearest velocity that keeps fence, stand-off and the link's range.

        Where not all can be kept, the fence comes first, then the nearest stand-off, and the link last.
        """
        discs = [
            Disc(complex(normal * (speed - _FLAT_RADIUS)), _FLAT_RADIUS)
            for normal, speed in self.barriers(position, target, target_velocity)
        ]
        if all(disc.holds(velocity) for disc in discs):
            return velocity
        safe = discs[1:] if self.link_range else discs
        count = len(safe) - len(self.fence_normals)
        fence, nearest_first = safe[count:], sorted(safe[:count], key=lambda disc: -abs(disc.centre))
        choices = [discs, safe] if self.link_range else [safe]
        for kept in (*choices, *([[nearest_first[0], *fence]] if count > 1 else []), fence):
            # The search is cubic in the walls, and most of a round fence is too far away to matter.
            near = [disc for disc in kept if abs(disc.centre) + self.speed_m_s > _FLAT_RADIUS]
            nearest = nearest_in_all([Disc(0j, self.speed_m_s), *near], velocity)
            if nearest is not None:
                return nearest
        return 0j

    def _approach(self, clearance_m: NDArray[Any]) -> Real:
        return approach_speed_m_s(clearance_m - MARGIN_M, self.deceleration_m_s2, self.reaction_s)


def keep_out_of(limits: Limits, epoch_s: float, vehicle_lag_s: float) -> KeepOut:
    return KeepOut(
        fence_normals=np.zeros(0, complex),
        fence_offsets_m=np.zeros(0),
        stand_off_m=limits.stand_off_m,
        speed_m_s=limits.speed_m_s,
        deceleration_m_s2=BRAKING_SHARE
        * min(limits.velocity_step_m_s, limits.array_velocity_step_m_s)
        / epoch_s,
        reaction_s=vehicle_lag_s + 2 * epoch_s,
    )
