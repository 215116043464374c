"""Planners that do not look at the bound."""

import math

import numpy as np

from firmware_bridge.arrays import Real
from hil.planning.situation import Situation

# Slower than this, a target's estimated course is mostly noise.
_MOVING_M_S = 1.0


def hold(situation: Situation) -> Real:
    return np.zeros(3)


def parallel(situation: Situation) -> Real:
    """Straight ahead, which in the paper's scenario is parallel to the target."""
    return np.array([situation.rules.settings.cruise_speed_m_s, 0.0, 0.0])


def diagonal(situation: Situation) -> Real:
    """45° to the right, which in the paper's scenario closes on the target's path."""
    each_way_m_s = situation.rules.settings.cruise_speed_m_s * math.sqrt(0.5)
    return np.array([each_way_m_s, each_way_m_s, 0.0])


def pursuit(situation: Situation) -> Real:
    """Matches the target's velocity, and closes on a point beside it, on the side where the vehicle is."""
    settings, velocity = situation.rules.settings, situation.target_velocity_m_s
    offset = situation.vehicle_position_m - situation.target_position_m
    side = offset or 1j
    if abs(velocity) > _MOVING_M_S:
        side = math.copysign(1, (offset / velocity).imag) * 1j * velocity
    beside = settings.pursuit_offset_m * side / abs(side)
    wanted = velocity + settings.pursuit_gain_hz * (beside - offset)
    return situation.control(situation.feasible.speed.nearest(wanted))


def orbit(situation: Situation) -> Real:
    """Matches the target's velocity, and goes round it on a fixed circle."""
    settings, offset = (
        situation.rules.settings,
        situation.vehicle_position_m - situation.target_position_m or 1j,
    )
    inward_m_s = settings.pursuit_gain_hz * (abs(offset) - settings.pursuit_offset_m)
    around = offset / abs(offset) * complex(-inward_m_s, settings.orbit_speed_m_s)
    return situation.control(situation.feasible.speed.nearest(situation.target_velocity_m_s + around))
