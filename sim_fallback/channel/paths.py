"""Paths by way of one point, from each element's true distance to it. Each leg may also go by a mirror."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.antennas import Antennas, Placement, lengths
from sim_fallback.channel.surfaces import Mirror
from sim_fallback.channel.tones import Emission, Tones, Window, tone_fit, turned

_FADING_TONES = 64
_BINS_AT_ONCE = 2048  # keeps the temporaries of a long Tx buffer in the cache


class Fading:
    """A complex gain of unit mean power. Its varying part is Gaussian, with a Gaussian spectrum."""

    def __init__(self, share: float, correlation_s: float, rng: np.random.Generator) -> None:
        self._share = share
        self._frequencies_hz = rng.standard_normal(_FADING_TONES) / (math.sqrt(2) * math.pi * correlation_s)
        self._phases = rng.random(_FADING_TONES)
        self.spread_hz = float(np.abs(self._frequencies_hz).max()) if share else 0.0

    def at(self, times_s: Real) -> Complex:
        tones = np.exp(2j * np.pi * (np.outer(times_s, self._frequencies_hz) + self._phases))
        return np.asarray(
            math.sqrt(1 - self._share) + math.sqrt(self._share / _FADING_TONES) * tones.sum(axis=1)
        )


class LogNormalFading(Fading):
    """A gain of unit mean power and a steady phase. Its level is Gaussian, cut off 3 deviations up."""

    def __init__(self, deviation_db: float, correlation_s: float, rng: np.random.Generator) -> None:
        super().__init__(1.0, correlation_s, rng)
        self._deviation_db, self._turn = deviation_db, np.exp(2j * np.pi * rng.random())

    def at(self, times_s: Real) -> Complex:
        normal = np.minimum(math.sqrt(2) * super().at(times_s).real, 3.0)
        level_db = self._deviation_db * (normal - math.log(10) / 20 * self._deviation_db)
        return np.asarray(self._turn * 10 ** (level_db / 20))


@dataclass(frozen=True)
class Point:
    """Where something is at the middle of a window. It keeps its velocity through the window."""

    position_m: Real
    velocity_m_s: Real
    rcs_m2: float | None  # None: it is an isotropic receive antenna, and the path ends there
    fading: Fading | None = None
    # For an antenna that looks up: its gain on each leg, at the cosines of the angle from the zenith.
    pattern: Callable[[Real], Real] | None = None


def specular_point(
    centre_m: Real, velocity_m_s: Real, normal: Real, distance_m: float, reflection: float
) -> Point:
    """The nearest point of a plane, with the cross-section that makes it return as a mirror does."""
    along_m_s = velocity_m_s - (velocity_m_s @ normal) * normal
    return Point(centre_m - distance_m * normal, along_m_s, math.pi * distance_m**2 * reflection)


def one_way_amplitude(gain: Real | float, range_m: Real | float, wavelength_m: float) -> Real:
    """Friis's equation, to an isotropic antenna. It holds in the far field, so it stops at one wavelength."""
    return np.asarray(np.sqrt(gain) * wavelength_m / (4 * np.pi * np.maximum(range_m, wavelength_m)))


def echo_amplitude(gain: Real | float, range_m: Real | float, wavelength_m: float) -> Real:
    """The radar equation, for a cross-section of 1 m²."""
    return one_way_amplitude(gain, range_m, wavelength_m) ** 2 * math.sqrt(4 * math.pi) / wavelength_m


