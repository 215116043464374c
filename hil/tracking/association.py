"""Which of an epoch's echoes may be one track's, and how likely each is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.echo import Echo, Point, covariance_of, nominal_hz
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
# An echo that the prediction alone puts beyond this is not worth a correction.
_ROUGH_GATE = 100.0
# Noise passes this in one epoch of seven. What a faint echo has beyond it adds up from epoch to epoch.
FAINT_EVIDENCE = 2.0
# A predicted direction that is less certain than this says little about where the biases act.
_VAGUE_DIRECTION = 0.15
# What a manoeuvre can add to the range rate from one epoch to the next.
_MANOEUVRE_M_S = 0.5
# What the ground lets through crowds into about this much of range, u, v and range rate.
_STRANGERS_EXTENT = np.array([15.0, 1.0, 1.0, 5.0])
_FEW_STRANGERS = 0.5


@dataclass(frozen=True, eq=False)
class Heard:
    """An echo that holds something, with what every track needs of it."""

    index: int
    echo: Echo
    point: Point | None
    covariance: Real | None  # of the point's sighting; vast where nothing was measured
    lobes: Real
    tag_hz: float  # nominal; 0 if no tag is sought


@dataclass(frozen=True)
class Expectation:
    """Where a track expects its echo."""

    prior: Estimate
    sighting: Real  # (4,)
    covariance: Real  # (4, 4), of that prediction
    by_bias: Real | None
    # (4, 4): how far its own size and its neighbours may move its echo, beyond what the echo itself tells.
    blur: Real | None = None

    @property
    def vague(self) -> bool:
        return bool(self.covariance.diagonal()[1:3].max() > _VAGUE_DIRECTION**2)


@dataclass(frozen=True)
class Hit:
    heard: Heard
    correction: ekf.Correction
    nis: float
    nis_expected: float
    evidence: float  # -ln of the chance that noise in the gate is as strong
    # How likely the track's echo is here, over that of a stranger's anywhere in `_STRANGERS_EXTENT`.
    density: float


def heard_among(
    echoes: Sequence[Echo], model: EchoModel, tags_hz: Sequence[float], first_index: int = 0
) -> list[Heard]:
    """Those that are finite, and not empty."""
    heard = []
    for index, echo in enumerate(echoes, first_index):
        if 0 < echo.noise_power < np.inf and np.isfinite(echo.samples).all() and echo.samples.any():
            point = echo.point
            covariance = covariance_of(point.information) if point else None
            heard.append(
                Heard(
                    index, echo, point, covariance, model.lobe_widths(echo), nominal_hz(echo.tag_hz, tags_hz)
                )
            )
    return heard


def expect(prior: Estimate, view: Viewpoint, biases: BiasModel) -> Expectation:
    sighting, jacobian = sight(prior.T_body_target, prior.velocity_target_m_s, view)
    jacobian, by_bias = jacobian[:, : len(prior.covariance)], None
    if prior.mixture:
        by_bias = biases.jacobian(sighting, view)
        sighting, jacobian = sighting + by_bias.dot(prior.mixture.biases), np.hstack([jacobian, by_bias])
    return Expectation(prior, sighting, cpcrb.reparametrise(prior.whole_covariance, jacobian), by_bias)


def roughly_fits(expected: Expectation, heard: Heard, floor: Real, gate: float = _ROUGH_GATE) -> bool:
    """By the prediction alone, and with room for a manoeuvre."""
    if heard.point is None or heard.covariance is None:
        return True
    spread = expected.covariance + heard.covariance + np.diag(floor + np.array([0, 0, 0, _MANOEUVRE_M_S**2]))
    surprise = heard.point.sighting - expected.sighting
    spread = spread if expected.blur is None else spread + expected.blur
    return bool(surprise.dot(np.linalg.solve(spread, surprise)) < gate)


def is_alias(expected: Expectation, heard: Heard, periods: Real, floor: Real, gate: float) -> bool:
    """Whether it is the expected echo on a grating lobe. Near the horizon, noise moves it to the far side."""
    if heard.point is None:
        return False
    turns = np.round((heard.point.sighting - expected.sighting)[1:3] / periods)
    if not turns.any():
        return False
    shift = np.r_[0.0, turns * np.where(turns, periods, 0.0), 0.0]
    return roughly_fits(replace(expected, sighting=expected.sighting + shift), heard, floor, gate)


def gated_hits(
    expected: Expectation,
    echoes: Sequence[Heard],
    model: EchoModel,
    view: Viewpoint,
    settings: TrackerSettings,
    biases: BiasModel,
    faint: bool = False,
    strangers: float = 0.0,
) -> list[Hit]:
    """The echoes that are above the noise and inside the gate.

    `faint` ones need only `FAINT_EVIDENCE`, and count as far as they are likely to be more than noise.
    Among `strangers` other echoes in a burst, on average, a hit must be likelier the target's than theirs.
    """
    floor, prior, predicted = cpcrb.floor_variances(settings), expected.prior, expected.sighting
    if not settings.use_directions:
        return [] if faint else _without_direction(prior, echoes, view, floor)
    blur = 0.0 if expected.blur is None else expected.blur.diagonal()
    deviations = np.sqrt(expected.covariance.diagonal() + floor + blur)
    hits, least = [], FAINT_EVIDENCE if faint else -math.log(settings.false_alarm_probability)
    for heard in echoes:
        echo, point, lobes = heard.echo, heard.point, heard.lobes
        if echo.detected_at is None:
            start = search(model, echo, predicted, deviations, lobes)
        else:
            start = _near(echo.detected_at, predicted, deviations, lobes)
            if start is None or not (
                len(echoes) == 1 or expected.vague or roughly_fits(expected, heard, floor)
            ):
                continue
        noise_peak = detection_threshold(deviations, lobes, 1.0)
        if faint and point:
            noise_peak = cued_noise_peak(point.sighting[3] - predicted[3], deviations[3], lobes[3])
            doubt = math.exp(min(least + noise_peak - point.snr, 0.0) / 2)
            echo = replace(echo, information=point.information * (1 - doubt))
        if expected.blur is not None and echo.information is not None:
            blurred = cpcrb.solve_beside_identity(echo.information.dot(expected.blur), echo.information)
            echo = replace(echo, information=(blurred + blurred.T) / 2)
        # Taken at the echo, a bias's effect would vary with its noise, and the filter would learn from that.
        at_echo = prior.mixture and start is not None and expected.vague
        by_bias = biases.jacobian(start, view) if at_echo and start is not None else expected.by_bias
        correction = ekf.correct(prior, echo, model, view, floor, start, _gain_m2(echo, settings), by_bias)
        if (evidence := correction.fit.snr - noise_peak) > least:
            hits.append(_hit(prior, heard, correction, evidence))
    gated = [hit for hit in hits if hit.nis < NIS_GATE or _nis_in_manoeuvre(prior, hit) < NIS_GATE]
    return [hit for hit in gated if strangers <= _FEW_STRANGERS or hit.density > strangers]


def _gain_m2(echo: Echo, settings: TrackerSettings) -> complex | None:
    if settings.gain == "known" and echo.known_gain_m2 is None:
        raise ValueError('tracker.gain = "known" needs echoes from the paper\'s model, which tell their gain')
    return echo.known_gain_m2 if settings.gain == "known" else None


def _hit(prior: Estimate, heard: Heard, correction: ekf.Correction, evidence: float) -> Hit:
    nis, nis_expected = ekf.innovation(prior, correction)
    density = _density(prior, correction, nis) if heard.echo.detected_at is not None else math.exp(-nis / 2)
    return Hit(heard, correction, nis, nis_expected, evidence, density)


def _without_direction(prior: Estimate, echoes: Sequence[Heard], view: Viewpoint, floor: Real) -> list[Hit]:
    hits = (
        _hit(prior, heard, correct_without_direction(prior, point, view, floor), point.snr)
        for heard in echoes
        if (point := heard.point)
    )
    return [hit for hit in hits if hit.nis < NIS_GATE]


def cued_noise_peak(surprise_m_s: float, deviation_m_s: float, lobe_m_s: float) -> float:
    """What to take off the SNR of an echo that was sought in Doppler alone, so that noise leaves about 1."""
    spread_m_s = math.hypot(deviation_m_s, _MANOEUVRE_M_S)
    # Weighted by the prediction, noise has this many peaks to offer.
    peaks = 1 + 3 * spread_m_s / lobe_m_s
    return math.log(peaks) + (surprise_m_s / spread_m_s) ** 2 / 2


def _density(prior: Estimate, correction: ekf.Correction, nis: float) -> float:
    scales = np.outer(_STRANGERS_EXTENT, _STRANGERS_EXTENT)
    spread = cpcrb.reparametrise(prior.whole_covariance, correction.jacobian) / scales
    # What the array does not measure is as wide as the extent, and so counts for nothing.
    spread += np.linalg.inv(correction.information * scales + math.tau * np.eye(4))
    return math.exp(-nis / 2) / math.sqrt(max(np.linalg.det(math.tau * spread), 1e-300))


def _nis_in_manoeuvre(prior: Estimate, hit: Hit) -> float:
    """After a long cruise a manoeuvre has little weight, but its first echoes must still get in."""
    if prior.mixture is None:
        return hit.nis
    alone = mixture.start(prior.mixture.covariances[0], np.zeros(0), modes=1)
    return ekf.innovation(replace(prior, mixture=alone), hit.correction)[0]


def _near(detected_at: Real, predicted: Real, deviations: Real, lobes: Real) -> Real | None:
    """Where to start the correction for a detection, or None if it is clearly another object's."""
    start = np.where(np.isfinite(lobes), detected_at, predicted)
    return start if np.all(np.abs(start - predicted) < 6 * deviations + lobes) else None
