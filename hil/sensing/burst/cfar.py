"""The threshold for a set number of false alarms, and the noise level that it is applied to."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, gammaln  # scipy.stats would add 0.3 s to each start

from firmware_bridge.arrays import Complex, Real


def peak_threshold(false_alarms: float, channels: int, extents: tuple[float, float]) -> float:
    """The level that `false_alarms` peaks of a map of unit noise, summed over `channels`, pass on average.

    Counting cells would be off by a factor of several, since peaks lie between them. This is the expected
    Euler characteristic of a χ² field. An extent is an axis's length times the RMS width of its spectrum.
    """

    def excess(level: float) -> float:
        density = np.exp((channels - 1) * np.log(level) - level - gammaln(channels))
        edges = sum(extents) * density * np.sqrt(level / np.pi)
        inside = extents[0] * extents[1] * density * (2 * level - 2 * channels + 1) / (2 * np.pi)
        return float(gammaincc(channels, level) + edges + inside - false_alarms)

    lowest = channels + np.sqrt(channels)
    return float(brentq(excess, lowest, 50 * channels + 100) if excess(lowest) > 0 else lowest)


def noise_levels(reference: Complex, signatures: Complex) -> Real:
    """The noise at each Doppler, from the ranges beyond the gate, where it stands out from the mean of 1."""
    cells = signatures.conj().T.astype(np.complex64) @ reference.astype(np.complex64)
    count = cells.shape[1]
    local = np.vecdot(cells, cells).real.astype(float) / count
    return np.where(local > 1 + 3 / np.sqrt(count), local, 1.0)