def path_tones(
    point: Point,
    antennas: Antennas,
    vehicle: VehicleState,
    emission: Emission,
    window: Window,
    mirrors: Sequence[Mirror] = (),
) -> Tones:
    """What arrives by way of `point`. `vehicle` is the state at the middle of the window."""
    wavelength_m = speed_of_light / emission.carrier_hz
    probe = antennas.placed(vehicle, np.array([-0.5, -0.25, 0, 0.25, 0.5]) * window.duration_s)
    routes = _routes(point, probe.centre_m[2], mirrors)
    doppler_hz, spread_hz = _doppler_band(*_legs(point, routes, probe, emission), wavelength_m, window)
    times_s, offsets_hz, fit = tone_fit(
        spread_hz + (point.fading.spread_hz if point.fading else 0), window.duration_s
    )

    array = antennas.placed(vehicle, times_s)
    out, back = _leg_amplitudes(routes, antennas, array, wavelength_m)
    amplitude = np.exp(-2j * np.pi * doppler_hz * times_s)
    if point.rcs_m2 is None:
        back = np.ones((len(times_s), 1, 1), np.complex64)
    else:
        amplitude *= math.sqrt(4 * math.pi * point.rcs_m2) / wavelength_m
    if point.fading:
        amplitude *= point.fading.at(window.middle_s + times_s)

    out_m, back_m = _legs(point, routes, array, emission)
    spectra = np.empty((len(times_s), back_m.shape[2], len(emission.frequencies_hz)), np.complex64)
    for first in range(0, spectra.shape[2], _BINS_AT_ONCE):
        bins = slice(first, first + _BINS_AT_ONCE)
        # Delay, carrier phase, steering and Doppler all come from this one factor, on each leg.
        turns_per_m = -(emission.carrier_hz + emission.frequencies_hz[bins]) / speed_of_light
        sent = turned(out_m[..., None] * turns_per_m) * out[:, :, emission.channels, None]
        incident = (sent * emission.spectrum[:, bins]).sum(axis=(1, 2))
        arriving = (turned(back_m[..., None] * turns_per_m) * back[..., None]).sum(axis=1) * incident[:, None]
        # The fit is ill-conditioned, so it runs in double precision.
        spectra[..., bins] = ((fit * amplitude) @ arriving.reshape(len(fit), -1)).reshape(arriving.shape)
    return Tones(doppler_hz + offsets_hz, spectra)


@dataclass(frozen=True)
class _Routes:
    """The point and its images in the mirrors, a row for each."""

    positions_m: Real
    velocities_m_s: Real
    scales: Real  # of the amplitude: the mirror's reflection, and the point's own pattern

    def track_m(self, array: Placement) -> Real:
        """(times, routes, 3)"""
        return self.positions_m + array.times_s[:, None, None] * self.velocities_m_s


def _routes(point: Point, centre_m: Real, mirrors: Sequence[Mirror]) -> _Routes:
    # Each row: where the array sees the point, how that moves, the reflection, and where the point sees it.
    rows = [(point.position_m, point.velocity_m_s, 1.0, centre_m)]
    for mirror in mirrors:
        if reflection := mirror.reflection(centre_m, point.position_m):
            image = mirror.images_m(point.position_m), mirror.flipped(point.velocity_m_s)
            rows.append((*image, reflection, mirror.images_m(centre_m)))
    positions_m, velocities_m_s, scales, arrays_m = map(np.array, zip(*rows, strict=True))
    if point.pattern:
        sights_m = arrays_m - point.position_m
        scales *= np.sqrt(point.pattern(sights_m[:, 2] / np.maximum(lengths(sights_m), 1e-9)))
    return _Routes(positions_m, velocities_m_s, scales)


def _leg_amplitudes(
    routes: _Routes, antennas: Antennas, array: Placement, wavelength_m: float
) -> tuple[Complex, Complex]:
    """Out, (times, routes, tx), and back, (times, routes, rx), but for the phase of the distance."""
    sights_m = (routes.track_m(array) - array.centre_m[:, None]) @ array.axes.mT
    ranges_m = np.maximum(lengths(sights_m), 1e-9)
    directions = sights_m / ranges_m[..., None]
    sizes = routes.scales * one_way_amplitude(antennas.gain(directions[..., 2]), ranges_m, wavelength_m)
    tx, rx = antennas.factors(directions[len(directions) // 2])
    return (sizes[..., None] * tx).astype(np.complex64), (sizes[..., None] * rx).astype(np.complex64)


def _legs(point: Point, routes: _Routes, array: Placement, emission: Emission) -> tuple[Real, Real]:
    """The lengths out, (times, routes, tx), and back, (times, routes, rx)."""
    track_m = routes.track_m(array)[:, :, None]
    out_m = lengths(track_m - array.tx_m[:, None, emission.channels])
    if point.rcs_m2 is None:
        return out_m, np.zeros((len(out_m), 1, 1))
    return out_m, lengths(track_m - array.rx_m[:, None])


def _doppler_band(out_m: Real, back_m: Real, wavelength_m: float, window: Window) -> tuple[float, float]:
    """The centre and half width of the Doppler, from the legs at five even times."""
    total_m = out_m.reshape(len(out_m), -1, 1) + back_m.reshape(len(back_m), 1, -1)
    dopplers_hz = -np.diff(total_m, axis=0) / (wavelength_m * window.duration_s / 4)
    low_hz, high_hz = float(dopplers_hz.min()), float(dopplers_hz.max())
    # The quarters' means reach three quarters of the way to the ends, and Doppler grows across the band.
    across_band_hz = max(-low_hz, high_hz) * window.sample_rate_hz / 2 * wavelength_m / speed_of_light
    return (low_hz + high_hz) / 2, (high_hz - low_hz) / 2 / 0.75 + across_band_hz
