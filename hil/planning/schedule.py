"""Look-ahead over ground clutter, where no steady velocity is good for long.

Pacing the target puts it at the leakage's Doppler, and any other velocity changes the geometry. So the
search is over schedules of velocity. It goes on from epoch to epoch: the best schedule so far competes
with random changes of itself.
"""

import cmath

import numpy as np

from firmware_bridge.arrays import Complex
from hil.planning.predicted_bound import costs_along
from hil.planning.rollout import Paths, fly
from hil.planning.situation import Decision, Situation

_STEPS = 10
_CANDIDATES = 40
# What follows the horizon counts as lasting this share of it. With more, it lingers at the blind speed.
_TAIL_SHARE = 0.3


def plan(situation: Situation) -> Decision:
    rules = situation.rules
    epochs_a_step = max(1, round(rules.settings.horizon_s / _STEPS / rules.epoch_s))
    best = np.full(_STEPS * epochs_a_step, situation.last_command_m_s)
    if situation.memory is not None and situation.memory.shape == (len(best), 2):
        remembered = situation.memory @ [1, 1j]
        best = np.r_[remembered[1:], remembered[-1]]
    schedules = _variations(best, rules.limits.speed_m_s, situation.rng())
    steps = schedules.reshape(_STEPS, epochs_a_step, -1).mean(axis=1)
    paths = fly(situation, steps, np.zeros(_CANDIDATES))
    costs = costs_along(situation, _kept_up(situation, paths))
    winner = np.argmin(costs[:_STEPS].mean(axis=0) + _TAIL_SHARE * costs[_STEPS:].mean(axis=0))
    chosen = schedules[:, winner]
    return Decision(situation.control(complex(steps[0, winner])), np.c_[chosen.real, chosen.imag])


def _kept_up(situation: Situation, paths: Paths) -> Paths:
    """With two more steps, in which the vehicle keeps its last place by the target: a sprint and a hover.

    Catching up is slow and half blind, so within the horizon it pays to put it off until the target is out
    of reach. The bound of these steps stands for what follows, and charges for that.
    """
    target_m_s = situation.target_velocity_m_s
    sprint_m_s = cmath.rect(situation.rules.limits.speed_m_s, cmath.phase(target_m_s))
    moved_m, last = paths.step_s * target_m_s * np.array([[1], [2]]), paths.positions_m[-1]
    return Paths(
        paths.step_s,
        np.vstack([paths.positions_m, last + moved_m]),
        np.vstack([paths.velocities_m_s, np.outer([sprint_m_s, 0], np.ones(len(last)))]),
        np.vstack([paths.headings_rad, paths.headings_rad[[-1, -1]]]),
    )


def _variations(best: Complex, speed_m_s: float, rng: np.random.Generator) -> Complex:
    """(epochs, candidates). Each but the first has a stretch of `best` nudged, or set to a new velocity."""
    epochs = len(best)
    # Ends drawn past the horizon make stretches that start now, or last to the end, common.
    start, end = np.sort(rng.uniform(-0.4 * epochs, 1.4 * epochs, (2, _CANDIDATES)), axis=0)
    start, end = np.minimum(start, 0.9 * epochs), np.maximum(end, 0.1 * epochs)
    inside = (start <= np.arange(epochs)[:, None]) & (np.arange(epochs)[:, None] < end)
    inside[:, 0] = False
    directions = speed_m_s * np.exp(2j * np.pi * rng.random(_CANDIDATES))
    anew = directions * np.clip(rng.uniform(-0.2, 1.3, _CANDIDATES), 0, 1)
    nudged = best[:, None] + directions * rng.uniform(0.05, 0.4, _CANDIDATES)
    schedules = np.where(inside, np.where(np.arange(_CANDIDATES) % 2, anew, nudged), best[:, None])
    return np.asarray(schedules * (speed_m_s / np.maximum(np.abs(schedules), speed_m_s)))
