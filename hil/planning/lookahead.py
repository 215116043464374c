"""Minimises the log-determinant of the CPCRB over a horizon.

A coarse fan of commands finds the right valley. A quadratic model of the cost-to-go is fitted there, and
minimised within the speed limit. With a stand-off, manoeuvres that go round the target compete with it. Only
the bound ranks the candidates.
"""

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.planning import schedule, stations
from hil.planning.predicted_bound import costs_along
from hil.planning.rollout import steer
from hil.planning.situation import Decision, Situation

_STEPS = 6
# All three are in units of the speed limit: the coarse fan, the spacing of the fit, and its stencil.
_FAN = np.r_[0, np.exp(2j * np.pi * np.arange(6) / 6) / 2, np.exp(2j * np.pi * np.arange(12) / 12)]
_SPACING = 1 / 4
_STENCIL = np.add.outer(np.arange(-1, 2), 1j * np.arange(-1, 2)).ravel()
_FINE = np.add.outer(np.linspace(-1, 1, 41), 1j * np.linspace(-1, 1, 41)).ravel()
# Turning at the limit must win this much of the cost; a symmetric array then keeps its heading.
_TURN_COST, _REVERSAL_COST = 0.01, 0.05
# The best command carries the noise of the target's estimated velocity, and following each twitch would rock
# the vehicle. So it is approached with this time constant; a large change still goes at the step limit.
_SMOOTHING_S = 1.0
# Another manoeuvre must win this much, or the vehicle would swing between two that are about as good.
_CHANGE_COST = 0.15


def _monomials(points: Complex) -> Real:
    x, y = points.real, points.imag
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


_FIT = np.linalg.pinv(_monomials(_STENCIL))


def plan(situation: Situation) -> Decision:
    """Its memory is the number of the manoeuvre that it flies, if any."""
    if situation.rules.clutter and situation.track.ground:
        return schedule.plan(situation)
    speed, yaw_rate = situation.rules.limits.speed_m_s, situation.rules.limits.yaw_rate_rad_s
    turning, last = situation.feasible.previous_yaw_rate, situation.last_command_m_s
    # The last command is in the fan so that a valley, once found, is not lost between its spokes.
    fan, manoeuvres = np.r_[last, speed * _FAN], stations.manoeuvres_of(situation)
    fan_costs, manoeuvre_costs = np.split(_costs(situation, fan, manoeuvres, turning), [len(fan)])
    if situation.memory is not None and situation.memory.shape == (1,):
        manoeuvre_costs = manoeuvre_costs - _CHANGE_COST * (manoeuvres == situation.memory[0])
    turns = yaw_rate * np.arange(-1, 2)

    if manoeuvre_costs.min(initial=np.inf) < fan_costs.min():
        chosen = manoeuvres[[np.argmin(manoeuvre_costs)]]
        turn_costs = _costs(situation, fan[:0], np.repeat(chosen, len(turns)), turns)
        velocity, memory = stations.command(situation, chosen), chosen.astype(float)
    else:
        centre, spacing = fan[np.argmin(fan_costs)], speed * _SPACING
        velocities = np.r_[centre + spacing * _STENCIL, [centre] * len(turns)]
        costs = _costs(situation, velocities, manoeuvres[:0], np.r_[[turning] * len(_STENCIL), turns])
        stencil_costs, turn_costs = np.split(costs, [len(_STENCIL)])
        fine = centre + spacing * _FINE
        fine *= speed / np.maximum(np.abs(fine), speed)
        best = complex(fine[np.argmin(_monomials((fine - centre) / spacing) @ (_FIT @ stencil_costs))])
        velocity, memory = last + (best - last) * min(situation.rules.epoch_s / _SMOOTHING_S, 1.0), None
    control = situation.control(velocity, yaw_rate * _best_turn(turn_costs, turning / yaw_rate))
    return Decision(control, memory, holds_course=True)


def _costs(
    situation: Situation, velocities_m_s: Complex, manoeuvres: np.ndarray, yaw_rates: Real | float
) -> Real:
    """Of holding each velocity, and then of flying each manoeuvre."""

    def policy(_: int, offsets_m: Complex) -> Complex:
        steered = stations.towards(situation, manoeuvres, offsets_m[len(velocities_m_s) :])
        return np.concatenate([velocities_m_s, steered])

    rates = np.broadcast_to(yaw_rates, len(velocities_m_s) + len(manoeuvres))
    costs = costs_along(situation, steer(situation, policy, _STEPS, rates))
    # Going round pays only late, and goes on paying, so the last bound then stands for a second horizon.
    mean = costs.mean(axis=0)
    return np.asarray((mean + costs[-1]) / 2 if situation.rules.settings.go_round else mean)


def _best_turn(costs: Real, last: float) -> float:
    """As a share of the limit, by a parabola through the costs of the full turn each way and of none."""
    left, straight, right = costs
    turns = np.linspace(-1, 1, 21)
    fitted = turns * (right - left) / 2 + turns**2 * ((left + right) / 2 - straight)
    # Either way round often gains about as much, and a turn that keeps changing its mind gains nothing.
    reversing = np.maximum(-turns * last, 0)
    return float(turns[np.argmin(fitted + _TURN_COST * np.abs(turns) + _REVERSAL_COST * reversing)])
