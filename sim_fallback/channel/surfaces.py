"""Flat surfaces: the terrain that everything stands on, and the soil and walls that mirror a path."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from sim_fallback.channel.settings import ChannelSettings, GroundSettings, WallSettings


@dataclass(frozen=True)
class Terrain:
    """A plane, which is `height_m` up at the origin."""

    height_m: float
    gradient: Real  # (2,): the rise for each metre east, and north

    @classmethod
    def of(cls, settings: GroundSettings) -> "Terrain":
        return cls(settings.height_m, np.tan(settings.slope_rad))

    @property
    def normal(self) -> Real:
        return np.asarray(np.append(-self.gradient, 1.0) / math.hypot(*self.gradient, 1.0))

    def heights_m(self, positions_m: Real) -> Real:
        """Of the ground below or above the positions, (..., 3)."""
        return np.asarray(self.height_m + positions_m[..., :2] @ self.gradient)


@dataclass(frozen=True)
class Mirror:
    """A smooth dielectric. A wall ends where `wall` says, and the soil nowhere."""

    origin_m: Real  # any point on it
    normal: Real
    permittivity: float
    wall: WallSettings | None = None

    def distances_m(self, positions_m: Real) -> Real:
        """They are negative behind it."""
        return np.asarray((positions_m - self.origin_m) @ self.normal)

    def flipped(self, vectors: Real) -> Real:
        return np.asarray(vectors - 2 * (vectors @ self.normal)[..., None] * self.normal)

    def images_m(self, positions_m: Real) -> Real:
        return self.origin_m + self.flipped(positions_m - self.origin_m)

    def reflection(self, from_m: Real, to_m: Real) -> float:
        """Fresnel's coefficient for a field along the surface; 0 if no ray joins the two by way of it."""
        near_m, far_m = float(self.distances_m(from_m)), float(self.distances_m(to_m))
        # A point that lies on the soil has a bounce, whichever way its height was rounded.
        if abs(near_m) < 1e-9 or far_m * math.copysign(1, near_m) < -1e-9:
            return 0.0
        ray_m = self.images_m(to_m) - from_m
        if not self._holds(from_m + ray_m * near_m / (near_m + far_m)):
            return 0.0
        cosine = abs(near_m + far_m) / float(np.linalg.norm(ray_m))
        inside = math.sqrt(self.permittivity - 1 + cosine**2)
        return (cosine - inside) / (cosine + inside)

    def _holds(self, point_m: Real) -> bool:
        if self.wall is None:
            return True
        start_m, end_m = np.array(self.wall.ends_m)
        along = (point_m[:2] - start_m) @ (end_m - start_m) / np.sum((end_m - start_m) ** 2)
        return bool(0 <= along <= 1 and point_m[2] <= self.wall.top_m)


def mirrors_of(channel: ChannelSettings) -> tuple[Mirror, ...]:
    mirrors = [_wall(wall) for wall in channel.walls]
    if channel.ground.permittivity is not None:
        terrain = Terrain.of(channel.ground)
        origin_m = np.array([0, 0, terrain.height_m])
        mirrors.append(Mirror(origin_m, terrain.normal, channel.ground.permittivity))
    return tuple(mirrors)


def _wall(wall: WallSettings) -> Mirror:
    start_m, end_m = np.array(wall.ends_m)
    east, north = (end_m - start_m) / math.dist(start_m, end_m)
    return Mirror(np.append(start_m, 0.0), np.array([-north, east, 0.0]), wall.permittivity, wall)
