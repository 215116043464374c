"""Carries the CPCRB along simulated paths, with the tracker's biases in it. Arrays are [step, command]."""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.geometry import so3
from hil.planning.rollout import Paths
from hil.planning.situation import Situation
from hil.tracking import cpcrb
from hil.tracking.biases import BiasModel
from hil.tracking.ground_height import ground_row
from hil.tracking.sighting import Viewpoint

# Takes a stack of vectors to their flattened hats, for cross products: np.cross is several times slower.
_HAT = np.array([so3.hat(axis).ravel() for axis in np.eye(3)])


@dataclass(frozen=True)
class _Views:
    """The geometry at the end of each step. It is in the target's frame, as the filter's errors are."""

    body_axes: Real  # rows of forward, right and down
    offsets_m: Real  # of the target from the vehicle
    array_axes: Real
    velocities_m_s: Real  # of the vehicle


def costs_along(situation: Situation, paths: Paths) -> Real:
    """For each step and command, log det of the joint bound on the positions of all that are followed.

    Their filters are independent, so that is the sum over them.
    """
    bounds = (bounds_along(replace(situation, track=track), paths) for track in situation.followed)
    costs = sum(np.linalg.slogdet(bound[..., :3, :3])[1] for bound in bounds)
    if not np.isfinite(costs).all():
        raise ArithmeticError("the predicted bound is not finite")
    return np.asarray(costs)


def bounds_along(situation: Situation, paths: Paths) -> Real:
    """The CPCRB, (steps, commands, n, n), with the echoes of each step taken together at its end.

    The biases follow the target's errors, if the track has any.
    """
    track, rules = situation.track, situation.rules
    own, views = rules.motion.size, _views(situation, paths)
    biases, bound = None, track.bound
    if rules.biases and track.whole_bound is not None:
        biases, bound = rules.biases, track.whole_bound
    sightings, by_target, information = _echoes(situation, paths, views)
    F, Q = np.zeros((2, *paths.positions_m.shape, *bound.shape))
    F[..., :own, :own], Q[..., :own, :own] = _dynamics(situation, paths, views)
    jacobians = np.zeros((*sightings.shape, len(bound)))
    jacobians[..., :own] = by_target[..., :own]
    if biases:
        jacobians[..., own:] = _by_bias(situation, biases, paths, views, sightings)
        each, (seen, lines) = np.arange(own, len(bound)), _lines(situation, views, by_target[..., 0, :3])
        F[..., each, each], Q[..., each, each] = biases.dynamics(seen, lines, paths.step_s)
    if biases and biases.slope_rad is not None:
        row, variances = ground_row(-views.offsets_m, own, len(bound), biases.slope_rad)
        jacobians = np.concatenate([jacobians, row[..., None, :]], axis=-2)
        information = np.pad(information, [(0, 0), (0, 0), (0, 1), (0, 1)])
        information[..., 4, 4] = 1 / variances
    information *= paths.step_s / rules.epoch_s

    bounds = np.empty_like(Q)
    for step in range(len(Q)):
        bound = cpcrb.propagate(bound, F[step], Q[step])
        bounds[step] = bound = cpcrb.inform_by_gain(bound, jacobians[step], information[step])
    return np.asarray(bounds)


def _views(situation: Situation, paths: Paths) -> _Views:
    track = situation.track
    R_world_target = track.T_world_target[:3, :3]
    times_s = paths.step_s * np.arange(1, len(paths.positions_m) + 1)[:, None, None]
    targets = track.position_world_m + times_s * track.steady_velocity_world_m_s
    body_axes = _body_axes(situation, paths.headings_rad, paths.velocities_m_s) @ R_world_target
    return _Views(
        body_axes,
        (targets - _in_space(paths.positions_m, track.vehicle.T_world_body[2, 3])) @ R_world_target,
        situation.rules.antennas.T_body_array[:3, :3].T @ body_axes,
        _in_space(paths.velocities_m_s) @ R_world_target,
    )


