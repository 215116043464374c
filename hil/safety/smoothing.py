"""Approaches a velocity with limited jerk. A multicopter tilts to accelerate, so jerk is what rocks it."""

import math

from hil.safety.slew import Command, shorten

# The command trails its goal by the first time when the two are far apart. Differences that are small beside
# `_NOISE_M_S` are mostly the track's noise, and are followed with the second.
_QUICK_S, _SLOW_S, _NOISE_M_S = 0.6, 1.3, 0.7
_EASE_SHARE = 0.7  # of the jerk that is planned for levelling out, so that the goal is not overshot


def lag_s(last: Command, jerk_m_s3: float) -> float:
    """How long the command may take to follow a new goal: first it must shed the acceleration that it has."""
    return _SLOW_S + abs(last.trend_m_s2) / jerk_m_s3


def smooth_acceleration_m_s2(
    last: Command,
    goal_m_s: complex,
    jerk_m_s3: float,
    acceleration_m_s2: float,
    dt_s: float,
    holds_course: bool = False,
) -> complex:
    """The next acceleration on the way from the last command to the goal."""
    # A body twist turns with the vehicle, which the command should not trail.
    turning_m_s2 = 0j if holds_course else -1j * last.yaw_rate_rad_s * last.velocity_m_s
    error_m_s = goal_m_s - last.velocity_m_s
    trail_s = _QUICK_S + (_SLOW_S - _QUICK_S) / (1 + abs(error_m_s / _NOISE_M_S) ** 2)
    closing_m_s2 = shorten(error_m_s / trail_s, math.sqrt(2 * _EASE_SHARE * jerk_m_s3 * abs(error_m_s)))
    wanted_m_s2 = shorten(closing_m_s2 + turning_m_s2, acceleration_m_s2)
    share = min(4 * dt_s / trail_s, 1.0)  # critically damped
    return last.trend_m_s2 + shorten((wanted_m_s2 - last.trend_m_s2) * share, jerk_m_s3 * dt_s)
