"""The conditional posterior Cramér-Rao bound: I ← Ψᵀ A Ψ + (Q + F I⁻¹ Fᵀ)⁻¹.

The bound is carried as I⁻¹, shaped like a covariance. The filter's own covariance takes the same two steps.
All functions also take stacks of matrices, which is how the planner tries many paths at once.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv

from firmware_bridge.arrays import Real
from hil.tracking.settings import TrackerSettings

__all__ = ["floored", "inform", "propagate", "reparametrise"]


@cache
def _identity(size: int) -> Real:
    return np.eye(size)


def solve_beside_identity(M: Real, right: Real) -> Real:
    """(1 + M)⁻¹ · right. For M a product of two covariances this exists even where they are singular."""
    M = M + _identity(M.shape[-1])
    # On one small matrix, numpy's checks cost several times what LAPACK does.
    solution: Real = dgesv(M, right)[2] if M.ndim == 2 else np.linalg.solve(M, right)
    return solution


def propagate(bound: Real, F: Real, Q: Real) -> Real:
    """The bound after a step of the motion model."""
    return F @ bound @ F.mT + Q


def inform(bound: Real, jacobian: Real, information: Real) -> Real:
    """The bound after an echo with this information (4, 4) on the sighting, whose Jacobian is Ψ (4, n)."""
    informed = solve_beside_identity(bound @ jacobian.mT @ information @ jacobian, bound)
    return 0.5 * (informed + informed.mT)


def inform_by_gain(bound: Real, jacobian: Real, information: Real) -> Real:
    """`inform` by way of the Kalman gain, which is quicker for many large states."""
    cross = jacobian @ bound
    informed = bound - cross.mT @ (
        solve_beside_identity(information @ cross @ jacobian.mT, information) @ cross
    )
    return 0.5 * (informed + informed.mT)


def reparametrise(bound: Real, jacobian: Real) -> Real:
    """The bound on a function of the state, such as the physical parameters."""
    return jacobian @ bound @ jacobian.mT


def floor_variances(settings: TrackerSettings) -> Real:
    """The variances (4,) of the sighting's errors that no SNR removes."""
    direction = settings.direction_floor_rad
    return np.square([settings.range_floor_m, direction, direction, settings.range_rate_floor_m_s])


def floored(information: Real, floor: Real) -> Real:
    """The information that is left once errors with the variances `floor` are added to the sighting."""
    return solve_beside_identity(information * floor, information)
