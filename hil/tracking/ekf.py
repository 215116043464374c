"""The iterated extended Kalman filter on SE(3), in information form, on the raw echo."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import se3
from hil.sensing.echo import Echo
from hil.sensing.model import EchoFit, EchoModel
from hil.tracking import cpcrb, mixture
from hil.tracking.biases import BiasModel
from hil.tracking.motion_model import MotionModel, Transition, VehicleStep
from hil.tracking.sighting import Viewpoint, is_in_front, sight
from hil.tracking.track import Estimate

__all__ = ["Correction", "correct", "predict"]

MAX_ITERATIONS = 12
# Linearising again is pointless once its error is this share of a standard deviation.
LINEARISATION_TOLERANCE = 0.1


@dataclass(frozen=True)
class Correction:
    """The corrected estimate, and the linearisation that gave it."""

    estimate: Estimate
    fit: EchoFit  # at the last linearisation
    # That linearisation, moved to the prediction and with the floor added: what the innovation test needs.
    jacobian: Real
    information: Real
    score: Real


def predict(estimate: Estimate, transition: Transition) -> Estimate:
    """The estimate after one step of the motion model."""
    covariance = cpcrb.propagate(estimate.covariance, transition.F, transition.Q)
    return Estimate(transition.T_body_target, estimate.velocity_target_m_s, covariance)


def whole_transition(
    estimate: Estimate, motion: MotionModel, biases: BiasModel, flown: VehicleStep
) -> tuple[Real, Real, Real, Real]:
    """The new pose, the whole state's F, its Q in each mode, and the chances to switch between the modes."""
    step, dt_s = motion.transition_by(estimate.T_body_target, estimate.velocity_target_m_s, flown), flown.dt_s
    if estimate.mixture is None:
        return step.T_body_target, step.F, step.Q[None], np.ones((1, 1))
    before_m, after_m = estimate.T_body_target[:3, 3], step.T_body_target[:3, 3]
    turned_back_m = flown.T_old_new[:3, :3].dot(after_m)
    kept, noise = biases.dynamics(np.array([before_m, after_m]), np.array([before_m, turned_back_m]), dt_s)
    own = len(step.F)
    F, Q = (np.diag(np.concatenate([np.zeros(own), diagonal])) for diagonal in (kept, noise))
    by_mode, switching = motion.modes(step.Q, dt_s)
    Q = np.tile(Q, (len(by_mode), 1, 1))
    F[:own, :own], Q[:, :own, :own] = step.F, by_mode
    if len(by_mode) > mixture.STANDING:
        switching = mixture.with_stops(switching, estimate.mixture, estimate.velocity_target_m_s[:2], dt_s)
    return step.T_body_target, F, Q, switching


def predict_whole(
    estimate: Estimate, motion: MotionModel, biases: BiasModel, flown: VehicleStep
) -> tuple[Estimate, Real, Real]:
    """`predict`, with the biases and the modes if it has them. Also gives the whole state's F and mean Q."""
    T_body_target, F, Q, switching = whole_transition(estimate, motion, biases, flown)
    if estimate.mixture is None:
        return predict(estimate, Transition(T_body_target, F, Q[0])), F, Q[0]
    own, velocity_m_s = len(estimate.covariance), estimate.velocity_target_m_s
    modes = mixture.predict(estimate.mixture, F, Q, switching, velocity_m_s[:2])
    moved = Estimate(T_body_target, velocity_m_s, modes.covariance[:own, :own], modes)
    return moved, F, np.tensordot(modes.weights, Q, 1)


