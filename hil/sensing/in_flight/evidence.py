"""A linear Gaussian fit that takes the sizes of its priors, and of its noise, from the data.

They are those that make the data likeliest, found by MacKay's fixed point. This is how a GPS that wandered
widens the result, and how a good array is not fitted with ripple that it does not have.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from firmware_bridge.arrays import Real

_ITERATIONS = 8
_LEAST_NOISE_SCALE = 0.8


@dataclass(frozen=True)
class Prior:
    """Of some unknowns: independent, with a mean of zero."""

    name: str
    deviations: Real
    least_scale: float | None = None  # by which the data may change them all. None: they are fixed


@dataclass(frozen=True)
class Posterior:
    mean: Real
    covariance: Real
    prior_deviations: Real  # as scaled
    noise_scales: Real  # for each kind of measurement


def fit_linear(jacobian: Real, measured: Real, priors: list[Prior]) -> Posterior:
    """For measurements (n, kinds) that are `jacobian` (n, kinds, unknowns) times the unknowns, plus noise.

    Both are in units of the noise that is expected.
    """
    by_kind = np.ascontiguousarray(jacobian.swapaxes(0, 1))
    grams, pulls = np.array([rows.T @ rows for rows in by_kind]), (measured.T[:, None] @ by_kind)[:, 0]
    stated = np.concatenate([prior.deviations for prior in priors])
    owner = np.repeat(np.arange(len(priors)), [len(prior.deviations) for prior in priors])
    tuned = np.array([prior.least_scale is not None for prior in priors])
    least = np.array([prior.least_scale or 1.0 for prior in priors])
    scales, noise = np.ones(len(priors)), np.ones(len(grams))
    for _ in range(_ITERATIONS):
        deviations = stated * scales[owner]
        covariance = inverse(np.tensordot(noise**-2, grams, 1) + np.diag(deviations**-2))
        posterior = Posterior(covariance @ (noise**-2 @ pulls), covariance, deviations, noise)
        # The stated size counts as one observation, which settles a scale that the data say nothing of.
        learnt = np.bincount(owner, 1 - covariance.diagonal() / deviations**2)
        sizes = np.bincount(owner, np.square(posterior.mean / stated))
        scales = np.where(tuned, np.maximum(np.sqrt((sizes + 1) / (learnt + 1)), least), 1.0)
        spare = np.maximum(len(measured) - np.tensordot(grams, covariance) / noise**2, 1.0)
        left = np.square(measured - jacobian @ posterior.mean).sum(axis=0)
        noise = np.maximum(np.sqrt(left / spare), _LEAST_NOISE_SCALE)
    return posterior


def inverse(information: Real) -> Real:
    return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(information), np.eye(len(information))))
