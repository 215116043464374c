"""The filter's whole state: the biases beside the target, in each mode of the target's motion.

This is the interacting multiple model (IMM) filter. Its modes differ only in their process noise, so they
share one linearisation, and each is kept as an offset from the estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware_bridge.arrays import Real
from hil.tracking import cpcrb

# The third mode, if there is one. A target whose speed may be below the first enters it within about that
# time. Its velocity is then zero but for the second, and stays as it is. If it were held at zero, the motion
# of a creeping target would be learnt as a bias.
STANDING = 2
_SLOW_M_S, _CREEP_M_S, _STOPPING_S = 0.3, 0.1, 2.0
_VELOCITY = slice(6, 8)


@dataclass(frozen=True)
class Mixture:
    """Its errors are those of the `Estimate`, followed by those of the biases."""

    biases: Real  # (biases,), as `hil.tracking.biases` orders them
    weights: Real  # (modes,): manoeuvring, and cruising if that is modelled
    offsets: Real  # (modes, errors); their weighted mean is zero
    covariances: Real  # (modes, errors, errors)

    @cached_property
    def covariance(self) -> Real:
        """Over all modes."""
        return merged(self.weights[None], self.offsets, self.covariances)[1][0]  # type: ignore[no-any-return]


def start(covariance: Real, bias_variances: Real, modes: int) -> Mixture:
    """Every mode is as likely, and the biases are independent of the target."""
    size = len(covariance)
    whole = np.diag(np.concatenate([np.zeros(size), bias_variances]))
    whole[:size, :size] = covariance
    offsets = np.zeros((modes, len(whole)))
    return Mixture(0 * bias_variances, np.full(modes, 1 / modes), offsets, np.tile(whole, (modes, 1, 1)))


def with_stops(switching: Real, mixture: Mixture, velocity_m_s: Real, dt_s: float) -> Real:
    """`switching`, with the chance that each moving mode comes to rest, as far as it may be slow."""
    velocities = velocity_m_s + mixture.offsets[:STANDING, _VELOCITY]
    spreads = mixture.covariances[:STANDING, _VELOCITY, _VELOCITY] + _SLOW_M_S**2 * np.eye(2)
    squares = np.vecdot(velocities, np.linalg.solve(spreads, velocities[..., None])[..., 0])
    stopping = (1 - np.exp(-dt_s / _STOPPING_S)) * np.exp(-squares / 2)
    chances: Real = switching * np.append(1 - stopping, 1.0)
    chances[STANDING, :STANDING] = stopping
    return chances


def predict(mixture: Mixture, F: Real, Q: Real, switching: Real, velocity_m_s: Real) -> Mixture:
    """`Q` has a matrix for each mode, and `switching` the chance to go from a column's mode to a row's.

    `velocity_m_s`, (2,), is the estimate's.
    """
    joint = switching * np.maximum(mixture.weights, 1e-300)
    weights = np.maximum(joint.sum(axis=1), 1e-300)
    offsets, covariances = merged(joint / weights[:, None], mixture.offsets, mixture.covariances)
    if len(weights) > STANDING:
        spread = covariances[STANDING, _VELOCITY]
        entering = max(1 - joint[STANDING, STANDING] / weights[STANDING], 1e-9)
        gain = np.linalg.solve(spread[:, _VELOCITY] + _CREEP_M_S**2 / entering * np.eye(2), spread).T
        offsets[STANDING] -= gain @ (velocity_m_s + offsets[STANDING, _VELOCITY])
        covariances[STANDING] -= gain @ spread
    biases = F.diagonal()[len(F) - len(mixture.biases) :] * mixture.biases
    return Mixture(biases, weights, offsets @ F.T, cpcrb.propagate(covariances, F, Q))


def correct(mixture: Mixture, jacobian: Real, information: Real, score: Real) -> tuple[Real, Mixture]:
    """The estimate's step, and the modes about its end. The echo's `score` is that at the estimate."""
    pulls = score - mixture.offsets @ jacobian.T @ information
    covariances = cpcrb.inform(mixture.covariances, jacobian, information)
    gradients = pulls @ jacobian
    steps = (covariances @ gradients[..., None])[..., 0]
    # The log-likelihood at each mode's prediction, what its own step gains, and what its width costs.
    widening = np.eye(len(score)) + information @ cpcrb.reparametrise(mixture.covariances, jacobian)
    logs = np.vecdot(mixture.offsets @ jacobian.T, score + pulls) + np.vecdot(gradients, steps)
    logs = (logs - np.linalg.slogdet(widening)[1]) / 2 + np.log(np.maximum(mixture.weights, 1e-300))
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    offsets = mixture.offsets + steps
    step = weights @ offsets
    biases = mixture.biases + step[len(step) - len(mixture.biases) :]
    return step, Mixture(biases, weights, offsets - step, covariances)


def merged(shares: Real, offsets: Real, covariances: Real) -> tuple[Real, Real]:
    """The mean and the covariance for each row of `shares`, (rows, modes)."""
    means = shares @ offsets
    apart = offsets - means[:, None]
    spread = (shares[..., None] * apart).mT @ apart
    return means, (shares @ covariances.reshape(len(offsets), -1)).reshape(spread.shape) + spread