def correct(
    prior: Estimate,
    echo: Echo,
    model: EchoModel,
    view: Viewpoint,
    floor: Real,
    start: Real | None = None,
    gain_m2: complex | None = None,
    by_bias: Real | None = None,
) -> Correction:
    """Gauss-Newton on the posterior, from the prediction or else from the sighting `start`.

    With `gain_m2` this is the paper's filter; without, the gain is unknown. A `prior` with biases needs
    `by_bias`, (4, biases): what each adds to the sighting.
    """
    own, spread = len(prior.covariance), prior.whole_covariance
    step = np.zeros(len(spread))
    if start is not None:
        step[:3] = _step_to(prior, start, view)
    T, velocity = (prior.T_body_target, prior.velocity_target_m_s) if start is None else _moved(prior, step)
    for iteration in range(MAX_ITERATIONS):
        sighting, full_jacobian = sight(T, velocity, view)
        jacobian = full_jacobian[:, :own]
        if prior.mixture and by_bias is not None:
            sighting += by_bias.dot(prior.mixture.biases + step[own:])
            jacobian = np.hstack([jacobian, by_bias])
        fit = model.fit(echo, sighting if start is None or iteration else start, gain_m2)
        score = fit.score
        if iteration or start is not None:
            jacobian[:, :6] = jacobian[:, :6].dot(se3.right_jacobian(step[:6]))
            score = score + fit.information.dot(fit.sighting - sighting + jacobian.dot(step))
        both = cpcrb.solve_beside_identity(fit.information * floor, np.vstack((fit.information, score)).T)
        information, score = both[:, :4], both[:, 4]
        covariance = cpcrb.inform(spread, jacobian, information)
        earlier, step = step, covariance.dot(score.dot(jacobian))
        T, velocity = _moved(prior, step)
        if _still_linear(fit, sighting + jacobian.dot(step - earlier), step - earlier):
            break
    if prior.mixture:
        estimate = correct_mixture(prior, jacobian, information, score)
    else:
        estimate = stepped(prior, step, covariance)
    return Correction(estimate, fit, jacobian, information, score)


def stepped(prior: Estimate, step: Real, covariance: Real) -> Estimate:
    """An estimate without a mixture, after a step that has this covariance."""
    reset = reset_jacobian(step)
    return Estimate(*_moved(prior, step), reset.dot(covariance).dot(reset.T))


def correct_mixture(prior: Estimate, jacobian: Real, information: Real, score: Real) -> Estimate:
    """An estimate with a mixture, after a measurement that is linear in its whole state."""
    assert prior.mixture is not None
    return with_modes(prior, *mixture.correct(prior.mixture, jacobian, information, score))


def with_modes(prior: Estimate, step: Real, modes: mixture.Mixture) -> Estimate:
    """An estimate after a step, with the modes about that step's end."""
    modes = replace(modes, covariances=cpcrb.reparametrise(modes.covariances, reset_jacobian(step)))
    own = len(prior.covariance)
    return Estimate(*_moved(prior, step), modes.covariance[:own, :own], modes)


def reset_jacobian(step: Real) -> Real:
    """A covariance is of the step from the prediction; this moves it to the tangent at the new pose."""
    reset = np.eye(len(step))
    reset[:6, :6] = se3.right_jacobian(step[:6])
    return reset


def innovation(prior: Estimate, correction: Correction) -> tuple[float, float]:
    """The normalised innovation squared, and its mean for a consistent filter: the rank of the echo."""
    A, score = correction.information, correction.score
    # One transmitter and one receiver say nothing of direction, and one symbol nothing of range rate.
    measured = np.linalg.solve(A + 1e-9 * np.eye(4), np.vstack((A, score)).T)
    spread = cpcrb.reparametrise(prior.whole_covariance, correction.jacobian)
    nis = measured[:, 4].dot(cpcrb.solve_beside_identity(A.dot(spread), score))
    return float(nis), float(round(measured.trace()))


def _moved(prior: Estimate, step: Real) -> tuple[Real, Real]:
    velocity = prior.velocity_target_m_s
    if len(prior.covariance) == 8:
        velocity = velocity + np.array([step[6], step[7], 0.0])
    return prior.T_body_target.dot(se3.exp(step[:6])), velocity


def _step_to(prior: Estimate, sighting: Real, view: Viewpoint) -> Real:
    """The translation that puts the target at a sighting, on the side of the array where it is expected."""
    range_m, u, v, _ = sighting
    w = np.sqrt(max(1 - u * u - v * v, 1e-4)) * (1 if is_in_front(prior.T_body_target, view) else -1)
    T_array_target = view.T_array_body.dot(prior.T_body_target)
    return np.asarray((range_m * np.array([u, v, w]) - T_array_target[:3, 3]).dot(T_array_target[:3, :3]))


def _still_linear(fit: EchoFit, sighting: Real, step: Real) -> bool:
    """Whether the phases and the geometry were both near enough to linear over this step."""
    change = sighting - fit.sighting
    phase_rad2 = change.dot(fit.information).dot(change) / (2 * fit.snr + 1e-30)
    x, y, z = step[:3].tolist()
    sag_m = (x * x + y * y + z * z) / (2 * fit.sighting[0])
    squared_errors = (phase_rad2**3 * fit.snr, sag_m**2 * fit.information[0, 0])
    return bool(max(squared_errors) < LINEARISATION_TOLERANCE**2)
