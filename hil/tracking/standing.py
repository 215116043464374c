"""Places a standing target from range and Doppler alone, for an array whose directions cannot be trusted yet.

Range times range rate is linear in the target's place, so the Doppler needs no linearisation and cannot
settle on the mirror image of the truth. The range is used as far as the place is already known.
"""

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.echo import Point, covariance_of
from hil.sensing.model import EchoFit
from hil.tracking import cpcrb, ekf
from hil.tracking.sighting import Viewpoint, sight
from hil.tracking.track import Estimate

# The error of a linearised range is the same from one echo to the next, so it counts this many times.
_CURVATURE_MARGIN = 4.0


def correct_without_direction(prior: Estimate, point: Point, view: Viewpoint, floor: Real) -> ekf.Correction:
    """`ekf.correct` for a `prior` with no velocity and no biases."""
    predicted, jacobian = sight(prior.T_body_target, np.zeros(3), view)
    jacobian, range_m = jacobian[:, : len(prior.covariance)], max(float(point.sighting[0]), 1e-3)
    T_array_target = view.T_array_body @ prior.T_body_target
    jacobian[3, :3] = -view.velocity_array_m_s @ T_array_target[:3, :3] / range_m
    predicted[3] *= predicted[0] / range_m

    line, spread = jacobian[0, :3], prior.covariance[:3, :3]
    sag_m = _CURVATURE_MARGIN * (spread.trace() - line @ spread @ line) / (2 * range_m)
    variances = covariance_of(point.information).diagonal()
    own = np.diag([1.0, 0.0, 0.0, 1.0] / variances)
    range_doubt = (variances[0] + floor[0]) * (predicted[3] / range_m) ** 2
    information = cpcrb.floored(own, floor + np.array([sag_m**2, 0, 0, range_doubt]))
    surprise = point.sighting - predicted
    score = information @ surprise
    covariance = cpcrb.inform(prior.covariance, jacobian, information)
    estimate = ekf.stepped(prior, covariance @ (score @ jacobian), covariance)
    fit = EchoFit(np.r_[range_m, predicted[1:]], own @ surprise, own, point.snr)
    return ekf.Correction(estimate, fit, jacobian, information, score)
