"""How well a fit predicts bursts that it has not seen. Each stretch of the flight is held out in turn."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.in_flight.evidence import inverse
from hil.sensing.in_flight.solve import Solution

_FOLDS, _STRETCH_S = 5, 3.0


@dataclass(frozen=True)
class HeldOut:
    """With a row for each burst that was used."""

    times_s: Real
    range_errors_m: Real
    direction_errors: Real  # (n, 2)
    noise_rad: float  # the rms of those errors that the echoes' SNR alone would give
    # The mean error of a stretch, over what the fit's own uncertainty and the noise allow. It should be 1.
    surprise: float

    @property
    def direction_rms_rad(self) -> float:
        return float(np.sqrt(np.mean(self.direction_errors**2)))

    @property
    def range_rms_m(self) -> float:
        return float(np.sqrt(np.mean(self.range_errors_m**2)))


def hold_out(solution: Solution) -> HeldOut:
    used, posterior, contrasts = solution.used, solution.posterior, solution.model.contrasts
    jacobian, residuals = solution.jacobian[used], solution.residuals[used]
    times_s = solution.model.bursts.times_s[used]
    stretches = ((times_s - times_s[0]) // _STRETCH_S).astype(int)
    information, errors, surprises = inverse(posterior.covariance), residuals.copy(), []
    for fold in range(_FOLDS):
        out = stretches % _FOLDS == fold
        rows = jacobian[out].reshape(-1, jacobian.shape[-1])
        covariance = inverse(information - rows.T @ rows)
        # Without these bursts the fit gives way by as much as they had pulled it.
        errors[out] += jacobian[out] @ (covariance @ (residuals[out].ravel() @ rows))
        for stretch in np.unique(stretches[out]):
            inside = stretches == stretch
            summed = jacobian[inside, 2:].sum(axis=0)
            variances = inside.sum() + np.vecdot(summed @ covariance, summed)
            surprises.append(errors[inside, 2:].sum(axis=0) ** 2 / variances)
    deviations = solution.deviations[used]
    errors *= deviations
    by_noise = np.square(deviations / posterior.noise_scales)[:, 2:] @ contrasts.to_direction.T**2
    return HeldOut(
        times_s,
        errors[:, 0],
        errors[:, 2:] @ contrasts.to_direction.T,
        float(np.sqrt(by_noise.mean())),
        float(np.sqrt(np.mean(surprises))),
    )
