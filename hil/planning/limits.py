"""The [limits] section, and the site that it describes."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_bridge.projection import Degrees, Origin, project
from firmware_bridge.settings import Place, Point2, Section
from hil.geometry.area import Polygon, crossing_edges, signed_area_m2

MOST_CORNERS, MOST_ZONES = 128, 32
# Each corner costs the supervisor time at every setpoint.
MOST_CORNERS_IN_ALL = 512
WIDEST_SITE_M = 20_000.0
Outline = Annotated[tuple[Point2, ...], Field(max_length=MOST_CORNERS)]
GeoOutline = Annotated[tuple[Place, ...], Field(max_length=MOST_CORNERS)]


class Limits(Section):
    """What no twist may exceed, and where the vehicle may be. A step is the change over one epoch."""

    speed_m_s: float = Field(default=6.0, gt=0, le=30)
    """Horizontal speed: the paper's V_l."""
    yaw_rate_rad_s: float = Field(default=0.15, gt=0, le=3)
    """Yaw rate: V_a."""
    velocity_step_m_s: float = Field(default=2.0, gt=0, le=30)
    """Step of the velocity in the body's level frame: A_l."""
    yaw_rate_step_rad_s: float = Field(default=0.05, gt=0, le=3)
    """Step of the yaw rate: A_a."""
    array_velocity_step_m_s: float = Field(default=0.5, gt=0, le=30)
    """Step of the array's velocity in the world: V."""
    stand_off_m: float = Field(default=5.0, ge=0, le=1e4)
    """Horizontal distance to keep from the target."""
    fence_m: Outline = ()
    """Corners [east, north] of a polygon to stay inside, in order. It may be concave. Empty: no fence."""
    fence_deg: GeoOutline = ()
    """The same as [latitude, longitude], which does not move with the origin. With both, both hold."""
    keep_out_m: tuple[Outline, ...] = Field(default=(), max_length=MOST_ZONES)
    """Polygons to stay out of, each as its corners [east, north]."""
    keep_out_deg: tuple[GeoOutline, ...] = Field(default=(), max_length=MOST_ZONES)
    """The same as [latitude, longitude]."""
    site_file: str | None = None
    """A QGroundControl `.plan`, or a KML or KMZ file. It is read with the config, and gives `fence_deg`,
    `keep_out_deg` and `tracker.guess_position_deg`."""

    @property
    def geographic(self) -> bool:
        """Whether it takes an origin to place them."""
        return bool(self.fence_deg or self.keep_out_deg)

    @model_validator(mode="after")
    def _check_outlines(self) -> Self:
        outlines = list(_outlines(self))
        if (count := sum(len(corners) for _, corners in outlines)) > MOST_CORNERS_IN_ALL:
            raise ValueError(f"[limits] has {count} corners in all: allowed are {MOST_CORNERS_IN_ALL}")
        for key, corners in outlines:
            origin = Origin(*corners[0], "px4") if corners else None
            if fault := _fault_of(_points(key, corners, origin), key.endswith("_deg")):
                shown = str([list(corner) for corner in corners])
                raise ValueError(
                    f"limits.{key} = {shown if len(shown) < 120 else shown[:117] + '...'}: {fault}"
                )
        return self


@lru_cache(maxsize=4)
def site_polygons(limits: Limits, origin: Origin | None) -> tuple[Polygon, ...]:
    """The fences and keep-out zones in metres from `origin`. Without one, those given in metres."""
    return tuple(
        Polygon(_points(key, corners, origin), keep_out=key.startswith("keep_out"))
        for key, corners in _outlines(limits)
        if origin or not key.endswith("_deg")
    )


def _outlines(limits: Limits) -> Iterator[tuple[str, tuple[Degrees, ...]]]:
    for key in ("fence_m", "fence_deg"):
        if corners := getattr(limits, key):
            yield key, corners
    for key in ("keep_out_m", "keep_out_deg"):
        yield from ((key, corners) for corners in getattr(limits, key))


def _points(key: str, corners: Sequence[Degrees], origin: Origin | None) -> list[complex]:
    """Without a corner that repeats the one before, as the last does in a closed ring."""
    points = [project(origin, c) if origin and key.endswith("_deg") else complex(*c) for c in corners]
    return [point for i, point in enumerate(points) if point != points[(i + 1) % len(points)]]


def _fault_of(points: list[complex], geographic: bool) -> str:
    if geographic and (span_m := max((abs(p - points[0]) for p in points), default=0)) > WIDEST_SITE_M:
        return (
            f"as degrees this spans {span_m / 1e3:.0f} km, and allowed are {WIDEST_SITE_M / 1e3:.0f}. "
            "If these are metres, use the key that ends in _m"
        )
    if len(points) >= 4 and (edges := crossing_edges(points)):
        first, second = (index + 1 for index in edges)
        return f"the edges from corners {first} and {second} cross; allowed are corners in order around it"
    if len(points) < 3 or abs(signed_area_m2(points)) < 1e-12:
        return "allowed are 3 or more different corners, in order around a polygon"
    return ""
