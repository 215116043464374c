"""A track's errors against the truth, and the scores of many epochs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from hil.geometry import frames, se3
from hil.pipeline.messages import Truth
from hil.tracking.track import Track


class EpochErrors(NamedTuple):
    """Errors are of the target relative to the vehicle. Each bound is the root of the CPCRB."""

    position_m: float
    position_bound_m: float
    position_nees: float
    delay_s: float
    delay_bound_s: float
    azimuth_rad: float
    azimuth_bound_rad: float
    polar_rad: float
    polar_bound_rad: float


class WorldErrors(NamedTuple):
    """What a surveyor would find: the errors of the vehicle's own position and heading are in it."""

    world_m: float
    world_nees: float


def world_errors(track: Track, truth: Truth) -> WorldErrors:
    error = track.position_world_m - truth.T_world_target[:3, 3]
    # A receiver's height is about twice as uncertain as each level axis.
    unsure_m2 = np.diag([1.0, 1.0, 4.0]) * truth.accuracy_m**2 / 2
    nees = error @ np.linalg.solve(track.position_covariance_world_m2 + unsure_m2, error)
    return WorldErrors(math.hypot(*error), float(nees))


def position_error_m(track: Track, truth: Truth) -> Real:
    """In the estimate's frame. Like the bound, it leaves out the drift of the vehicle's own navigation."""
    return (se3.inverse(track.estimate.T_body_target) @ _target_in_body(truth))[:3]


def _target_in_body(truth: Truth) -> Real:
    return se3.inverse(truth.T_world_body) @ truth.T_world_target[:, 3]


def epoch_errors(track: Track, truth: Truth, T_body_array: Real) -> EpochErrors:
    error = position_error_m(track, truth)
    x, y, z, _ = se3.inverse(T_body_array) @ _target_in_body(truth)
    delay, azimuth, polar, _ = track.parameters
    delay_bound, azimuth_bound, polar_bound, _ = np.sqrt(track.parameter_bound.diagonal()).tolist()
    return EpochErrors(
        position_m=math.hypot(*error),
        position_bound_m=track.position_bound_m,
        position_nees=float(error @ np.linalg.solve(track.estimate.covariance[:3, :3], error)),
        delay_s=float(delay - 2 * math.hypot(x, y, z) / speed_of_light),
        delay_bound_s=delay_bound,
        azimuth_rad=frames.wrap_angle(azimuth - math.atan2(y, x)),
        azimuth_bound_rad=azimuth_bound,
        polar_rad=float(polar - math.atan2(math.hypot(x, y), z)),
        polar_bound_rad=polar_bound,
    )


# The name of each column of EpochErrors once it is averaged.
SCORE_NAMES = (
    *("position_rmse_m", "position_bound_m", "position_nees", "delay_rmse_s", "delay_bound_s"),
    *("azimuth_rmse_rad", "azimuth_bound_rad", "polar_rmse_rad", "polar_bound_rad"),
)
WORLD_SCORE_NAMES = ("world_rmse_m", "world_nees")


def world_scores_of(errors: Real) -> dict[str, float | None]:
    """The scores of any number of rows of WorldErrors; null for none."""
    if not errors.size:
        return dict.fromkeys(WORLD_SCORE_NAMES)
    distances_m, nees = errors.reshape(-1, 2).T
    return dict(zip(WORLD_SCORE_NAMES, (math.sqrt(np.mean(distances_m**2)), float(nees.mean())), strict=True))


def averaged(errors: Real) -> Real:
    """Averages rows of EpochErrors over the first axis: the mean of the NEES, and the rms of the others.

    A row of NaN stands for one that is missing.
    """
    counts = np.isfinite(errors).sum(axis=0)
    counts = np.where(counts, counts, np.nan)
    means = np.sqrt(np.nansum(errors**2, axis=0) / counts)
    nees = EpochErrors._fields.index("position_nees")
    means[..., nees] = np.nansum(errors[..., nees], axis=0) / counts[..., nees]
    return np.asarray(means)


def scores_of(errors: Real) -> dict[str, float | None]:
    """The scores of any number of rows of EpochErrors; null for none."""
    if not errors.size:
        return dict.fromkeys(SCORE_NAMES)
    return dict(zip(SCORE_NAMES, averaged(errors.reshape(-1, len(SCORE_NAMES))).tolist(), strict=True))
