"""A range-Doppler picture for runs whose receiver hands on whole frames, and so makes none."""

import numpy as np
from scipy.constants import speed_of_light

from hil.sensing.echo import Observation, RangeDoppler
from hil.sensing.settings import WaveformSettings

_RANGES, _RATES = 96, 33


def picture_of_frame(observation: Observation, waveform: WaveformSettings) -> RangeDoppler | None:
    """The matched filter's power above the noise, averaged over all pairs of antennas."""
    echo = next((echo for echo in observation.echoes if echo.detected_at is None), None)
    if echo is None or not echo.noise_power > 0:
        return None
    frequencies_hz, columns = np.unique(echo.frequencies_hz, return_inverse=True)
    times_s, rows = np.unique(echo.times_s, return_inverse=True)
    pairs = (echo.samples[:, :, None] * echo.symbols.conj()[:, None, :]).reshape(len(rows), -1)
    grid = np.zeros((pairs.shape[1], len(times_s), len(frequencies_hz)), complex)
    grid[:, rows, columns] = pairs.T

    # Out to the range that the cyclic prefix covers, and over three cells of Doppler either way.
    reach = max(waveform.cyclic_prefix_fraction, 0.125) / waveform.subcarrier_spacing_hz
    ranges_m = np.linspace(0, speed_of_light * reach / 2, _RANGES)
    doppler_hz = min(3 / waveform.symbols, 0.5) / waveform.symbol_s
    rates_m_s = np.linspace(-1, 1, _RATES) * doppler_hz * waveform.wavelength_m / 2
    over_range = np.exp(4j * np.pi / speed_of_light * np.outer(frequencies_hz, ranges_m))
    over_rate = np.exp(4j * np.pi / waveform.wavelength_m * np.outer(rates_m_s, times_s))
    power = np.mean(np.abs(over_rate @ grid @ over_range) ** 2, axis=0) / (len(rows) * echo.noise_power)
    return RangeDoppler(10 * np.log10(np.maximum(power, 1e-6)), ranges_m, rates_m_s)
