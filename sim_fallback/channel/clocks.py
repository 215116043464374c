"""A signal as another radio's clock samples it."""

import numpy as np
from scipy import fft, ndimage

from firmware_bridge.arrays import Complex

MARGIN = 64  # samples at each end, which the interpolation spoils


def resampled(samples: Complex, step: float, count: int) -> Complex:
    """`count` values, `step` samples apart, from `MARGIN` on."""
    size = fft.next_fast_len(len(samples))
    spectrum, doubled = fft.fft(samples, size, norm="forward"), np.zeros(2 * size, np.complex64)
    doubled[: size // 2], doubled[size // 2 - size :] = spectrum[: size // 2], spectrum[size // 2 :]
    # A spline is exact enough only for a signal that fills less than half of the band.
    places = 2 * (MARGIN + step * np.arange(count))
    return np.asarray(ndimage.map_coordinates(fft.ifft(doubled, norm="forward"), [places], order=4))
