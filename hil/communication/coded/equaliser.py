"""The channel of each resource element, fitted to a frame's pilots.

It may have any paths whose delays lie within the prefix, and may change slowly through the frame.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from firmware_bridge.arrays import Complex, Real
from hil.communication.coded.frame import FrameLayout

# The channel is a polynomial in time, with a degree for each such time. That follows paths 100 Hz apart.
_DEGREE_S = 2.5e-3
_WEAKEST_SHAPE = 1e-3  # of the strongest one's power
# A symbol with this much more power than the usual one is taken to be hit by another transmitter.
_HIT_RATIO = 1.5


@dataclass(frozen=True)
class Equalised:
    symbols: Complex  # (symbols, bins)
    snrs: Real  # of each
    snr: float  # their mean, where no other transmitter interferes


class Equaliser:
    def __init__(self, layout: FrameLayout) -> None:
        w = layout.waveform
        delays = np.linspace(0, w.prefix_samples, 4 * w.prefix_samples + 1)
        shapes, sizes, _ = np.linalg.svd(
            np.exp(-2j * np.pi * np.outer(layout.bins, delays) / w.fft_size), False
        )
        self._by_bin: Complex = shapes[:, sizes**2 > _WEAKEST_SHAPE * sizes[0] ** 2]
        degree = 1 + int(layout.symbols * w.symbol_s / _DEGREE_S)
        self._by_time: Real = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, layout.symbols), degree))[0]

    def equalise(self, received: Complex, pilots: Complex) -> Equalised:
        """Both are (symbols, bins), and `pilots` is 0 where there are data."""
        powers = np.mean(np.abs(received) ** 2, axis=1)
        usual = float(np.percentile(powers, 25)) + 1e-30
        excess = np.where(powers > _HIT_RATIO * usual, powers - usual, 0.0)
        weights = (pilots != 0) / (1 + 10 * excess / usual)[:, None] ** 2
        channel = self._fitted(received * pilots.conj(), weights)
        freedom = max(weights.sum() - self._by_bin.shape[1] * self._by_time.shape[1], 1.0)
        noise = float(np.sum(weights * np.abs(received - channel * pilots) ** 2) / freedom) + 1e-9 * usual
        gains = np.abs(channel) ** 2 + 1e-30
        return Equalised(
            received * channel.conj() / gains, gains / (noise + excess[:, None]), float(gains.mean() / noise)
        )

    def _fitted(self, measured: Complex, weights: Real) -> Complex:
        """Weighted least squares on products of a shape in time and one in frequency."""
        times, bins = self._by_time, self._by_bin
        m, d = times.shape[1], bins.shape[1]
        time_pairs = (times[:, :, None] * times[:, None]).reshape(len(times), -1)
        bin_pairs = (bins.conj()[:, :, None] * bins[:, None]).reshape(len(bins), -1)
        gram = (time_pairs.T @ weights @ bin_pairs).reshape(m, m, d, d).swapaxes(1, 2).reshape(m * d, -1)
        covariance = np.linalg.inv(gram + 1e-5 * np.eye(m * d))
        sizes = covariance @ (times.T @ (weights * measured) @ bins.conj()).ravel()
        return np.asarray(times @ sizes.reshape(m, d) @ bins.T)
