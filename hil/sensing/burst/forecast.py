"""Predicts what a burst would tell of an untagged target once the ground is suppressed, with no burst.

It is `space_time`'s ridge on a coarse grid of frequencies and times. The array is taken to look straight
down, with its x axis along the flight. The ground then depends only on height and speed, so its covariance
is worked out once for each, and serves every place that a planner asks about.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.constants import speed_of_light
from scipy.special import ndtr

from firmware_bridge.arrays import Complex, Real
from hil.sensing.array import AntennaArray
from hil.sensing.burst.ground import CHANNEL_ERROR, LEVEL_MARGIN, NADIR_SHARE, GroundView
from hil.sensing.echo import GroundLevels
from hil.sensing.settings import ReceiverSettings, WaveformSettings

_FREQUENCIES = 8
_TIMES = 32
# Parts of the ground's covariance weaker than this share are left out, and the size of what is kept.
_DEPTH = 3e-6
_NEGLIGIBLE = 0.1  # of the noise
_MOST_IN_SPACE, _MOST_IN_TIME = 28, 8
# Speeds are rounded to this step, and heights to this ratio.
_SPEED_STEP_M_S = 1.0
_HEIGHT_RATIO = 1.25
_SPREAD_STEP_M_S = 0.25  # and the ground's own motion to this
# About where the receiver's threshold lies for any usual rate of false alarms.
_DETECTED_SINR = 15.0
# Of the echo and its derivatives for range, u, v and range rate: the factor in space, and that in time.
_IN_SPACE, _IN_TIME = [0, 1, 2, 3, 0], [0, 0, 0, 0, 1]


@dataclass(frozen=True)
class _Ridge:
    """The ground's covariance for a level of 1: eigenvectors in the product of two small bases."""

    time: Complex
    space: Complex
    vectors: Complex
    powers: Real  # rising


