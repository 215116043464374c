"""The array, the tuning, the modem and the stand that a config describes."""

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.front_ends import FRONT_ENDS
from firmware_bridge.radio.interface import Tuning
from hil.communication.coded.modem import CodedModem, build_coded_modem
from hil.communication.modems import Modem, build_modem
from hil.config import Config
from hil.geometry import frames, se3
from hil.sensing.array import AntennaArray, build_array
from hil.sensing.sounding import Sounding

PATCH_DBI = 6.0


def antennas_of(config: Config) -> AntennaArray:
    """The array that [array] describes, with the front end's shape where it names none."""
    return build_array(config.array, FRONT_ENDS[config.radio.front_end], config.waveform.wavelength_m)


def start_pose_of(config: Config) -> Real:
    """`T_world_body` in [vehicle]: a fixed sensor's stand, or where the emulated vehicle starts."""
    return se3.pose(frames.R_world_level(config.vehicle.heading_rad), np.array(config.vehicle.position_m))


def modem_of(config: Config) -> Modem | None:
    """For uncoded data. None if the waveform leaves no room for any."""
    return build_modem(config.waveform, config.communication, config.radio.front_end, config.channels[0])


def coded_modem_of(config: Config) -> CodedModem:
    """For a config with `communication.data_share`."""
    return build_coded_modem(config.waveform, config.communication)


def array_gain_dbi(config: Config) -> float:
    """What the planner takes an element's gain for."""
    given_dbi = config.planner.array_gain_dbi
    return PATCH_DBI * config.radio.long_bursts if given_dbi is None else given_dbi


def tuning_of(config: Config) -> Tuning:
    """What [waveform] and [radio] set on a radio."""
    w, radio = config.waveform, config.radio
    return Tuning(w.carrier_hz, w.sample_rate_hz, w.bandwidth_hz, radio.tx_gain_db, radio.rx_gain_db)


def sounding_of(config: Config) -> Sounding:
    """What the radio sends to sense with: frames, or the comb of a long burst."""
    return Sounding(config.sensing_waveform, antennas_of(config), config.radio.front_end, config.run.seed)
