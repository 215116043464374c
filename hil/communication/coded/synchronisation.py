"""Finds a frame in a capture that starts anywhere, from a radio with its own LO and sample clock."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from firmware_bridge.arrays import Complex
from hil.communication.coded.constellations import Modulation
from hil.communication.coded.frame import FrameLayout

LARGEST_ERROR = 100e-6  # of the LO, and of the sample clock
_FALSE_FRAMES = 1e-7  # in a capture of noise
_PADDING = 4  # points of a search in each cell of resolution


@dataclass(frozen=True)
class Aligned:
    """A frame's grids in the order of arrival, which starts at any of its symbols."""

    received: Complex  # (symbols, bins), without the turns of LO and clock
    pilots: Complex
    preamble_at: int
    modulation: Modulation
    lo_error_ppm: float  # the user's LO above the sender's, with the Doppler


def align(layout: FrameLayout, samples: Complex) -> Aligned | None:
    """`samples` are one symbol longer than a frame. None if they hold no preamble."""
    w, length = layout.waveform, layout.symbol_samples
    samples = np.asarray(samples - samples.mean(), np.complex64)  # without the receiver's DC offset
    first, fraction = _symbol_timing(layout, samples)
    starts = first + length * np.arange(layout.symbols)
    within = np.arange(w.fft_size)
    bodies = samples[starts[:, None] + within] * _turned(-fraction * within / w.fft_size)
    spectra = scipy.fft.fft(bodies)
    if (found := _preamble(layout, spectra)) is None:
        return None
    modulation, shift, preamble_at = found
    offset = shift + fraction  # in subcarriers
    received = spectra[:, layout.bins + shift] * _turned(-offset * starts / w.fft_size)[:, None]
    pilots = np.roll(layout.pilots(modulation), preamble_at, axis=0)
    turns, clock_error = _drifts(layout, received * pilots.conj())
    by_bin = turns - clock_error * layout.bins * length / w.fft_size
    received *= _turned(-np.outer(np.arange(layout.symbols) - layout.symbols / 2, by_bin))
    offset_hz = offset * w.subcarrier_spacing_hz + turns / w.symbol_s
    return Aligned(received, pilots, preamble_at, modulation, -1e6 * offset_hz / w.carrier_hz)


def _turned(turns: np.ndarray) -> Complex:
    radians = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    return np.asarray(np.cos(radians) + 1j * np.sin(radians))


def _symbol_timing(layout: FrameLayout, samples: Complex) -> tuple[int, float]:
    """Where the first FFT starts, and the LO's error within a subcarrier: a prefix repeats a symbol's end."""
    size, prefix, length = layout.waveform.fft_size, layout.waveform.prefix_samples, layout.symbol_samples
    products = samples[size : size + layout.samples] * samples[: layout.samples].conj()
    folded = products.reshape(-1, length).sum(axis=0)
    folded -= folded.mean()  # a steady tone repeats everywhere
    sums = np.convolve(np.r_[folded, folded[: prefix - 1]], np.ones(prefix), "valid")
    start = int(np.abs(sums).argmax())
    # The FFT starts a third of the prefix early, which leaves room for early paths and for the clock's drift.
    return (start + prefix - prefix // 3) % length, float(np.angle(sums[start])) / math.tau


def _preamble(layout: FrameLayout, spectra: Complex) -> tuple[Modulation, int, int] | None:
    """The modulation, the LO's error in whole subcarriers, and the symbol that is the preamble."""
    w, bins = layout.waveform, layout.bins
    reach = round(LARGEST_ERROR * w.carrier_hz / w.subcarrier_spacing_hz + 0.4)
    reach = min(reach, (w.fft_size - 1) // 2 - int(bins[-1]))
    delays = _turned(np.outer(bins, np.arange(2 * w.prefix_samples + 1) / 2) / w.fft_size)
    best, found, trials = 0.0, None, 0
    for shift in range(-reach, reach + 1):
        shifted = spectra[:, bins + shift]
        energies = len(bins) * np.vecdot(shifted, shifted).real + 1e-30
        for modulation, preamble in layout.preambles.items():
            sums = shifted @ (preamble.conj()[:, None] * delays).astype(np.complex64)
            matches, trials = np.abs(sums).max(axis=1) ** 2 / energies, trials + sums.size
            if matches.max() > best:
                best, found = float(matches.max()), (modulation, shift, int(matches.argmax()))
    # In noise, a match has a beta distribution.
    return found if (1 - min(best, 1.0)) ** (len(bins) - 1) * trials < _FALSE_FRAMES else None


def _drifts(layout: FrameLayout, at_pilots: Complex) -> tuple[float, float]:
    """What is left of the LO's error, in turns a symbol, and the error of the sample clock.

    A wrong clock turns each subcarrier at a rate of its own, so the pilots' Doppler lies on a sloping line.
    """
    size = scipy.fft.next_fast_len(_PADDING * layout.symbols)
    power = np.abs(scipy.fft.fft(at_pilots.astype(np.complex64), size, axis=0)) ** 2
    reach = math.ceil(size * 0.25 / math.sqrt(layout.symbols))  # five times the prefixes' error, at 2 dB
    cells = np.arange(-reach, reach + 1)
    cells_by_error = -size * layout.bins * layout.symbol_samples / layout.waveform.fft_size
    steps = math.ceil(LARGEST_ERROR * cells_by_error[0])
    errors = np.linspace(-LARGEST_ERROR, LARGEST_ERROR, 2 * steps + 1)
    lines = np.rint(np.outer(errors, cells_by_error)).astype(int)
    sums = np.array([power[cells[:, None] + line, np.arange(len(line))].sum(axis=1) for line in lines])
    line, cell = np.unravel_index(sums.argmax(), sums.shape)
    return float(cells[cell] / size), float(errors[line])
