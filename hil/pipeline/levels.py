"""The radar equation for a real front end: leakage, noise and echo, as [channel] and [target] assume them."""

import math
from dataclasses import dataclass

from scipy.constants import Boltzmann

from hil.config import Config
from hil.sensing.ofdm import TRANSMIT_RMS
from sim_fallback.channel.bodies import mean_rcs_m2

THERMAL_DBM_HZ = 10 * math.log10(1e3 * Boltzmann * 290)
# What cancelling the leakage and its phase noise costs an echo.
_CANCELLATION_LOSS_DB = 1.5
# The share of the leakage's phase noise that falls on the tones, and is not cancelled.
_PHASE_NOISE_LEFT = 0.1
_PHASE_NOISE_CARRIER_HZ = 2.4e9  # at which channel.hardware.phase_noise_rad is given
# What cancelling the airframe costs an echo, and the share of its lines that leaks onto other tones.
# That share grows with the Doppler, which is higher for the blades than for vibration.
AIRFRAME_LOSS_DB = 0.8
_ROTOR_SMEAR, _VIBRATION_SMEAR = 0.008, 0.002
_ROTORS, _ROTOR_DISTANCE_M = 4, 0.32
_SIDEBAND_DB = {"phase": -3.9, "on-off": -9.9}


@dataclass(frozen=True)
class Levels:
    """At one converter, from all transmitters together."""

    leakage_dbfs: float
    noise_dbfs: float  # what is left after integrating over the burst and the receivers
    echo_at_1_m_dbfs: float
    quiet_dbfs: float  # the noise with the motors off
    airframe_dbc: float | None  # its lines against the leakage

    def echo_dbfs(self, range_m: float) -> float:
        """Of the target on the boresight; with a tag, of both sidebands."""
        return self.echo_at_1_m_dbfs - 4 * db(range_m)


def levels_of(config: Config, burst_s: float) -> Levels:
    w, radio, channel = config.waveform, config.radio, config.channel
    transmitters, receivers = config.channels
    to_dbfs = radio.rx_gain_db - channel.rx_full_scale_dbm
    sent_dbfs = channel.tx_power_dbm + radio.tx_gain_db + db(TRANSMIT_RMS**2 * transmitters) + to_dbfs
    leakage_dbfs = sent_dbfs - channel.hardware.isolation_db

    thermal_dbfs_hz = THERMAL_DBM_HZ + channel.noise_figure_db + to_dbfs
    # Tx and Rx each have a synthesizer.
    jitter = 2 * (channel.hardware.phase_noise_rad * w.carrier_hz / _PHASE_NOISE_CARRIER_HZ) ** 2
    skirt_dbfs_hz = leakage_dbfs + db(_PHASE_NOISE_LEFT * jitter / w.bandwidth_hz)
    noise = sum(10 ** (d / 10) for d in (thermal_dbfs_hz, channel.converter_noise_dbfs_hz, skirt_dbfs_hz))
    quiet_dbfs = db(noise / (burst_s * receivers)) + _CANCELLATION_LOSS_DB

    antenna_dbi = channel.boresight_gain_dbi(radio.front_end)
    at_1_m_dbfs = sent_dbfs + 2 * antenna_dbi + db(w.wavelength_m**2 / (4 * math.pi) ** 3)
    echo_dbfs, airframe = at_1_m_dbfs + db(_cross_section_m2(config)), channel.airframe
    if max(airframe.rotor_rcs_dbsm, airframe.vibration_dbc) <= -300:
        return Levels(leakage_dbfs, quiet_dbfs, echo_dbfs, quiet_dbfs, None)
    behind_db = 2 * channel.back_lobe_db if 10 ** (antenna_dbi / 10) > 2 else 0.0
    rotors_dbfs = at_1_m_dbfs + behind_db + airframe.rotor_rcs_dbsm + db(_ROTORS / _ROTOR_DISTANCE_M**4)
    rotors, vibration = 10 ** (rotors_dbfs / 10), 10 ** ((leakage_dbfs + airframe.vibration_dbc) / 10)
    smear = (_ROTOR_SMEAR * rotors + _VIBRATION_SMEAR * vibration) / w.bandwidth_hz
    noise_dbfs = quiet_dbfs + db(1 + smear / noise) + AIRFRAME_LOSS_DB
    return Levels(leakage_dbfs, noise_dbfs, echo_dbfs, quiet_dbfs, db(rotors + vibration) - leakage_dbfs)


def _cross_section_m2(config: Config) -> float:
    target = config.target
    if not target.tag_offset_hz:
        return mean_rcs_m2(target)
    both_db = _SIDEBAND_DB[target.tag_keying] + db(2) - target.tag_loss_db
    rcs_m2 = target.tag_rcs_m2 or target.rcs_m2
    if target.tag_gain_dbi is not None:
        rcs_m2 = 10 ** (target.tag_gain_dbi / 5) * config.waveform.wavelength_m**2 / (4 * math.pi)
    return float(rcs_m2 * 10 ** (both_db / 10))


def db(ratio: float) -> float:
    """Of a ratio of powers, which may be 0."""
    return 10 * math.log10(max(ratio, 1e-300))
