"""What the ground's echo from below the vehicle says of the target's height.

The ground is the x-y plane of the target's frame, so the array's z in that frame is what the echo measures.
With the height known, the range tells how far aside the target is, whatever the antennas' errors.
"""

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import se3
from hil.tracking.biases import CLEARANCE
from hil.tracking.sighting import Viewpoint
from hil.tracking.track import Estimate

# Clutter beside the mirror point makes each measurement wrong by about this share of the height.
_SPECKLE = 0.07
# A height that is further off than this is of something else, such as a roof or a tree.
_GATE_SIGMAS = 3.0


def ground_row(array_m: Real, own: int, whole: int, slope_rad: float) -> tuple[Real, Real]:
    """The Jacobian (..., whole) and the variance of a height measured from `array_m`, in the target's frame.

    Of the `whole` state, the first `own` errors are the target's.
    """
    x, y, z = np.moveaxis(array_m, -1, 0)
    row = np.zeros((*x.shape, whole))
    row[..., 2], row[..., 3], row[..., 4], row[..., own + CLEARANCE] = -1.0, -y, x, 1.0
    return row, (_SPECKLE * z) ** 2 + slope_rad**2 * (x * x + y * y)


def measure_ground(
    prior: Estimate, height_m: float, view: Viewpoint, slope_rad: float
) -> tuple[Real, Real, Real] | None:
    """The Jacobian, information and score of a measured height; None if it is outside the gate.

    `prior` must have biases. The ground between vehicle and target is as uneven as `slope_rad` says.
    """
    assert prior.mixture is not None
    x, y, z = se3.inverse(view.T_array_body.dot(prior.T_body_target))[:3, 3].tolist()
    spread = prior.whole_covariance
    row, variances = ground_row(np.array([x, y, height_m]), len(prior.covariance), len(spread), slope_rad)
    jacobian, variance = row[None], float(variances)
    surprise_m = height_m - z - prior.mixture.biases[CLEARANCE]
    if surprise_m**2 > _GATE_SIGMAS**2 * (variance + jacobian[0].dot(spread).dot(jacobian[0])):
        return None
    return jacobian, np.array([[1 / variance]]), np.array([surprise_m / variance])
