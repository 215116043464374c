"""How samples relate to power at the ports, and how much noise each receiver has."""

from dataclasses import dataclass

from scipy.constants import speed_of_light

from firmware_bridge.radio.interface import Tuning
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.noise import THERMAL_MW_HZ
from sim_fallback.channel.paths import echo_amplitude, one_way_amplitude
from sim_fallback.channel.settings import ChannelSettings


@dataclass(frozen=True)
class Reference:
    """The conditions that a set SNR refers to."""

    tuning: Tuning
    transmit_rms: float  # of each Tx channel, spread evenly over the tuning's bandwidth
    range_m: float
    rcs_m2: float
    user_range_m: float | None = None  # None: the user is on the target


@dataclass(frozen=True)
class Levels:
    tx_scale: float  # √mW at a Tx port for a full-scale sample, at 0 dB of gain
    rx_scale: float  # the sample for 1 √mW at an Rx port, at 0 dB of gain
    rx_noise_mw_hz: float  # referred to an Rx port
    converter_noise_hz: float  # against full scale
    user_noise_mw_hz: float


def find_levels(settings: ChannelSettings, antennas: Antennas, reference: Reference) -> Levels:
    tuning = reference.tuning
    tx_scale = 10 ** (settings.tx_power_dbm / 20)
    port_mw = (tx_scale * reference.transmit_rms) ** 2 * _power(tuning.tx_gain_db)
    sent_mw_hz = len(antennas.tx_positions_m) * port_mw / tuning.bandwidth_hz
    path = _power(antennas.gain_dbi), reference.range_m, speed_of_light / tuning.carrier_hz

    if settings.snr_db is None:
        rx_noise = THERMAL_MW_HZ * _power(settings.noise_figure_db)
        converter_noise = _power(settings.converter_noise_dbfs_hz)
    else:
        rx_noise = sent_mw_hz * float(echo_amplitude(*path)) ** 2 * reference.rcs_m2 / _power(settings.snr_db)
        converter_noise = 0.0
    if settings.downlink.snr_db is None:
        # A set echo SNR stands for another transmit power, which the user has the good of as well.
        user_noise = rx_noise * _power(settings.downlink.noise_figure_db - settings.noise_figure_db)
    else:
        path = path[0], reference.user_range_m or reference.range_m, path[2]
        user_noise = sent_mw_hz * float(one_way_amplitude(*path)) ** 2 / _power(settings.downlink.snr_db)
    return Levels(tx_scale, 10 ** (-settings.rx_full_scale_dbm / 20), rx_noise, converter_noise, user_noise)


def _power(level_db: float) -> float:
    return 10 ** (level_db / 10)
