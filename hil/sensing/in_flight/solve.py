"""Fits the model to a flight: first the tag's place without any angle, and then all unknowns at once."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import least_squares

from firmware_bridge.arrays import Complex, Real
from hil.sensing.array import AntennaArray
from hil.sensing.in_flight.bursts import TagBursts
from hil.sensing.in_flight.evidence import Posterior, fit_linear
from hil.sensing.in_flight.model import Contrasts, FlightModel

_ROUNDS = 3
_PHASE_FLOOR_RAD = 0.01
_OUTLIER_SIGMAS = 4.5
# Before anything is fitted, the drifts leave this much in range and range rate.
_ROUGH = np.array([1.0, 0.1])


@dataclass(frozen=True)
class Solution:
    """`jacobian` and `residuals` are in units of `deviations`, and are zero for a burst that was left out."""

    model: FlightModel
    posterior: Posterior
    jacobian: Real  # (n, 2 + contrasts, unknowns)
    residuals: Real  # (n, 2 + contrasts)
    deviations: Real
    used: np.ndarray  # (n,)
    gain_weights: Real  # (basis, contrasts): ln of the amplitudes, as the phases are in the posterior


def place_tag(bursts: TagBursts) -> tuple[Real, Real]:
    """The tag's place by range and Doppler, and what that leaves of each range."""

    def residuals(unknowns: Real) -> Real:
        sights_m = unknowns[:3] - bursts.positions_m
        ranges_m = np.linalg.norm(sights_m, axis=1)
        rates_m_s = -np.vecdot(sights_m, bursts.velocities_m_s) / ranges_m
        return np.column_stack([bursts.ranges_m - ranges_m - unknowns[3], bursts.range_rates_m_s - rates_m_s])

    below_m = np.median(bursts.positions_m, axis=0) - [0, 0, 0.8 * np.median(bursts.ranges_m)]
    scales = np.hypot(bursts.deviations, _ROUGH)
    found = least_squares(
        lambda unknowns: np.r_[(residuals(unknowns) / scales).ravel(), unknowns[3] / 2],
        np.r_[below_m, 0.0],
        loss="soft_l1",
    ).x
    return found[:3], residuals(found)[:, 0]


def agreement(model: FlightModel) -> float:
    """How well the least faithful port's phase follows the tag's direction: 1 if it does, and 0 if not."""
    errors = _port_errors(model, np.zeros(model.size))
    groups = np.split(errors, [model.bursts.amplitudes.shape[1]], axis=1)
    return min(float(np.abs(group.T @ group.conj()).min()) / len(group) for group in groups)


def solve(bursts: TagBursts, antennas: AntennaArray, tag_m: Real) -> Solution:
    model = FlightModel(bursts, antennas, tag_m)
    contrasts, unknowns = model.contrasts, np.zeros(model.size)
    phase_deviations = np.sqrt(contrasts.noise / bursts.snr[:, None] + _PHASE_FLOOR_RAD**2)
    stated, used = np.c_[bursts.deviations, phase_deviations], np.ones(len(bursts), bool)
    unknowns[model.columns["channels"]] = _channel_phases(model) @ contrasts.of_ports
    for _ in range(_ROUNDS):
        # Each phase is unwrapped about the model, so this is done again as the model improves.
        predicted = model.predict(unknowns).values
        phases = predicted[:, 2:] + _centred_phases(model, _port_errors(model, unknowns)) @ contrasts.of_ports
        measured, weights = np.c_[bursts.ranges_m, bursts.range_rates_m_s, phases], used[:, None] / stated
        jacobian = model.jacobian(unknowns) * weights[..., None]
        linear = (measured - predicted) * weights + jacobian @ unknowns
        posterior = fit_linear(jacobian[used], linear[used], model.priors)
        deviations = stated * posterior.noise_scales
        unknowns = _refined(model, measured, used[:, None] / deviations, posterior)
        residuals = (measured - model.predict(unknowns).values) / deviations
        fitted, used = used, np.abs(residuals).max(axis=1) < _OUTLIER_SIGMAS
    return Solution(
        model,
        Posterior(unknowns, posterior.covariance, posterior.prior_deviations, posterior.noise_scales),
        jacobian / posterior.noise_scales[:, None],
        residuals * fitted[:, None],
        deviations,
        fitted,
        _gain_weights(
            contrasts, bursts.ports()[fitted], model.predict(unknowns).basis[fitted], phase_deviations[fitted]
        ),
    )


def _refined(model: FlightModel, measured: Real, weights: Real, start: Posterior) -> Real:
    """The nonlinear optimum, sought in units of the linear fit's own uncertainty, where it is well scaled."""
    root = scipy.linalg.cholesky(start.covariance, lower=True)

    def residuals(step: Real) -> Real:
        unknowns = start.mean + root @ step
        return np.concatenate(
            [
                ((model.predict(unknowns).values - measured) * weights).ravel(),
                unknowns / start.prior_deviations,
            ]
        )

    def jacobian(step: Real) -> Real:
        rows = (model.jacobian(start.mean + root @ step) * weights[..., None]).reshape(-1, model.size)
        return np.vstack([rows @ root, root / start.prior_deviations[:, None]])

    # It starts its trust region at the length of the first point, so that is moved away from zero.
    shift = np.ones(model.size)
    found = least_squares(
        lambda x: residuals(x - shift),
        shift,
        lambda x: jacobian(x - shift),
        tr_solver="lsmr",
        ftol=1e-4,
        max_nfev=6,
    )
    return np.asarray(start.mean + root @ (found.x - shift))


def _port_errors(model: FlightModel, unknowns: Real) -> Complex:
    """Unit phasors, (n, ports): each port's phase less the model's, but for a phase of its group."""
    modelled = model.predict(unknowns).values[:, 2:] @ model.contrasts.of_ports.T
    return np.asarray(np.exp(1j * (np.angle(model.bursts.ports()) - modelled)))


def _channel_phases(model: FlightModel) -> Real:
    """Each port's mean phase against the first of its group, beyond that of an ideal array."""
    groups = np.split(_port_errors(model, np.zeros(model.size)), [model.bursts.amplitudes.shape[1]], axis=1)
    return np.concatenate([np.angle(group.T @ group[:, 0].conj()) for group in groups])


def _centred_phases(model: FlightModel, errors: Complex) -> Real:
    groups = np.split(errors, [model.bursts.amplitudes.shape[1]], axis=1)
    return np.hstack([np.angle(group * group.sum(axis=1, keepdims=True).conj()) for group in groups])


def _gain_weights(contrasts: Contrasts, ports: Complex, basis: Real, deviations: Real) -> Real:
    """The amplitudes say nothing of the geometry, so they are fitted by themselves."""
    measured = np.log(np.maximum(np.abs(ports), 1e-3)) @ contrasts.of_ports
    jacobian = np.kron(basis[:, None], np.eye(measured.shape[1])) / deviations[..., None]
    return fit_linear(jacobian, measured / deviations, contrasts.priors()).mean.reshape(basis.shape[1], -1)
