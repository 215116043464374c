"""Simulates candidate commands over the horizon, and carries the CPCRB along each path.

Arrays are indexed [step, command]. The vehicle is taken as level and at its present height.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.geometry import so3
from hil.planning.situation import Situation
from hil.tracking import cpcrb

# Takes a stack of vectors to their flattened hats, for cross products: np.cross is several times slower.
_HAT = np.array([so3.hat(axis).ravel() for axis in np.eye(3)])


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
        for normal, speed in rules.keep_out.barriers(position, target_now, target_velocity):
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


def bounds_along(situation: Situation, paths: Paths) -> Real:
    """The CPCRB, (steps, commands, n, n), with the echoes of each step taken together at its end."""
    track, rules = situation.track, situation.rules
    R_world_target, velocity_target = track.T_world_target[:3, :3], track.estimate.velocity_target_m_s
    times_s = paths.step_s * np.arange(1, len(paths.positions_m) + 1)[:, None, None]
    targets = track.position_world_m + times_s * track.steady_velocity_world_m_s
    # Everything below is in the target's frame, as the filter's errors are.
    offsets = (targets - _in_space(paths.positions_m, track.vehicle.T_world_body[2, 3])) @ R_world_target
    body_axes = _level_axes(np.exp(1j * paths.headings_rad)) @ R_world_target
    mount, clutter = rules.antennas.T_body_array, rules.clutter
    array_axes = mount[:3, :2].T @ body_axes
    if clutter and track.ground:
        course = np.exp(1j * np.angle(paths.velocities_m_s))  # the forecast's x axis is along the flight
        array_axes = _level_axes(course)[..., :2, :] @ R_world_target
    sightings, jacobians = _sight(
        offsets - mount[:3, 3] @ body_axes,
        array_axes,
        velocity_target - _in_space(paths.velocities_m_s) @ R_world_target,
        velocity_target,
    )
    if clutter and track.ground:
        height_m = track.vehicle.T_world_body[2, 3] - track.position_world_m[2]
        speeds_m_s = np.abs(paths.velocities_m_s).ravel()
        _, information = clutter.predict(sightings.reshape(-1, 4), speeds_m_s, height_m, track.ground)
        information = information.reshape(*sightings.shape, 4)
    else:
        gains = _pattern_gains(situation, jacobians[..., 0, :3], mount[:3, 2] @ body_axes)
        information = track.information_m4 * (gains / sightings[..., 0] ** 4)[..., None, None]
    information = paths.step_s / rules.epoch_s * cpcrb.floored(information, rules.floor)

    F, target_noise = rules.motion.target_dynamics(velocity_target, paths.step_s)
    # The rows of Gᵀ: a slip of the vehicle shifts the target, and a turn swings it about the vehicle.
    Gt = np.zeros((*paths.positions_m.shape, 6, rules.motion.size))
    Gt[..., :3, :3] = Gt[..., 3:, 3:6] = body_axes
    Gt[..., 3:, :3] = body_axes @ (offsets @ _HAT).reshape(body_axes.shape)
    Q = target_noise + (Gt.mT * (rules.motion.control_noise * paths.step_s)) @ Gt

    bound, bounds = track.bound, []
    for step in range(len(Q)):
        bound = cpcrb.propagate(bound, F, Q[step])
        bound = cpcrb.inform(bound, jacobians[step, ..., : rules.motion.size], information[step])
        bounds.append(bound)
    return np.array(bounds)


def _pattern_gains(situation: Situation, lines: Real, boresights: Real) -> Real:
    """The echo's share along these lines of sight, over its share now. Both are in the target's frame."""
    track, rules = situation.track, situation.rules
    up = track.T_world_target[2, :3]
    level_axes = _level_axes(np.exp(1j * np.array(situation.heading_rad)))
    now = track.position_world_m - track.vehicle.T_world_body[:3, 3]
    now /= max(math.hypot(*now), 1e-3)
    share_now = rules.patterns.echo_share(rules.antennas.T_body_array[:3, 2] @ level_axes @ now, -now[2])
    return np.asarray(rules.patterns.echo_share(np.vecdot(lines, boresights), -lines @ up) / share_now)


def cost_to_go(situation: Situation, velocities_m_s: Complex, yaw_rates_rad_s: Real) -> Real:
    """For each command, the mean over the horizon of log det of the bound on the target's position."""
    return cost_along(situation, fly(situation, velocities_m_s, yaw_rates_rad_s))


def cost_along(situation: Situation, paths: Paths) -> Real:
    """`cost_to_go` of paths that are already flown."""
    bounds = bounds_along(situation, paths)
    costs = np.linalg.slogdet(bounds[..., :3, :3])[1].mean(axis=0)
    if not np.isfinite(costs).all():
        raise ArithmeticError("the predicted bound is not finite")
    return np.asarray(costs)


def _in_space(horizontal: Complex, up: float = 0.0) -> Real:
    vectors = np.empty((*horizontal.shape, 3))
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = horizontal.real, horizontal.imag, up
    return vectors


def _level_axes(forward: Complex) -> Real:
    """Rows of forward, right and down."""
    axes = _in_space(forward[..., None] * np.array([1, -1j, 0]))
    axes[..., 2, 2] = -1
    return axes


def _sight(
    offsets_m: Real, array_axes: Real, relative_velocities_m_s: Real, velocity_target_m_s: Real
) -> tuple[Real, Real]:
    """`hil.tracking.sighting.sight` for a stack of geometries."""
    ranges_m = np.maximum(np.linalg.norm(offsets_m, axis=-1), 1e-3)
    line = offsets_m / ranges_m[..., None]
    vectors = np.concatenate([array_axes, relative_velocities_m_s[..., None, :]], axis=-2)
    jacobians = np.zeros((*ranges_m.shape, 4, 8))
    jacobians[..., 0, :3] = line
    along = vectors @ line[..., None]
    jacobians[..., 1:, :3] = (vectors - along * line[..., None, :]) / ranges_m[..., None, None]
    jacobians[..., 3, 3:6] = line @ so3.hat(-velocity_target_m_s)
    jacobians[..., 3, 6:] = line[..., :2]
    return np.concatenate([ranges_m[..., None], along[..., 0]], axis=-1), jacobians
