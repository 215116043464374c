"""Bits to Gray-coded symbols of unit mean power, and received symbols to the odds of each bit."""

import math
from typing import Literal

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.communication.coded.ldpc import Bits

Modulation = Literal["qpsk", "16qam"]

BITS_IN_SYMBOL: dict[Modulation, int] = {"qpsk": 2, "16qam": 4}
# The SNR of a resource element at which 1 % of the blocks are lost, with the channel estimated.
NEEDED_SNR_DB: dict[Modulation, float] = {"qpsk": 2.0, "16qam": 7.5}
_INNER = 1 / math.sqrt(10)  # the smaller level of 16-QAM


def symbols_of(bits: Bits, modulation: Modulation) -> Complex:
    """The first bit on each axis is its sign. With 16-QAM, the second chooses the outer level."""
    axes = bits.reshape(-1, BITS_IN_SYMBOL[modulation] // 2).astype(float)
    sizes = _INNER * (1 + 2 * axes[:, 1]) if modulation == "16qam" else math.sqrt(0.5)
    return np.asarray((1 - 2 * axes[:, 0]) * sizes).view(complex)


def log_ratios_of(symbols: Complex, snrs: Real, modulation: Modulation) -> Real:
    """ln(P(0) / P(1)) of each bit, from equalised symbols and the SNR of each. 16-QAM uses max-log."""
    axes, weights = symbols.astype(complex).view(float), np.repeat(snrs, 2)
    if modulation == "qpsk":
        return np.asarray(2 * math.sqrt(2) * weights * axes)
    inside = 2 * _INNER - np.abs(axes)
    signs = axes - np.sign(axes) * np.minimum(inside, 0)
    return np.asarray((4 * _INNER * weights[:, None] * np.stack([signs, inside], axis=1)).ravel())
