"""The cyclic transmit buffer of a real front end, and the way back from a capture to its tones.

The buffer is one OFDM symbol, four times over, with its subcarriers moved up by a quarter of their spacing.
Of every four bins of the buffer's spectrum, the first can then hold the DC offset, the second holds a tone,
the third only noise, and the fourth the IQ images. Being cyclic, it needs no prefix.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.errors import InputError
from hil.sensing.ofdm import TRANSMIT_RMS
from hil.sensing.settings import WaveformSettings

SYMBOLS_IN_BUFFER = 4
# Buffers are averaged in blocks up to this long, which leaves ±1 kHz of Doppler within 1 dB.
BLOCK_LIMIT_S = 0.25e-3
MIN_BLOCKS = 16
# Calibrations depend on which transmitter has which tone, so the draw never changes.
_LAYOUT_SEED = 1
_PHASE_DRAWS = 32


@dataclass(frozen=True)
class Tones:
    """A capture as the channel's response, block by block."""

    response: Complex  # (blocks, tx, rx, tones); 1 is a path with no loss from full scale to full scale
    noise_power: Real  # (blocks,), in the empty bins, on the same scale


class Comb:
    """The tones of each transmitter, the `buffer` that carries them, and a capture's division into blocks."""

    def __init__(self, waveform: WaveformSettings, transmitters: int) -> None:
        rng = np.random.default_rng(_LAYOUT_SEED)
        tones = waveform.subcarriers // transmitters
        if not tones:
            raise InputError(
                f"waveform.subcarriers = {waveform.subcarriers}: "
                f"each of the {transmitters} transmitters needs subcarriers of its own"
            )
        # Each run of neighbouring subcarriers is dealt out in a new order. With a regular comb, a shift
        # of the capture by part of a symbol would look the same as a phase step between transmitters.
        dealt = rng.permuted(np.arange(tones * transmitters).reshape(tones, transmitters), axis=1)
        self._bins = SYMBOLS_IN_BUFFER * (dealt.T - tones * transmitters // 2) + 1

        self.sample_rate_hz = waveform.sample_rate_hz
        self.buffer_samples = SYMBOLS_IN_BUFFER * waveform.fft_size
        self.symbol_s = 1 / waveform.subcarrier_spacing_hz
        buffer_s = SYMBOLS_IN_BUFFER * self.symbol_s
        self._buffers_in_block = max(1, int(min(BLOCK_LIMIT_S, waveform.burst_s / MIN_BLOCKS) / buffer_s))
        self.block_s = self._buffers_in_block * buffer_s
        self.blocks = max(MIN_BLOCKS, round(waveform.burst_s / self.block_s))
        self.capture_samples = self.blocks * self._buffers_in_block * self.buffer_samples
        self.frequencies_hz: Real = self._bins / buffer_s  # (tx, tones), from the carrier
        self.times_s: Real = (np.arange(self.blocks) - (self.blocks - 1) / 2) * self.block_s

        # Random phases, unlike a chirp's, spread the leakage's phase noise evenly over range.
        draws = (
            TRANSMIT_RMS / np.sqrt(tones) * np.exp(2j * np.pi * rng.random((_PHASE_DRAWS, *self._bins.shape)))
        )
        peaks = np.array([np.abs(self._modulate(draw)).max(axis=1) for draw in draws])
        self.symbols: Complex = draws[peaks.argmin(axis=0), np.arange(transmitters)]  # (tx, tones)
        self.buffer: Complex = self._modulate(self.symbols)  # (tx, buffer_samples)

    @property
    def burst_s(self) -> float:
        return self.blocks * self.block_s

    def carrying(self, symbols: Complex) -> Self:
        """The same comb with other phases on its tones."""
        other = copy.copy(self)
        other.symbols, other.buffer = symbols, self._modulate(symbols)
        return other

    def demodulate(self, samples: Complex) -> Tones:
        """The tones in a capture, (rx, capture_samples), which may start anywhere in the buffer."""
        buffers = np.asarray(samples, np.complex64).reshape(
            len(samples), self.blocks, self._buffers_in_block, self.buffer_samples
        )
        spectra = scipy.fft.fft(buffers.sum(axis=2), norm="forward", overwrite_x=True)
        scale = 1 / (self.symbols * self._buffers_in_block)
        empty = spectra[:, :, self._bins.ravel() + 1]
        return Tones(
            np.ascontiguousarray(spectra[:, :, self._bins].transpose(1, 2, 0, 3)) * scale[:, None],
            np.mean(empty.real**2 + empty.imag**2, axis=(0, 2)) * abs(scale[0, 0]) ** 2,
        )

    def shifted(self, response: Complex, steps: NDArray[np.int_]) -> Complex:
        """How `response` (..., tx, rx, tones) reads when moved up by so many subcarriers: (steps, ...)."""
        places = (self._bins - self._bins.min()) // SYMBOLS_IN_BUFFER
        # One place more than there are subcarriers stands for all that lie outside the band.
        spectrum = np.zeros((*response.shape[:-3], response.shape[-2], places.size + 1), complex)
        spectrum[..., places] = (response * self.symbols[:, None]).swapaxes(-3, -2)
        sources = np.clip(places - steps[:, None, None], -1, places.size)
        return np.asarray(np.moveaxis(spectrum[..., sources], (-3, -4), (0, -2)) / self.symbols[:, None])

    def _modulate(self, symbols: Complex) -> Complex:
        spectrum = np.zeros((len(symbols), self.buffer_samples), complex)
        spectrum[np.arange(len(symbols))[:, None], self._bins] = symbols
        return np.fft.ifft(spectrum, norm="forward")
