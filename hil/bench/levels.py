"""The radar equation for a real front end: leakage, noise and echo, as [channel] and [target] assume them."""

import math
from dataclasses import dataclass

from scipy.constants import Boltzmann

from hil.config import Config
from hil.sensing.ofdm import TRANSMIT_RMS

_NOISE_TEMPERATURE_K = 290
# What cancelling the leakage and its phase noise costs an echo.
_CANCELLATION_LOSS_DB = 1.5
# The share of the leakage's phase noise that falls on the tones.
_PHASE_NOISE_LEFT = 0.25
_PHASE_NOISE_CARRIER_HZ = 2.4e9  # at which channel.hardware.phase_noise_rad is given
_SIDEBAND_DB = {"phase": -3.9, "on-off": -9.9}


@dataclass(frozen=True)
class Levels:
    """At one converter, from all transmitters together."""

    leakage_dbfs: float
    noise_dbfs: float  # what is left after integrating over the burst and the receivers
    echo_at_1_m_dbfs: float

    def echo_dbfs(self, range_m: float) -> float:
        """Of the target on the boresight; with a tag, of both sidebands."""
        return self.echo_at_1_m_dbfs - 4 * db(range_m)


def levels_of(config: Config, burst_s: float) -> Levels:
    w, radio, channel = config.waveform, config.radio, config.channel
    transmitters, receivers = config.channels
    to_dbfs = radio.rx_gain_db - channel.rx_full_scale_dbm
    sent_dbfs = channel.tx_power_dbm + radio.tx_gain_db + db(TRANSMIT_RMS**2 * transmitters) + to_dbfs
    leakage_dbfs = sent_dbfs - channel.hardware.isolation_db

    thermal_dbfs_hz = db(1e3 * Boltzmann * _NOISE_TEMPERATURE_K) + channel.noise_figure_db + to_dbfs
    # Tx and Rx each have a synthesizer.
    jitter = 2 * (channel.hardware.phase_noise_rad * w.carrier_hz / _PHASE_NOISE_CARRIER_HZ) ** 2
    skirt_dbfs_hz = leakage_dbfs + db(_PHASE_NOISE_LEFT * jitter / w.bandwidth_hz)
    noise = sum(10 ** (d / 10) for d in (thermal_dbfs_hz, channel.converter_noise_dbfs_hz, skirt_dbfs_hz))
    noise_dbfs = db(noise / (burst_s * receivers)) + _CANCELLATION_LOSS_DB

    antenna_dbi = channel.boresight_gain_dbi(radio.front_end)
    path_db = 2 * antenna_dbi + db(w.wavelength_m**2 * _cross_section_m2(config) / (4 * math.pi) ** 3)
    return Levels(leakage_dbfs, noise_dbfs, sent_dbfs + path_db)


def _cross_section_m2(config: Config) -> float:
    target = config.target
    if not target.tag_offset_hz:
        return target.rcs_m2
    both_db = _SIDEBAND_DB[target.tag_keying] + db(2) - target.tag_loss_db
    return float((target.tag_rcs_m2 or target.rcs_m2) * 10 ** (both_db / 10))


def db(ratio: float) -> float:
    """Of a ratio of powers, which may be 0."""
    return 10 * math.log10(max(ratio, 1e-300))
