"""A data frame's layout, which sender and user agree on, and its way into samples.

A frame is a preamble and then symbols of data, with pilots scattered among them. The radio repeats it without
a gap, so any stretch of its length holds all of it.
"""

import hashlib
import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from firmware_bridge.arrays import Complex
from hil.communication.coded.constellations import BITS_IN_SYMBOL, Modulation, symbols_of
from hil.communication.coded.ldpc import CODE_BITS, Bits
from hil.sensing.ofdm import TRANSMIT_RMS
from hil.sensing.settings import WaveformSettings

_QPSK_BLOCK = CODE_BITS // 2  # resource elements
_EDGE = 2  # subcarriers that stay empty at each edge, for the skirts


def drawn(label: str, count: int) -> NDArray[np.uint32]:
    """Fixed random words. NumPy's generators may change between versions, and the two ends must agree."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(4 * count), "<u4")


def drawn_bits(label: str, count: int) -> Bits:
    return (drawn(label, count) & 1).astype(np.uint8)


def used_bins(waveform: WaveformSettings) -> NDArray[np.int_]:
    """The middle one stays empty, since the transmitter's LO leaks there."""
    upper = np.arange(1, waveform.subcarriers // 2 - _EDGE + 1)
    return np.concatenate([-upper[::-1], upper])


def symbols_for(blocks: int, waveform: WaveformSettings, pilot_fraction: float) -> int:
    """The length of a frame that holds so many QPSK blocks."""
    return 1 + math.ceil(blocks * _QPSK_BLOCK / (len(used_bins(waveform)) * (1 - pilot_fraction)))


def blocks_within(duration_s: float, waveform: WaveformSettings, pilot_fraction: float) -> int:
    """How many QPSK blocks a frame of at most this duration holds."""
    elements = max(int(duration_s / waveform.symbol_s) - 1, 0) * len(used_bins(waveform))
    return int(elements * (1 - pilot_fraction) / _QPSK_BLOCK)


class FrameLayout:
    """Grids are (symbols, bins). The preamble is symbol 0, and tells the modulation."""

    def __init__(self, waveform: WaveformSettings, qpsk_blocks: int, pilot_fraction: float) -> None:
        self.waveform, self.bins, self._qpsk_blocks = waveform, used_bins(waveform), qpsk_blocks
        self.symbols, width = symbols_for(qpsk_blocks, waveform, pilot_fraction), len(self.bins)
        self.symbol_samples = waveform.fft_size + waveform.prefix_samples
        # Each subcarrier gets as many pilots, at times of its own: a regular grid would alias in Doppler.
        draws = drawn("places", (self.symbols - 1) * width).reshape(-1, width)
        by_turn = (width * (1 + draws.argsort(axis=0, kind="stable")) + np.arange(width)).ravel()
        data = by_turn[: qpsk_blocks * _QPSK_BLOCK]
        # Each block is spread over the whole frame, so that a fade or Wi-Fi takes only a little of it.
        self.data_places = data[drawn("interleaver", len(data)).argsort(kind="stable")]
        self._pilots = symbols_of(drawn_bits("pilots", 2 * self.symbols * width), "qpsk")
        self._pilots[self.data_places] = 0
        self.preambles = {name: symbols_of(drawn_bits(name, 2 * width), "qpsk") for name in BITS_IN_SYMBOL}

    @property
    def samples(self) -> int:
        return self.symbols * self.symbol_samples

    def blocks(self, modulation: Modulation) -> int:
        return self._qpsk_blocks * BITS_IN_SYMBOL[modulation] // 2

    def pilots(self, modulation: Modulation) -> Complex:
        """The grid of all that is known beforehand, with 0 in the data's places."""
        grid = self._pilots.reshape(self.symbols, -1).copy()
        grid[0] = self.preambles[modulation]
        return grid

    def modulate(self, data: Complex, modulation: Modulation) -> Complex:
        """The samples, (n,), of a frame with these symbols in the data's places."""
        w, grid = self.waveform, self.pilots(modulation)
        grid.ravel()[self.data_places] = data
        spectra = np.zeros((self.symbols, w.fft_size), np.complex64)
        spectra[:, self.bins] = grid * (TRANSMIT_RMS / math.sqrt(len(self.bins)))
        bodies = scipy.fft.ifft(spectra, norm="forward")
        spectrum = scipy.fft.fft(np.hstack([bodies[:, -w.prefix_samples :], bodies]).ravel())
        # The steps between symbols would splatter past the width that the band's guard has checked.
        spectrum[np.abs(scipy.fft.fftfreq(self.samples, 1 / w.sample_rate_hz)) >= w.bandwidth_hz / 2] = 0
        parts = scipy.fft.ifft(spectrum).view(np.float32)
        return np.asarray(np.clip(parts, -1, 1)).view(np.complex64)