def _echoes(situation: Situation, paths: Paths, views: _Views) -> tuple[Real, Real, Real]:
    """The sightings, their Jacobians, and the information of one epoch's echo."""
    track, rules = situation.track, situation.rules
    velocity_m_s = track.estimate.velocity_target_m_s
    sightings, jacobians = _sight(
        views.offsets_m - rules.antennas.T_body_array[:3, 3] @ views.body_axes,
        views.array_axes[..., :2, :],
        velocity_m_s - views.velocities_m_s,
        velocity_m_s,
    )
    if rules.clutter and track.ground:
        # The forecast's u is along the flight.
        along = (
            _level_axes(np.exp(1j * np.angle(paths.velocities_m_s)))[..., :2, :]
            @ track.T_world_target[:3, :3]
        )
        turn = np.tile(np.eye(4), (*paths.positions_m.shape, 1, 1))
        turn[..., 1:3, 1:3] = along @ views.array_axes[..., :2, :].mT
        turned = sightings.copy()
        turned[..., 1:3] = np.vecdot(along, jacobians[..., :1, :3])
        height_m = track.vehicle.T_world_body[2, 3] - track.position_world_m[2]
        speeds_m_s = np.abs(paths.velocities_m_s).ravel()
        _, information = rules.clutter.predict(turned.reshape(-1, 4), speeds_m_s, height_m, track.ground)
        information = turn.mT @ information.reshape(turn.shape) @ turn
    else:
        gains = _pattern_gains(situation, jacobians[..., 0, :3], views.array_axes[..., 2, :])
        information = track.information_m4 * (gains / sightings[..., 0] ** 4)[..., None, None]
    return sightings, jacobians, cpcrb.floored(information, rules.floor)


def _dynamics(situation: Situation, paths: Paths, views: _Views) -> tuple[Real, Real]:
    """The target's F and Q."""
    motion, axes = situation.rules.motion, views.body_axes
    F, target_noise = motion.target_dynamics(situation.track.estimate.velocity_target_m_s, paths.step_s)
    # The rows of Gᵀ: a slip of the vehicle shifts the target, and a turn swings it about the vehicle.
    Gt = np.zeros((*paths.positions_m.shape, 6, motion.size))
    Gt[..., :3, :3] = Gt[..., 3:, 3:6] = axes
    Gt[..., 3:, :3] = axes @ (views.offsets_m @ _HAT).reshape(axes.shape)
    return F, target_noise + (Gt.mT * (motion.control_noise * paths.step_s)) @ Gt


def _by_bias(situation: Situation, biases: BiasModel, paths: Paths, views: _Views, sightings: Real) -> Real:
    up = views.array_axes @ situation.track.T_world_target[2, :3]
    turning_rad_s = np.diff(paths.headings_rad, axis=0, prepend=situation.heading_rad) / paths.step_s
    view = Viewpoint(
        np.eye(4),
        np.vecdot(views.array_axes, views.velocities_m_s[..., None, :]),
        up,
        turning_rad_s[..., None] * up,
    )
    return biases.jacobian(sightings, view)


def _lines(situation: Situation, views: _Views, lines: Real) -> list[Real]:
    """The line of sight before and after each step: as the array sees it, and in the target's frame."""
    now = _line_of_sight(situation)
    seen = _array_axes_now(situation) @ now, np.vecdot(views.array_axes, lines[..., None, :])
    return [
        np.array([np.concatenate([np.broadcast_to(first, after[:1].shape), after[:-1]]), after])
        for first, after in (seen, (now @ situation.track.T_world_target[:3, :3], lines))
    ]


def _line_of_sight(situation: Situation) -> Real:
    offset_m = situation.track.position_world_m - situation.track.vehicle.T_world_body[:3, 3]
    return np.asarray(offset_m / max(math.hypot(*offset_m), 1e-3))


def _pattern_gains(situation: Situation, lines: Real, boresights: Real) -> Real:
    """The echo's share along these lines of sight, over its share now. Both are in the target's frame."""
    track, rules = situation.track, situation.rules
    up = track.T_world_target[2, :3]
    share_now = rules.patterns.echo_share(
        _array_axes_now(situation)[2] @ _line_of_sight(situation), -_line_of_sight(situation)[2]
    )
    return np.asarray(rules.patterns.echo_share(np.vecdot(lines, boresights), -lines @ up) / share_now)


def _in_space(horizontal: Complex, up: float = 0.0) -> Real:
    vectors = np.empty((*horizontal.shape, 3))
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = horizontal.real, horizontal.imag, up
    return vectors


def _body_axes(situation: Situation, headings_rad: Real, velocities_m_s: Complex) -> Real:
    """Rows of forward, right and down in the world, in steady flight."""
    axes = _level_axes(np.exp(1j * headings_rad))
    if situation.lean is None:
        return axes
    tilts = situation.lean.at(velocities_m_s, situation.rules.settings.drag_hz)
    turn = (_in_space(1j * tilts) @ _HAT).reshape(axes.shape)  # about the level axis across the tilt
    upright = np.sqrt(np.maximum(1 - np.abs(tilts) ** 2, 0.1))[..., None, None]
    return np.asarray(axes @ (np.eye(3) + turn + turn @ turn / (1 + upright)).mT)


def _array_axes_now(situation: Situation) -> Real:
    body_axes = _body_axes(
        situation, np.array(situation.heading_rad), np.array(situation.vehicle_velocity_m_s)
    )
    return np.asarray(situation.rules.antennas.T_body_array[:3, :3].T @ body_axes)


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
