"""Decides which of an epoch's echoes, if any, is the target's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.echo import Echo
from hil.sensing.model import EchoModel
from hil.sensing.search import detection_threshold, search
from hil.tracking import cpcrb, ekf, mixture
from hil.tracking.biases import BiasModel
from hil.tracking.settings import TrackerSettings
from hil.tracking.sighting import Viewpoint, sight
from hil.tracking.standing import correct_without_direction
from hil.tracking.track import Estimate

# A consistent filter's innovation passes this once in 200 000 epochs.
NIS_GATE = 30.0
# Noise passes this in one epoch of seven. What a faint echo has beyond it adds up from epoch to epoch.
FAINT_EVIDENCE = 2.0
# A predicted direction that is less certain than this says little about where the biases act.
_VAGUE_DIRECTION = 0.15
# What a manoeuvre can add to the range rate from one epoch to the next.
_MANOEUVRE_M_S = 0.5
# What the ground lets through crowds into about this much of range, u, v and range rate.
_STRANGERS_EXTENT = np.array([15.0, 1.0, 1.0, 5.0])
_FEW_STRANGERS = 0.5


@dataclass(frozen=True)
class Hit:
    echo: Echo
    correction: ekf.Correction
    nis: float
    nis_expected: float
    evidence: float  # -ln of the chance that noise in the gate is as strong


def associate(
    prior: Estimate,
    echoes: Sequence[Echo],
    model: EchoModel,
    view: Viewpoint,
    settings: TrackerSettings,
    biases: BiasModel,
    faint: bool = False,
    strangers: float = 0.0,
) -> Hit | None:
    """The likeliest echo that is above the noise and inside the gate.

    `faint` ones need only `FAINT_EVIDENCE`, and count as far as they are likely to be more than noise.
    Among `strangers` other echoes in a burst, on average, a hit must be likelier the target's than theirs.
    """
    floor = cpcrb.floor_variances(settings)
    if not settings.use_directions:
        return None if faint else _without_direction(prior, echoes, view, floor)
    predicted, jacobian = sight(prior.T_body_target, prior.velocity_target_m_s, view)
    jacobian, by_bias = jacobian[:, : len(prior.covariance)], None
    if prior.mixture:
        by_bias = biases.jacobian(predicted, view)
        predicted, jacobian = predicted + by_bias.dot(prior.mixture.biases), np.hstack([jacobian, by_bias])
    deviations = np.sqrt(cpcrb.reparametrise(prior.whole_covariance, jacobian).diagonal() + floor)
    hits, least = [], FAINT_EVIDENCE if faint else -math.log(settings.false_alarm_probability)
    for echo in filter(_usable, echoes):
        lobes = model.lobe_widths(echo)
        noise_peak = detection_threshold(deviations, lobes, 1.0)
        if faint and (point := echo.point):
            noise_peak = cued_noise_peak(point.sighting[3] - predicted[3], deviations[3], lobes[3])
            doubt = math.exp(min(least + noise_peak - point.snr, 0.0) / 2)
            echo = replace(echo, information=point.information * (1 - doubt))
        if echo.detected_at is None:
            start = search(model, echo, predicted, deviations, lobes)
        else:
            start = _near(echo.detected_at, predicted, deviations, lobes)
            if start is None:
                continue
        if settings.gain == "known" and echo.known_gain_m2 is None:
            raise ValueError(
                'tracker.gain = "known" needs echoes from the paper\'s model, which tell their gain'
            )
        gain_m2 = echo.known_gain_m2 if settings.gain == "known" else None
        # Taken at the echo, a bias's effect would vary with its noise, and the filter would learn from that.
        if prior.mixture and start is not None and deviations[1:3].max() > _VAGUE_DIRECTION:
            by_bias = biases.jacobian(start, view)
        correction = ekf.correct(prior, echo, model, view, floor, start, gain_m2, by_bias)
        if (evidence := correction.fit.snr - noise_peak) > least:
            hits.append(Hit(echo, correction, *ekf.innovation(prior, correction), evidence))
    gated = [hit for hit in hits if hit.nis < NIS_GATE or _nis_in_manoeuvre(prior, hit) < NIS_GATE]
    if strangers > _FEW_STRANGERS:
        gated = [hit for hit in gated if _density(prior, hit) > strangers]
    return _likeliest(gated)


def _without_direction(prior: Estimate, echoes: Sequence[Echo], view: Viewpoint, floor: Real) -> Hit | None:
    hits = []
    for echo in filter(_usable, echoes):
        if point := echo.point:
            correction = correct_without_direction(prior, point, view, floor)
            hits.append(Hit(echo, correction, *ekf.innovation(prior, correction), point.snr))
    return _likeliest([hit for hit in hits if hit.nis < NIS_GATE])


def _likeliest(hits: list[Hit]) -> Hit | None:
    """A wide gate also admits sidelobes and weak false alarms, so strength counts beside distance."""
    return min(hits, key=lambda hit: hit.nis - 2 * np.log(hit.correction.fit.snr), default=None)


def cued_noise_peak(surprise_m_s: float, deviation_m_s: float, lobe_m_s: float) -> float:
    """What to take off the SNR of an echo that was sought in Doppler alone, so that noise leaves about 1."""
    spread_m_s = math.hypot(deviation_m_s, _MANOEUVRE_M_S)
    # Weighted by the prediction, noise has this many peaks to offer.
    peaks = 1 + 3 * spread_m_s / lobe_m_s
    return math.log(peaks) + (surprise_m_s / spread_m_s) ** 2 / 2


def _density(prior: Estimate, hit: Hit) -> float:
    """How likely the target's echo is here, over that of a stranger's anywhere in `_STRANGERS_EXTENT`."""
    scales = np.outer(_STRANGERS_EXTENT, _STRANGERS_EXTENT)
    spread = cpcrb.reparametrise(prior.whole_covariance, hit.correction.jacobian) / scales
    # What the array does not measure is as wide as the extent, and so counts for nothing.
    spread += np.linalg.inv(hit.correction.information * scales + math.tau * np.eye(4))
    return math.exp(-hit.nis / 2) / math.sqrt(max(np.linalg.det(math.tau * spread), 1e-300))


def _nis_in_manoeuvre(prior: Estimate, hit: Hit) -> float:
    """After a long cruise a manoeuvre has little weight, but its first echoes must still get in."""
    if prior.mixture is None:
        return hit.nis
    alone = mixture.start(prior.mixture.covariances[0], np.zeros(0), modes=1)
    return ekf.innovation(replace(prior, mixture=alone), hit.correction)[0]


def _usable(echo: Echo) -> bool:
    return bool(0 < echo.noise_power < np.inf and np.isfinite(echo.samples).all() and echo.samples.any())


def _near(detected_at: Real, predicted: Real, deviations: Real, lobes: Real) -> Real | None:
    """Where to start the correction for a detection, or None if it is clearly another object's."""
    start = np.where(np.isfinite(lobes), detected_at, predicted)
    return start if np.all(np.abs(start - predicted) < 6 * deviations + lobes) else None
