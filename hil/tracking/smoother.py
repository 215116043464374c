"""The Rauch-Tung-Striebel smoother on SE(3): the filter's tracks, corrected by the echoes that came later.

It runs backwards over the whole state, biases included, and over each pair of modes of the target's motion.
The modes are weighed by how well each predicts the smoothed state after it. One smoother over the merged
modes would carry the course after a turn back to before it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from firmware_bridge.arrays import Real
from hil.geometry import se3
from hil.sensing.array import AntennaArray
from hil.sensing.in_flight.result import FlightCalibration
from hil.tracking import cpcrb, ekf, mixture
from hil.tracking.life import TrackLife
from hil.tracking.mixture import Mixture, merged
from hil.tracking.motion_model import VehicleStep
from hil.tracking.settings import TrackerSettings
from hil.tracking.sighting import viewpoint_of
from hil.tracking.track import Estimate, Track

__all__ = ["Smoother"]

# Of each variance. A bias whose tolerance is zero has none, and the inverse must still exist.
_JITTER, _LEAST_VARIANCE = 1e-9, 1e-12


class Smoother:
    """Holds only settings, which must be those that the tracks were made with."""

    def __init__(
        self, settings: TrackerSettings, antennas: AntennaArray, flight: FlightCalibration | None = None
    ) -> None:
        self._life, self._T_body_array = TrackLife(settings, antennas, flight), antennas.T_body_array

    def step(self, track: Track, later: Track | None) -> Track:
        """`track` and its others, given the next epoch's smoothed track. Each bound stays the filter's."""
        if later is None:
            return track
        successors = {each.id: each for each in later.all_confirmed}
        followed, *others = (self._smoothed(each, successors.get(each.id)) for each in (track, *track.others))
        return replace(followed, others=tuple(others))

    def _smoothed(self, track: Track, later: Track | None) -> Track:
        if later is None or not _continues(later, track):
            return track
        T_old_new = se3.inverse(track.vehicle.T_world_body) @ later.vehicle.T_world_body
        flown = VehicleStep.of(T_old_new, later.vehicle.time_s - track.vehicle.time_s)
        estimate = self._corrected(track.estimate, later.estimate, flown)
        view = viewpoint_of(track.vehicle, self._T_body_array)
        return self._life.described(replace(track, estimate=estimate), view)

    def _corrected(self, now: Estimate, later: Estimate, flown: VehicleStep) -> Estimate:
        T_body_target, F, by_mode, switching = ekf.whole_transition(
            now, self._life.motion, self._life.biases, flown
        )
        own, modes, later_modes = len(now.covariance), _modes(now), _modes(later)
        moved = se3.log(se3.inverse(T_body_target) @ later.T_body_target)
        surprise = np.r_[
            np.r_[moved, later.velocity_target_m_s[:2] - now.velocity_target_m_s[:2]][:own],
            later_modes.biases - F.diagonal()[own:] * modes.biases,
        ]
        # The later modes are in the tangent at their own pose, and are needed in that at the prediction.
        back = np.linalg.inv(ekf.reset_jacobian(surprise))
        later_modes = replace(
            later_modes,
            offsets=surprise + later_modes.offsets @ back.T,
            covariances=cpcrb.reparametrise(later_modes.covariances, back),
        )
        step, modes = _step_back(modes, later_modes, F, by_mode, switching)
        estimate = ekf.with_modes(now, step, modes)
        return estimate if now.mixture else replace(estimate, mixture=None)


def _modes(estimate: Estimate) -> Mixture:
    return estimate.mixture or mixture.start(estimate.covariance, np.zeros(0), modes=1)


def _step_back(now: Mixture, later: Mixture, F: Real, Q: Real, switching: Real) -> tuple[Real, Mixture]:
    """The estimate's step, and the modes about its end. The first two axes are this mode and the next."""
    spreads = now.covariances[:, None]
    predicted = cpcrb.propagate(spreads, F, Q)
    predicted += np.diag(_JITTER * (F @ now.covariance @ F.T).diagonal() + _LEAST_VARIANCE)
    surprises = later.offsets - (now.offsets @ F.T)[:, None]
    inverses = np.linalg.inv(predicted)
    gains = spreads @ F.T @ inverses
    offsets = now.offsets[:, None] + (gains @ surprises[..., None])[..., 0]
    covariances = cpcrb.reparametrise(spreads, np.eye(len(F)) - gains @ F)
    covariances += cpcrb.reparametrise(Q + later.covariances, gains)

    squares = np.vecdot(surprises, (inverses @ surprises[..., None])[..., 0])
    logs = (
        np.log(np.maximum(switching * now.weights, 1e-300)).T
        - (squares + np.linalg.slogdet(predicted)[1]) / 2
    )
    joint = np.maximum(softmax(logs, axis=0) * later.weights, 1e-300)
    weights = joint.sum(axis=1)
    each = [
        merged(row[None] / row.sum(), *pairs) for row, *pairs in zip(joint, offsets, covariances, strict=True)
    ]
    means, spreads = (np.concatenate(part) for part in zip(*each, strict=True))
    step = weights @ means
    biases = now.biases + step[len(step) - len(now.biases) :]
    return step, Mixture(biases, weights, means - step, (spreads + spreads.mT) / 2)


def _continues(later: Track, track: Track) -> bool:
    """Whether the filter made one from the other. A track that is found again, or restarted, begins anew."""
    alike = later.estimate.whole_covariance.shape == track.estimate.whole_covariance.shape
    alike = alike and (later.estimate.mixture is None) == (track.estimate.mixture is None)
    gained = later.hits - track.hits
    return track.confirmed and alike and gained == (later.last_hit_s > track.last_hit_s)
