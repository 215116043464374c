"""Candidate manoeuvres at the stand-off: to keep a place beside the target, or to go round it.

A vehicle that follows from astern must leave room to stop, which at 4 m/s is another 10 m. Abeam or ahead it
needs none, and an arc shows errors that a fixed view hides. No steady velocity does either, so these
candidates steer all the way.
"""

import numpy as np

from firmware_bridge.arrays import Complex
from hil.planning.situation import Situation

# A row for each: its bearing from the target's course, or NaN for none, and its speed round the target.
# Two bearings are a little ahead of abeam, so that falling behind costs nothing at first.
_MANOEUVRES = np.array([[np.nan, 3.0], [np.nan, -3.0], [-1.2, 0.0], [1.2, 0.0], [0.0, 0.0]])
_GAIN_HZ = 0.4
# The supervisor's smoothing, beyond the vehicle's lag. With less, it gives way late to a target that nears.
_LEAD_S = 1.3
_MOVING_M_S = 0.5


def manoeuvres_of(situation: Situation) -> np.ndarray:
    """Their numbers; none if the target may be overflown."""
    if not (situation.rules.settings.go_round and situation.rules.keep_out.stand_off_m):
        return np.zeros(0, int)
    return np.flatnonzero(np.isnan(_MANOEUVRES[:, 0]) | (abs(situation.target_velocity_m_s) > _MOVING_M_S))


def command(situation: Situation, manoeuvre: np.ndarray) -> complex:
    """For one manoeuvre. A command takes a while to act, so it is that for where the vehicle will be."""
    offset_m = situation.vehicle_position_m - situation.target_position_m
    lead_s = situation.rules.settings.vehicle_lag_s + _LEAD_S
    offset_m += lead_s * (situation.vehicle_velocity_m_s - situation.target_velocity_m_s)
    return complex(towards(situation, manoeuvre, np.array([offset_m]))[0])


def towards(situation: Situation, manoeuvres: np.ndarray, offsets_m: Complex) -> Complex:
    """The velocity for each, when the vehicle is at `offsets_m` from the target."""
    if not manoeuvres.size:
        return offsets_m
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
    bearings_rad, speeds_m_s = _MANOEUVRES[manoeuvres].T
    to_go_rad = np.nan_to_num(np.angle(target_velocity * np.exp(1j * bearings_rad) / outward))
    around = (target_velocity / outward).imag + _GAIN_HZ * distances_m * to_go_rad + speeds_m_s
    most = np.sqrt(keep_out.speed_m_s**2 - radial**2)
    return np.asarray(outward * (radial + 1j * np.clip(around, -most, most)))
