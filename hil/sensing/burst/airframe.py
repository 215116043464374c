"""Measures what moves at the antennas themselves: propellers, and a leakage that vibrates.

Their lines can be at any Doppler, and differ from channel to channel, but all come from a range of about
zero. So they are cancelled in range, with no knowledge of the motors, and only as deeply as they are there.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.alignment import chip_pairs
from hil.sensing.burst.gate import RangeGate

# A Doppler cell is the airframe's if range zero stands out from the noise by so many standard deviations,
_LINE_SIGMAS = 8.5
# and all other ranges hold no more than this share of it, beside their noise. That is so within 4 m.
_ELSEWHERE, _ELSEWHERE_SIGMAS = 0.15, 3.0
# The strongest line is cancelled to this far below the noise, for it may lie between two cells.
_MARGIN = 4.0
_SIDELOBES = 1.5  # of a line's power, over the square of their distance in cells, with a margin
_STRONGEST = 9
_HARMLESS = 1.5  # of the noise


@dataclass(frozen=True)
class AirframeLines:
    """`columns`, (n, tx, rx, size), are the root of a covariance that whitens the lines away."""

    columns: Complex
    share: float  # of the leakage's power


def find_airframe(inside: Complex, static: Complex, noise: Real, gate: RangeGate) -> AirframeLines | None:
    """`inside` is a burst in the gate, (blocks, tx, rx, size), and `noise`, (tx, rx), that of each value."""
    scales = np.sqrt(noise)[..., None]
    spectra = scipy.fft.fft((inside / scales).astype(np.complex64), axis=0, norm="ortho")
    value, slope = gate.near.astype(np.complex64).transpose(2, 0, 1)[:, :, None]
    amplitudes = np.vecdot(value, spectra)  # at range zero
    elsewhere = _power(spectra) - _power(amplitudes)
    # What all channels of a chip pair share is the oscillators' jitter, which is cancelled anyway.
    common = (chip_pairs(*gate.channels) * static.mean(axis=-1, keepdims=True) / scales).reshape(
        -1, noise.size
    )
    common /= np.linalg.norm(common, axis=1, keepdims=True)
    at_zero = _power(amplitudes) - _power(amplitudes.reshape(len(spectra), -1) @ common.conj().T)

    free, others = noise.size - len(common), spectra[0].size - noise.size
    lines = (at_zero > free + _LINE_SIGMAS * np.sqrt(free)) & (
        elsewhere < others + _ELSEWHERE_SIGMAS * np.sqrt(others) + _ELSEWHERE * at_zero
    )
    # The weak sidelobes of a strong echo from further out would pass that test within their noise.
    cells = np.abs(scipy.fft.fftfreq(len(spectra), 1 / len(spectra)))
    sidelobes = scipy.fft.fft(1 / np.maximum(cells - 0.5, 0.5) ** 2) * scipy.fft.fft(
        ~lines * (at_zero - free)
    )
    lines &= at_zero > _SIDELOBES * scipy.fft.ifft(sidelobes).real
    if not free or not lines.any():
        return None
    # The lines show their own shape on each channel, which is that of a range of a few decimetres.
    amplitudes, spectra, powers = amplitudes[lines], spectra[lines], at_zero[lines] / free
    shapes = np.sum(spectra * amplitudes.conj()[..., None], axis=0)
    shapes /= np.maximum(np.sum(np.abs(amplitudes) ** 2, axis=0), 1e-9)[..., None]
    # Their ranges differ a little. Cancelling that too costs a near target dearly, so it is done only as far
    # as it would stand above the noise. A median is not moved by a target on one of the lines.
    strongest = np.argsort(powers)[-_STRONGEST:]
    beside = _power(np.vecdot(slope, spectra - amplitudes[..., None] * shapes)) / noise.size - 1
    beside_level = max(float(np.median((beside / powers)[strongest])) * powers.max() - _HARMLESS, 0.0)
    roots = np.array(
        np.broadcast_arrays(shapes * np.sqrt(_MARGIN * powers.max()), slope * np.sqrt(beside_level))
    )
    channels = np.eye(noise.size).reshape(-1, 1, *noise.shape, 1) * scales
    share = np.sum(powers - 1) * noise.sum() / len(inside) / np.vdot(static, static).real
    return AirframeLines((channels * roots).reshape(-1, *inside.shape[1:]), float(share))


def _power(values: Complex) -> Real:
    """Summed over all axes but the first."""
    rows = values.reshape(len(values), -1)
    return np.asarray(np.vecdot(rows, rows).real, float)
