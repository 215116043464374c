"""Simulates candidate commands over the horizon, through the limits and the vehicle's lag.

Arrays are indexed [step, command]. The vehicle is taken to keep its present height.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.planning.situation import Situation


@dataclass(frozen=True)
class Paths:
    """Positions and velocities are east + j · north, at the end of each step."""

    step_s: float
    positions_m: Complex
    velocities_m_s: Complex
    headings_rad: Real


def fly(situation: Situation, velocities_m_s: Complex, yaw_rates_rad_s: Real) -> Paths:
    """Follows velocities (steps, commands), as far as the limits, the lag, fence and stand-off let it."""
    return steer(situation, lambda step, _: velocities_m_s[step], len(velocities_m_s), yaw_rates_rad_s)


def steer(
    situation: Situation, policy: Callable[[int, Complex], Complex], steps: int, yaw_rates_rad_s: Real
) -> Paths:
    """`fly`, for velocities that `policy` gives from the step and the vehicle's offsets from the target."""
    rules, feasible = situation.rules, situation.feasible
    step_s, lag_s = rules.settings.horizon_s / steps, max(rules.settings.vehicle_lag_s, 1e-3)
    reach = min(feasible.step.radius, feasible.array_step.radius) * step_s / rules.epoch_s
    decay = math.exp(-step_s / lag_s)
    target, target_velocity = situation.target_position_m, situation.target_velocity_m_s
    ones = np.ones(len(yaw_rates_rad_s), complex)
    command = ones * situation.last_command_m_s
    position, velocity = ones * situation.vehicle_position_m, ones * situation.vehicle_velocity_m_s
    positions, velocities = [], []
    for step in range(steps):
        target_now = target + step * step_s * target_velocity
        wanted = policy(step, position - target_now)
        for normal, speed in rules.keep_out.barriers(position, target_now, target_velocity, step * step_s):
            wanted = wanted - normal * np.maximum((wanted * np.conj(normal)).real - speed, 0)
        change = wanted - command
        ramp_share = np.abs(change) / reach
        change[ramp_share > 1] /= ramp_share[ramp_share > 1]
        mean_command = command + change * (1 - np.minimum(ramp_share, 1) / 2)
        command = command + change
        lagged = mean_command + (velocity - mean_command) * decay
        position = position + (mean_command * step_s - (lagged - velocity) * lag_s)
        velocity = lagged
        positions.append(position)
        velocities.append(velocity)
    turns = np.outer(step_s * np.arange(1, steps + 1), yaw_rates_rad_s)
    return Paths(step_s, np.array(positions), np.array(velocities), situation.heading_rad - turns)
