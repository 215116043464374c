"""The vehicle and the person of 3GPP TR 38.901, clause 7.9.2.1, as a monostatic radar sees them."""

import math
from dataclasses import dataclass

from firmware_bridge.arrays import Real
from sim_fallback.settings import MoverSettings


@dataclass(frozen=True)
class ScatteringPoint:
    """Its cross-section falls off a lobe as a parabola in decibels. Angles are in degrees."""

    place_m: tuple[float, float, float]  # from the body's centre: forward, left, up
    peak_dbsm: float
    depth_db: float = 0.0  # how far it falls at most
    zenith: float = 0.0
    zenith_width: float = math.inf  # between the points at -3 dB
    azimuth: float = 0.0
    azimuth_width: float = math.inf

    def rcs_m2(self, to_sensor: Real) -> float:
        """The mean cross-section towards a vector in the body's frame."""
        x, y, z = to_sensor.tolist()
        off_zenith = math.degrees(math.atan2(math.hypot(x, y), z)) - self.zenith
        off_azimuth = math.remainder(math.degrees(math.atan2(y, x)) - self.azimuth, 360)
        loss_db = 12 * ((off_zenith / self.zenith_width) ** 2 + (off_azimuth / self.azimuth_width) ** 2)
        return float(10 ** ((self.peak_dbsm - min(loss_db, self.depth_db)) / 10))


@dataclass(frozen=True)
class Body:
    points: tuple[ScatteringPoint, ...]
    mean_dbsm: float  # over all aspects
    fading_db: float  # the standard deviation of each point's log-normal fading


BODIES = {
    # Table 7.9.2.1-5, on a car of 5 × 2 × 1.6 m.
    "vehicle": Body(
        (
            ScatteringPoint((2.5, 0, 0), 14.99, 14.91, 71.75, 29.13, 0, 40.54),
            ScatteringPoint((0, 1, 0), 20.60, 20.52, 79.70, 44.42, 90, 26.90),
            ScatteringPoint((-2.5, 0, 0), 13.90, 13.82, 79.65, 36.73, 180, 36.32),
            ScatteringPoint((0, -1, 0), 20.60, 20.52, 79.70, 44.42, 270, 26.90),
            ScatteringPoint((0, 0, 0.8), 21.12, 21.05, 0, 18.13),
        ),
        11.25,
        3.41,
    ),
    # Table 7.9.2.1-1: one point, 1.5 m up on an adult of 1.75 m.
    "person": Body((ScatteringPoint((0, 0, 0.625), -1.37),), -1.37, 3.94),
}


def mean_rcs_m2(settings: MoverSettings) -> float:
    """Of the whole object, over all aspects."""
    body = BODIES.get(settings.model)
    return 10 ** (body.mean_dbsm / 10) if body else settings.rcs_m2
