"""Minimises the log-determinant of the CPCRB over a horizon.

A coarse fan of commands finds the right valley. A quadratic model of the cost-to-go is fitted there, and
minimised within the speed limit. With a stand-off, manoeuvres that go round the target compete with it. Only
the bound ranks the candidates.
"""

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.planning import schedule, stations
from hil.planning.rollout import cost_along, cost_to_go, steer
from hil.planning.situation import Decision, Situation

_STEPS = 6
# All three are in units of the speed limit: the coarse fan, the spacing of the fit, and its stencil.
_FAN = np.r_[0, np.exp(2j * np.pi * np.arange(6) / 6) / 2, np.exp(2j * np.pi * np.arange(12) / 12)]
_SPACING = 1 / 4
_STENCIL = np.add.outer(np.arange(-1, 2), 1j * np.arange(-1, 2)).ravel()
_FINE = np.add.outer(np.linspace(-1, 1, 41), 1j * np.linspace(-1, 1, 41)).ravel()
# Turning at the limit must win this much of the cost; a symmetric array then keeps its heading.
_TURN_COST = 0.01
# The best command carries the noise of the target's estimated velocity, and following each twitch would rock
# the vehicle. So it is approached with this time constant; a large change still goes at the step limit.
_SMOOTHING_S = 1.0


def _monomials(points: Complex) -> Real:
    x, y = points.real, points.imag
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


_FIT = np.linalg.pinv(_monomials(_STENCIL))


def _costs_of_holding(situation: Situation, velocities_m_s: Complex, yaw_rates_rad_s: Real) -> Real:
    return cost_to_go(situation, np.tile(velocities_m_s, (_STEPS, 1)), yaw_rates_rad_s)


def plan(situation: Situation) -> Real | Decision:
    if situation.rules.clutter and situation.track.ground:
        return schedule.plan(situation)
    speed, yaw_rate = situation.rules.limits.speed_m_s, situation.rules.limits.yaw_rate_rad_s
    # The last command is in the fan so that a valley, once found, is not lost between its spokes.
    fan = np.r_[situation.last_command_m_s, speed * _FAN]
    places = stations.stations_of(situation)

    def policy(_: int, offsets_m: Complex) -> Complex:
        return np.concatenate([fan, stations.towards(situation, places, offsets_m[len(fan) :])])

    paths = steer(situation, policy, _STEPS, np.zeros(len(fan) + len(places)))
    fan_costs, station_costs = np.split(cost_along(situation, paths), [len(fan)])
    centre = fan[np.argmin(fan_costs)]

    spacing = speed * _SPACING
    velocities = np.r_[centre + spacing * _STENCIL, centre, centre]
    costs = _costs_of_holding(situation, velocities, np.r_[np.zeros(len(_STENCIL)), -yaw_rate, yaw_rate])
    fine = centre + spacing * _FINE
    fine *= speed / np.maximum(np.abs(fine), speed)
    best = fine[np.argmin(_monomials((fine - centre) / spacing) @ (_FIT @ costs[: len(_STENCIL)]))]
    if len(places) and station_costs.min() < costs.min():
        # The command takes a while to act, so it is the one for where the vehicle will be by then.
        offset_m = situation.vehicle_position_m - situation.target_position_m
        offset_m += _SMOOTHING_S * (situation.vehicle_velocity_m_s - situation.target_velocity_m_s)
        best = stations.towards(situation, places[np.argmin(station_costs)], np.array(offset_m))

    left, straight, right = costs[-2], costs[len(_STENCIL) // 2], costs[-1]
    turns = np.linspace(-1, 1, 21)
    turn_costs = (
        turns * (right - left) / 2 + turns**2 * ((left + right) / 2 - straight) + _TURN_COST * np.abs(turns)
    )
    last = situation.last_command_m_s
    smoothed = last + (complex(best) - last) * min(situation.rules.epoch_s / _SMOOTHING_S, 1.0)
    return situation.control(smoothed, yaw_rate * turns[np.argmin(turn_costs)])
