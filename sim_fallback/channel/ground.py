"""Ground clutter: scatterers that are fixed in the world, however far the sensor flies.

The ground is divided into squares at several scales, each twice the last. A hash of a square's indices gives
its one scatterer, so nothing is stored. Each scale serves an octave of slant range, and fades into the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.antennas import Antennas, lengths
from sim_fallback.channel.paths import Point, echo_amplitude, specular_point
from sim_fallback.channel.settings import GroundSettings
from sim_fallback.channel.surfaces import Terrain
from sim_fallback.channel.tones import Emission, Tones, Window, share_out, turned

_FINEST_SQUARE_M = 0.25
_SQUARES_PER_RANGE = 6  # a scale serves from this many of its squares away, to twice as many
_FADE_OCTAVES = 0.25
_SWAY_HZ = (0.3, 1.0)
_DRAWS = 7  # two each for a scatterer's place and its echo, and three for its sway
_PROBE_S = 1e-3


@dataclass(frozen=True)
class Scatterers:
    positions_m: Real  # (n, 3)
    amplitudes_m: Complex  # (n,); the squared magnitude is the cross-section
    sways_m: Real  # (n,); added to the range
    sway_rates_m_s: Real  # (n,)


class Ground:
    def __init__(self, settings: GroundSettings, sigma0_db: float, seed: int) -> None:
        self._settings = settings
        self._sigma0 = 10 ** (sigma0_db / 10)
        self._seed = seed
        self._terrain = Terrain.of(settings)

    def nadir(self, centre_m: Real, velocity_m_s: Real) -> Point:
        """The mirror return from below the array."""
        normal = self._terrain.normal
        distance_m = float(centre_m[2] - self._terrain.heights_m(centre_m)) * normal[2]
        reflection = 10 ** (self._settings.nadir_reflection_db / 10)
        return specular_point(centre_m, velocity_m_s, normal, distance_m, reflection)

    def scatterers(self, centre_m: Real, time_s: float) -> Scatterers:
        """The ground as an array at `centre_m` sees it."""
        squares = self._squares(centre_m)
        draws = _hashed_uniforms(self._seed, squares)
        scales, sides_m = squares[0], _FINEST_SQUARE_M * 2.0 ** squares[0]
        positions_m = np.zeros((len(scales), 3))
        positions_m[:, :2] = ((squares[1:] + draws[:2]) * sides_m).T
        positions_m[:, 2] = self._terrain.heights_m(positions_m)
        sight_m = positions_m - centre_m
        octaves = np.maximum(_octave(lengths(sight_m)), _FADE_OCTAVES) - scales
        shares = np.clip(np.minimum(octaves, 1 - octaves) / _FADE_OCTAVES + 0.5, 0, 1)
        seen = (shares > 0) & (lengths(sight_m[:, :2]) <= self._settings.radius_m)
        power, phase, speed, pace, start = draws[2:, seen]

        rcs_m2 = -np.log(power) * self._sigma0 * (shares * sides_m**2)[seen] / self._terrain.normal[2]
        # A Rayleigh peak speed at a random phase makes the speed at any one time Gaussian.
        peaks_m_s = self._settings.internal_motion_m_s * np.sqrt(-2 * np.log(speed))
        sway_hz = _SWAY_HZ[0] + pace * (_SWAY_HZ[1] - _SWAY_HZ[0])
        sways = peaks_m_s * turned(sway_hz * time_s + start)
        return Scatterers(
            positions_m[seen], np.sqrt(rcs_m2) * turned(phase), sways.imag / (math.tau * sway_hz), sways.real
        )

    def _squares(self, centre_m: Real) -> NDArray[np.int64]:
        """The scale and the two indices, (3, n), of each square whose scatterer may be seen."""
        above_m, radius_m = (
            abs(float(centre_m[2] - self._terrain.heights_m(centre_m))),
            self._settings.radius_m,
        )
        slope = math.hypot(*self._terrain.gradient)
        height_m = above_m * self._terrain.normal[2]  # of the nearest point, which lies uphill
        nearest, farthest = _octave(np.array([height_m, math.hypot(above_m + slope * radius_m, radius_m)]))
        first, last = math.floor(nearest - _FADE_OCTAVES / 2), math.floor(farthest + _FADE_OCTAVES / 2)
        found = []
        for scale in range(max(first, 0), max(last, 0) + 1):
            side_m = _FINEST_SQUARE_M * 2.0**scale
            slant_m = side_m * _SQUARES_PER_RANGE * 2 ** (1 + _FADE_OCTAVES / 2)
            reach_m = math.sqrt(max(slant_m**2 - height_m**2, 0)) + slope * height_m
            reach = math.ceil(min(reach_m, radius_m) / side_m)
            indices = np.indices((1, 2 * reach + 1, 2 * reach + 1)).reshape(3, -1)
            east, north = (math.floor(along_m / side_m) - reach for along_m in centre_m[:2])
            found.append(indices + np.array([[scale], [east], [north]]))
        return np.concatenate(found, axis=1, dtype=np.int64)


def clutter_tones(
    scatterers: Scatterers, antennas: Antennas, vehicle: VehicleState, emission: Emission, window: Window
) -> Tones:
    """The echo of many scatterers. Each has one delay and one Doppler, those at the window's middle."""
    wavelength_m = speed_of_light / emission.carrier_hz
    array = antennas.placed(vehicle, np.array([0, -_PROBE_S, _PROBE_S]))
    velocity_m_s = (array.centre_m[2] - array.centre_m[1]) / (2 * _PROBE_S)
    sight_m = scatterers.positions_m - array.centre_m[0]
    range_m = lengths(sight_m)
    directions = sight_m / range_m[:, None]
    gain = antennas.gain(directions @ array.axes[0, 2])
    amplitudes = (scatterers.amplitudes_m * echo_amplitude(gain, range_m, wavelength_m)).astype(np.complex64)

    def leg(elements_m: Real) -> Complex:
        legs_m = lengths(scatterers.positions_m[:, None] - elements_m) + scatterers.sways_m[:, None]
        return turned(-legs_m / wavelength_m)

    out, back = leg(array.tx_m[0, emission.channels]), leg(array.rx_m[0])
    tx_factors, rx_factors = antennas.factors(directions @ array.axes[0].T)
    out *= tx_factors[:, emission.channels]
    back *= rx_factors
    pairs = (amplitudes[:, None] * back)[:, :, None] * out[:, None, :]
    closing_m_s = directions @ velocity_m_s - scatterers.sway_rates_m_s
    dopplers_hz, by_doppler = share_out(2 * closing_m_s / wavelength_m, window.duration_s)
    delays_s, by_delay = share_out(2 * range_m / speed_of_light, window.sample_rate_hz)

    # The weights are real, so the sum over scatterers is a real product on I and Q side by side.
    weighted = by_doppler[:, :, None] * pairs.reshape(len(pairs), 1, -1).view(np.float32)
    taps = (by_delay.T @ weighted.reshape(len(pairs), -1)).view(np.complex64)
    taps = taps.reshape(len(delays_s), len(dopplers_hz), *pairs.shape[1:])
    delayed = turned(-np.outer(delays_s, emission.frequencies_hz))[:, None] * emission.spectrum
    return Tones(dopplers_hz, np.tensordot(taps, delayed, axes=((0, 3), (0, 1))))


def _octave(range_m: Real) -> Real:
    return np.asarray(np.log2(np.maximum(range_m, 1e-3) / (_FINEST_SQUARE_M * _SQUARES_PER_RANGE)))


def _hashed_uniforms(seed: int, squares: NDArray[np.int64]) -> Real:
    """Numbers in (0, 1), (draws, n), that depend on the seed and the square alone."""
    keys = np.full(squares.shape[1], seed, np.uint64)
    for row in squares.view(np.uint64):
        keys = _mixed(_mixed(keys) ^ row)
    bits = _mixed(keys + np.arange(_DRAWS, dtype=np.uint64)[:, None])
    return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2.0**52)


def _mixed(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One step of the SplitMix64 generator."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
