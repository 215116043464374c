"""The paper's frequency-domain echo, as it is printed, and the one conversion to the physical convention.

The paper has H = b · ω · a_R · a_Tᴴ, counts elements, subcarriers and symbols from the first, and takes
Doppler as positive when receding. That is a physical echo whose Rx array is mirrored and whose time runs
backwards, so the tracker needs no second model: only other element positions and symbol times.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from hil.communication.modems import FrameModem
from hil.config import Config
from hil.pipeline.hardware import antennas_of, modem_of
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo
from hil.sensing.ofdm import qpsk


def as_physical(antennas: AntennaArray) -> AntennaArray:
    """The array whose physical echo has the paper's steering vectors."""
    tx, rx = antennas.tx_positions_m, antennas.rx_positions_m
    return replace(antennas, tx_positions_m=tx - tx[0], rx_positions_m=rx[0] - rx)


class PaperChannel:
    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        waveform, antennas = config.waveform, antennas_of(config)
        self._rng, self._carrier_hz = rng, waveform.carrier_hz
        subcarriers, symbols = np.array(waveform.sensing_set).T
        self._sensing_count = len(symbols)
        modem = modem_of(config)
        self._modem = (
            modem if isinstance(modem, FrameModem) and config.communication.sense_with_data else None
        )
        if self._modem:
            free = self._modem.layout.elements
            subcarriers, symbols = np.r_[subcarriers, free.subcarriers], np.r_[symbols, free.symbols]
        self._frequencies_hz = subcarriers * waveform.subcarrier_spacing_hz
        self._times_s = symbols * waveform.symbol_s
        # In half wavelengths from the first element: the paper's index vectors.
        self._tx, self._rx = (
            (positions - positions[0])[:, :2] / (waveform.wavelength_m / 2)
            for positions in (antennas.tx_positions_m, antennas.rx_positions_m)
        )
        amplitude = math.sqrt(waveform.wavelength_m**2 * config.target.rcs_m2 / (4 * math.pi) ** 3)
        self._gain_m2 = amplitude * np.exp(1j * rng.uniform(-math.pi, math.pi))
        start_m = math.dist(config.vehicle.position_m, config.target.position_m)
        self._noise_power = (
            amplitude**2 / start_m**4 / len(self._rx) / 10 ** (config.channel.ideal_snr_db / 10)
        )

    def echo(self, position_m: Real, velocity_m_s: Real) -> Echo:
        """For a target with this position and velocity relative to the array, in the array's frame.

        Every call draws the same amount of randomness, so that planners can be compared on equal draws.
        """
        x, y, z = position_m.tolist()
        range_m = math.hypot(x, y, z)
        polar, azimuth = math.acos(z / range_m), math.atan2(y, x)
        delay_s = 2 * range_m / speed_of_light
        doppler_hz = 2 * self._carrier_hz / speed_of_light * float(velocity_m_s @ position_m) / range_m
        a_T, a_R = (_steering(indices, polar, azimuth) for indices in (self._tx, self._rx))
        omega = np.exp(2j * np.pi * (doppler_hz * self._times_s - self._frequencies_hz * delay_s))
        symbols = qpsk(self._rng, (self._sensing_count, len(a_T)))
        if self._modem:  # scrambled bytes are as good as random ones
            packet = self._rng.bytes(self._modem.format.packet_bytes)
            symbols = np.concatenate([symbols, self._modem.symbols(packet)])
        signal = self._gain_m2 / range_m**2 * np.outer(omega * (symbols @ a_T.conj()), a_R)
        noise = self._rng.standard_normal((len(omega), 2 * len(a_R))).view(complex)
        return Echo(
            samples=signal + noise * math.sqrt(self._noise_power / 2),
            symbols=symbols,
            frequencies_hz=self._frequencies_hz,
            times_s=-self._times_s,
            noise_power=self._noise_power,
            known_gain_m2=complex(self._gain_m2) / math.sqrt(len(a_T) * len(a_R)),
        )


def _steering(indices: Real, polar: float, azimuth: float) -> Complex:
    direction = math.sin(polar) * np.array([math.cos(azimuth), math.sin(azimuth)])
    return np.asarray(np.exp(-1j * np.pi * (indices @ direction)) / math.sqrt(len(indices)))
