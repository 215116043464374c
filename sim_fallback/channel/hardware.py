"""One emulated unit: what can be set on it, and the errors that it was made with."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from sim_fallback.channel.settings import HardwareSettings, amplitude_of
from sim_fallback.channel.tones import Emission, turned

FULL_SCALE_CODE = 2048
CHANNELS_PER_CHIP = 2
# The Rx gains at which the Rx2-to-Rx1 phase steps, and each step's share of the largest.
_PHASE_STEPS = {20: 0.2, 35: -0.2, 50: 1.0, 60: 0.2}
_DRIFT_PERIODS_S = (300.0, 900.0)

FLAWLESS = HardwareSettings(
    capture_offset=False,
    isolation_db=300,
    isolation_spread_db=0,
    gain_error_db=0,
    phase_error_rad=0,
    delay_error_s=0,
    gain_phase_step_rad=0,
    chip_phase_at_retune=False,
    dc_offset_dbfs=-300,
    lo_leakage_dbfs=-300,
    image_rejection_db=300,
    phase_noise_rad=0,
    quantise=False,
    usb_throughput_mib_s=0,
)


@dataclass(frozen=True)
class Filter:
    """What a chip does to its channels one way: a gain, and a FIR filter at `ratio` times the rate."""

    gain: float = 1.0
    taps: tuple[float, ...] = (1.0,)
    ratio: int = 1

    def response(self, cycles_per_sample: Real) -> Complex:
        """Without the filter's delay, which no capture shows."""
        return np.asarray(np.interp(cycles_per_sample, *self._table), np.complex64)

    @cached_property
    def _table(self) -> tuple[Real, Complex]:
        cycles, places = np.linspace(-0.5, 0.5, 1025), np.arange(len(self.taps)) - (len(self.taps) - 1) / 2
        return cycles, np.asarray(self.gain * turned(-np.outer(cycles / self.ratio, places)) @ self.taps)


@dataclass(frozen=True)
class RadioState:
    """All that is set on the emulated radio. An AD9361 chip has two channels each way."""

    sample_rate_hz: float
    tx_lo_hz: tuple[float | None, ...]  # one a chip; None while it is powered down
    rx_lo_hz: tuple[float, ...]  # one a chip
    tx_gains_db: tuple[float, ...]  # one a channel
    rx_gains_db: tuple[float, ...]  # one a channel
    # One a chip, or none for a flat response.
    tx_filters: tuple[Filter, ...] = ()
    rx_filters: tuple[Filter, ...] = ()


def quantise(samples: Complex) -> None:
    """Rounds I and Q to 12 bits in place, and clips them at full scale."""
    parts = samples.view(np.float32)
    parts *= FULL_SCALE_CODE
    np.rint(parts, out=parts)
    np.clip(parts, -FULL_SCALE_CODE, FULL_SCALE_CODE - 1, out=parts)
    parts /= FULL_SCALE_CODE


class Channels:
    """The errors of all Tx channels, or of all Rx channels."""

    def __init__(
        self, count: int, settings: HardwareSettings, dc_dbfs: float, rng: np.random.Generator
    ) -> None:
        gains, phases, delays = rng.standard_normal((3, count))
        image_phases, dc_phases = turned(rng.random((2, count)))
        self.gains: Complex = 10 ** (gains * settings.gain_error_db / 20) * np.exp(
            1j * phases * settings.phase_error_rad
        )
        self._delays_s = delays * settings.delay_error_s
        self._images = image_phases * amplitude_of(-settings.image_rejection_db)
        self._offsets = dc_phases * amplitude_of(dc_dbfs)

    def response(self, frequencies_hz: Real) -> Complex:
        """Each channel's error, (channels, frequencies), at these distances from its LO."""
        if not self._delays_s.any():
            return np.broadcast_to(
                self.gains.astype(np.complex64)[:, None], (len(self.gains), len(frequencies_hz))
            )
        return self.gains.astype(np.complex64)[:, None] * turned(-np.outer(self._delays_s, frequencies_hz))

    def mix(self, samples: Complex) -> None:
        """Adds, in place, what a quadrature mixer does: an image, and a constant."""
        for row, image, offset in zip(samples, self._images, self._offsets, strict=True):
            if image:
                row += image * row.conj()
            if offset:
                row += offset


class Unit:
    """The errors that stay with a radio from run to run."""

    def __init__(self, settings: HardwareSettings, transmitters: int, receivers: int, seed: int) -> None:
        rng = np.random.default_rng([seed, *b"unit"])
        self._settings = settings
        self.tx = Channels(transmitters, settings, settings.lo_leakage_dbfs, rng)
        self.rx = Channels(receivers, settings, settings.dc_offset_dbfs, rng)
        pairs = receivers, transmitters
        spreads = 10 ** (rng.standard_normal(pairs) * settings.isolation_spread_db / 20)
        self._couplings = amplitude_of(-settings.isolation_db) * spreads * turned(rng.random(pairs))
        scatter_m = min(settings.leakage_path_m / 3, 0.1)
        self._leakage_paths_m = settings.leakage_path_m + scatter_m * rng.uniform(-1, 1, pairs)
        drift_rng = np.random.default_rng([seed, *b"drift"])
        self._drift_hz = 1 / drift_rng.uniform(*_DRIFT_PERIODS_S, transmitters + receivers)
        self._drift_starts = drift_rng.random(transmitters + receivers)

    def leakage(self, emission: Emission) -> Complex:
        """What each Tx of the emission leaks into each Rx, (rx, tx, period)."""
        turns_per_m = -(emission.carrier_hz + emission.frequencies_hz) / speed_of_light
        paths = turned(self._leakage_paths_m[:, emission.channels, None] * turns_per_m)
        return np.asarray(self._couplings[:, emission.channels, None] * paths * emission.spectrum)

    def drifts(self, time_s: float) -> tuple[Complex, Complex]:
        """How far each Tx channel, and each Rx channel, has turned since a calibration."""
        swings = math.sqrt(2) * np.sin(math.tau * (self._drift_hz * time_s + self._drift_starts))
        tx, rx = np.split(np.exp(1j * self._settings.phase_drift_rad * swings), [len(self.tx.gains)])
        return tx, rx

    def rx_gains(self, gains_db: tuple[float, ...]) -> Complex:
        """The complex gain of each Rx channel's amplifiers at these settings."""
        gains = np.array([amplitude_of(gain_db) for gain_db in gains_db], np.complex128)
        for channel in range(1, len(gains), CHANNELS_PER_CHIP):
            steps = math.fsum(share for at_db, share in _PHASE_STEPS.items() if gains_db[channel] >= at_db)
            gains[channel] *= np.exp(1j * steps * self._settings.gain_phase_step_rad)
        return gains
