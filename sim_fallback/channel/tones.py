"""The response to a repeating signal, as a few Doppler tones that each carry one period.

A path whose Doppler lies in a band of ±W can be written, over a time T, as about πWT + 7 tones at that
band's Chebyshev points. All paths together then cost one short inverse FFT a tone and one matrix product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from firmware_bridge.arrays import Complex, Real

# The error allowed in a path, as a share of its own amplitude.
TOLERANCE = 1e-5
_SHORTEST_ROW = 256


@dataclass(frozen=True)
class Window:
    """A run of samples. Times inside it count from its middle."""

    start_s: float
    count: int
    sample_rate_hz: float

    @property
    def duration_s(self) -> float:
        return self.count / self.sample_rate_hz

    @property
    def middle_s(self) -> float:
        return self.start_s + self.duration_s / 2


@dataclass(frozen=True)
class Emission:
    """What the Tx channels on one synthesizer radiate, as a Fourier series from the window's start."""

    channels: slice
    carrier_hz: float
    frequencies_hz: Real  # (period,)
    spectrum: Complex  # (channels, period), in √mW


@dataclass(frozen=True)
class Tones:
    dopplers_hz: Real  # (tones,)
    spectra: Complex  # (tones, rx, period)


def phasor(radians: Real) -> Complex:
    """exp(j·radians) in single precision, several times faster than `np.exp`. For a few turns at most."""
    angles = radians.astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def turned(turns: Real) -> Complex:
    """exp(2πj·turns) in single precision, for any number of turns."""
    return phasor((turns - np.rint(turns)) * math.tau)


def chebyshev_points(cycles: float) -> Real:
    """Enough points in [-1, 1] to interpolate exp(jπ·cycles·x) to the tolerance."""
    count = math.floor(math.pi * cycles) + 1
    while 2 * special.jv(count, math.pi * cycles) > TOLERANCE:
        count += 1
    return np.asarray(chebyshev.chebpts1(count))


def share_out(values: Real, extent: float) -> tuple[Real, Real]:
    """A grid, and each value's weights on it, (values, grid).

    exp(2πj·value·x) = Σ weight·exp(2πj·grid·x) for |x| ≤ extent/2.
    """
    centre, half = (values.max() + values.min()) / 2, float(np.ptp(values)) / 2
    points = chebyshev_points(half * extent)
    degree = len(points) - 1
    # The polynomials are orthogonal on these points, so a scaled transpose inverts their table.
    inverse = chebyshev.chebvander(points, degree).T * (2 / len(points))
    inverse[0] /= 2
    weights = chebyshev.chebvander((values - centre) / (half or 1.0), degree) @ inverse
    return centre + half * points, weights.astype(np.float32)


def condensed(parts: list[Tones], window: Window) -> list[Tones]:
    """The same as one part with fewer tones, if there are more than their band needs."""
    if len(parts) < 3:
        return parts
    dopplers_hz = np.concatenate([part.dopplers_hz for part in parts])
    grid_hz, weights = share_out(dopplers_hz, window.duration_s)
    if len(grid_hz) >= len(dopplers_hz):
        return parts
    spectra = np.concatenate([part.spectra for part in parts])
    return [Tones(grid_hz, np.tensordot(weights.astype(np.complex64), spectra, (0, 0)))]


def tone_fit(spread_hz: float, duration_s: float) -> tuple[Real, Real, Complex]:
    """Times, tones, and the matrix from a path's values at the times to the tones' amplitudes.

    The path's frequency stays within ±`spread_hz`.
    """
    if spread_hz * duration_s < 3 * TOLERANCE:
        return np.zeros(1), np.zeros(1), np.ones((1, 1), complex)
    # A sweep needs a wider band than the frequencies that it passes through.
    cycles = math.ceil(4 * (1.5 * spread_hz * duration_s + 0.2)) / 4
    points, matrix = _unit_fit(cycles)
    return points * duration_s / 2, points * cycles / duration_s, matrix


@lru_cache(maxsize=32)
def _unit_fit(cycles: float) -> tuple[Real, Complex]:
    points = chebyshev_points(cycles)
    return points, np.linalg.pinv(np.exp(1j * np.pi * cycles * np.outer(points, points)), rcond=1e-8)


def synthesise(parts: Sequence[Tones], response: Complex, window: Window) -> Complex:
    """The samples, (rx, count), of all tones through the receivers' `response`, (rx, period)."""
    receivers, period = response.shape
    if not parts:
        return np.zeros((receivers, window.count), np.complex64)
    dopplers = np.concatenate([part.dopplers_hz for part in parts]) / window.sample_rate_hz
    spectra = np.concatenate([part.spectra for part in parts], dtype=np.complex64)
    spectra *= response
    periods = fft.ifft(spectra, norm="forward", overwrite_x=True)
    # A tone's phase is that at the start of a row of whole periods, plus that along the row.
    rows = np.tile(periods, math.ceil(_SHORTEST_ROW / period))[:, :, : window.count]
    length = rows.shape[2]
    rows *= turned(np.outer(dopplers, np.arange(length, dtype=float)))[:, None]
    starts = turned(np.outer(np.arange(0, window.count, length) - window.count / 2, dopplers))
    # As a real product, on I and Q side by side, which BLAS does faster for so few tones.
    pairs = np.stack([rows, 1j * rows], axis=1).reshape(-1, receivers, length).view(np.float32)
    samples: Real = starts.view(np.float32) @ pairs.transpose(1, 0, 2)
    return samples.view(np.complex64).reshape(receivers, -1)[:, : window.count]
