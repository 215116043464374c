"""Candidate manoeuvres that go round the target to a place at the stand-off, and keep that place.

A vehicle that follows from astern must leave room to stop, which at 4 m/s is another 10 m. Abeam
or ahead it needs none. No steady velocity gets there, so these candidates steer all the way.
"""

import numpy as np

from firmware_bridge.arrays import Complex
from hil.planning.situation import Situation

# From the target's course: a little ahead of abeam, so that falling behind costs nothing at first.
_BEARINGS = np.exp(1j * np.radians([-70, 70]))
_GAIN_HZ = 0.4


def stations_of(situation: Situation) -> Complex:
    """Each station's direction from the target; none if the target stands or may be overflown."""
    velocity = situation.target_velocity_m_s
    if (
        not (situation.rules.settings.go_round and situation.rules.keep_out.stand_off_m)
        or abs(velocity) < 0.5
    ):
        return np.zeros(0, complex)
    return np.asarray(_BEARINGS * velocity / abs(velocity))


def towards(situation: Situation, stations: Complex, offsets_m: Complex) -> Complex:
    """The velocity for each station, when the vehicle is at `offsets_m` from the target."""
    if not stations.size:
        return stations
    keep_out, target_velocity = situation.rules.keep_out, situation.target_velocity_m_s
    distances_m = np.abs(offsets_m) + 1e-9
    outward = (offsets_m + 1e-9) / distances_m
    # The radial speed is settled first, so that the stand-off does not take away the speed to go round with.
    radial = (target_velocity / outward).real - _GAIN_HZ * (distances_m - keep_out.nearest_m)
    radial = np.clip(
        np.maximum(radial, -keep_out.closing_m_s(distances_m, -(target_velocity / outward).real)),
        -keep_out.speed_m_s,
        keep_out.speed_m_s,
    )
    around = (target_velocity / outward).imag + _GAIN_HZ * distances_m * np.angle(stations / outward)
    most = np.sqrt(keep_out.speed_m_s**2 - radial**2)
    return np.asarray(outward * (radial + 1j * np.clip(around, -most, most)))