class ClutterForecast:
    """The forecast for one waveform and array."""

    def __init__(
        self, waveform: WaveformSettings, antennas: AntennaArray, receiver: ReceiverSettings
    ) -> None:
        self._spread_m_s = receiver.clutter_spread_m_s
        self._near_m, self._far_m = receiver.min_range_m, receiver.max_range_m
        wavenumber = 2 * np.pi / antennas.wavelength_m
        pairs = antennas.virtual_positions_m.reshape(-1, 2)
        elements, counts = np.unique(pairs.round(6), axis=0, return_counts=True)
        per_range = -4 * np.pi * waveform.bandwidth_hz * _midpoints(_FREQUENCIES) / speed_of_light
        # Phase per unit of range, u and v, for each frequency at each virtual element.
        self._space_slopes = np.c_[
            np.repeat(per_range, len(elements)), np.tile(wavenumber * elements, (_FREQUENCIES, 1))
        ].T
        self._space_weights = np.tile(np.sqrt(counts / counts.sum() / _FREQUENCIES), _FREQUENCIES)
        self._time_slopes = -2 * wavenumber * waveform.burst_s * _midpoints(_TIMES)
        self._ridge = lru_cache(maxsize=128)(self._work_out_ridge)

    def predict(
        self, sightings: Real, speeds_m_s: Real, height_m: float, levels: GroundLevels
    ) -> tuple[Real, Real]:
        """For sightings (n, 4): the SINR, and the information (n, 4, 4) times the chance of a detection.

        `speeds_m_s`, (n,), are the vehicle's, and u is along its flight.
        """
        gram = self._suppressed_gram(sightings, speeds_m_s, height_m, levels)
        ranges_m, cosines2 = sightings[:, 0], 1 - sightings[:, 1] ** 2 - sightings[:, 2] ** 2
        clear_snr = levels.clear_snr_m4 * cosines2 / ranges_m**4
        kept = np.maximum(gram[:, 0, 0].real, 1e-12)
        sinr = clear_snr * kept
        detected = ndtr(np.sqrt(2 * sinr) - math.sqrt(2 * _DETECTED_SINR))
        detected *= (self._near_m < ranges_m) & (ranges_m < self._far_m)
        projected = (gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] / kept[:, None, None]).real
        return sinr, 2 * (clear_snr * detected)[:, None, None] * projected

    def _suppressed_gram(
        self, sightings: Real, speeds_m_s: Real, height_m: float, levels: GroundLevels
    ) -> Complex:
        """The products, (n, 5, 5), of each unit echo and its derivatives, less what suppression takes."""
        in_space = self._echoes(sightings[:, :3])[:, None] * np.vstack(
            [np.ones(len(self._space_weights)), 1j * self._space_slopes]
        )
        tones = np.exp(1j * sightings[:, 3:] * self._time_slopes)
        in_time = _without_leakage(np.stack([tones, 1j * self._time_slopes * tones], axis=1))
        in_space, in_time = in_space[:, _IN_SPACE], in_time[:, _IN_TIME]
        gram = (in_space.conj() @ in_space.mT) * (in_time.conj() @ in_time.mT)

        height_step = round(math.log(max(height_m, 1.0), _HEIGHT_RATIO))
        level = LEVEL_MARGIN * levels.ground_snr_m2 * (_HEIGHT_RATIO**height_step / max(height_m, 1.0)) ** 2
        spread_m_s = max(self._spread_m_s, round(levels.spread_m_s / _SPREAD_STEP_M_S) * _SPREAD_STEP_M_S)
        speed_steps = np.round(speeds_m_s / _SPEED_STEP_M_S).astype(int)
        for speed_step in np.unique(speed_steps).tolist():
            ridge, here = self._ridge(height_step, speed_step, spread_m_s), speed_steps == speed_step
            # This product is most of the planner's time, so it is in single precision, and skips weak parts.
            seen = np.searchsorted(ridge.powers, _NEGLIGIBLE / max(level, 1e-30))
            in_ridge = (in_time[here] @ ridge.time).astype(np.complex64)[..., None]
            in_ridge = in_ridge * (in_space[here] @ ridge.space).astype(np.complex64)[..., None, :]
            lost = in_ridge.reshape(-1, len(ridge.vectors)) @ ridge.vectors[:, seen:]
            powers = level * ridge.powers[seen:]
            lost = lost.reshape(len(in_ridge), 5, -1) * np.sqrt(powers / (1 + powers), dtype=np.float32)
            gram[here] -= lost.conj() @ lost.mT
        return np.asarray(gram)

    def _echoes(self, places: Real) -> Complex:
        """Unit vectors over frequency and element, for places (..., 3) of range, u and v."""
        return np.asarray(self._space_weights * np.exp(1j * (places @ self._space_slopes)))

    def _work_out_ridge(self, height_step: int, speed_step: int, spread_m_s: float) -> _Ridge:
        view = GroundView(
            _HEIGHT_RATIO**height_step, np.array([0, 0, 1.0]), np.array([speed_step * _SPEED_STEP_M_S, 0, 0])
        )
        patches = view.patches()
        echoes = (
            self._echoes(np.dstack([patches.ranges_m, patches.directions]))
            * np.sqrt(patches.powers)[..., None]
        )
        nadir = self._echoes(np.array([[view.height_m - 1, 0, 0], [view.height_m + 1, 0, 0]]))
        nadir_space = NADIR_SHARE * patches.powers.sum() * nadir.T @ nadir.conj() / 2
        in_space = np.concatenate([echoes.mT @ echoes.conj(), nadir_space[None]])
        strays = CHANNEL_ERROR * np.trace(in_space, axis1=1, axis2=2).real / in_space.shape[1]

        lags = np.subtract.outer(self._time_slopes, self._time_slopes)
        rates_m_s = -np.append(patches.closing_m_s, 0)[:, None, None]
        in_time = np.exp(1j * rates_m_s * lags - 0.5 * (view.ridge_width_m_s(spread_m_s) * lags) ** 2)
        in_time = _without_leakage(_without_leakage(in_time).mT).mT
        powers = strays[:, None, None]
        space, time = (
            _strongest(in_space.sum(axis=0), _MOST_IN_SPACE),
            _strongest((powers * in_time).sum(axis=0), _MOST_IN_TIME),
        )
        in_space = space.conj().T @ in_space @ space + powers * np.eye(space.shape[1])
        shape = np.tensordot(time.conj().T @ in_time @ time, in_space, (0, 0)).swapaxes(1, 2)
        shape = shape.reshape(time.shape[1] * space.shape[1], -1)
        values, vectors = np.linalg.eigh(shape)
        return _Ridge(time.conj(), space.conj(), vectors.conj().astype(np.complex64), values)


def _midpoints(count: int) -> Real:
    return (np.arange(count) + 0.5) / count - 0.5


def _without_leakage(tones: Complex) -> Complex:
    """Along the last axis. Whatever is steady through a burst is cancelled with the leakage."""
    return np.asarray((tones - tones.mean(axis=-1, keepdims=True)) / math.sqrt(_TIMES))


def _strongest(covariance: Complex, most: int) -> Complex:
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values > _DEPTH * values[-1]][:, -most:]
