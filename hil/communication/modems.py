"""Packets onto the sensing signal, and the ground user's way back from samples to a packet."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from hil.communication.detector import Heard, decide
from hil.communication.layout import Elements, NoRoomError, lay_out
from hil.communication.packets import PacketFormat
from hil.communication.settings import CommunicationSettings
from hil.sensing.burst.comb import Comb
from hil.sensing.echo import Echo
from hil.sensing.ofdm import SensingFrame
from hil.sensing.settings import WaveformSettings

__all__ = ["Modem"]

# Repeats of the comb's symbol that the user averages. Over more, the error of its sample clock would show.
SYMBOLS_HEARD = 64
_LARGEST_LO_ERROR = 100e-6
_FASTEST_M_S = 100.0
_POINTS_IN_CELL = 8
_DEALING_SEED = 4


class FrameModem:
    """For the `ideal` front end. The user's samples start with the frame, and its LO has no error."""

    def __init__(
        self, waveform: WaveformSettings, settings: CommunicationSettings, transmitters: int
    ) -> None:
        sensing = set(waveform.sensing_set)
        free = [place for place in np.ndindex(waveform.subcarriers, waveform.symbols) if place not in sensing]
        runs = np.tile(np.arange(transmitters), (len(free) // transmitters + 1, 1))
        senders = np.random.default_rng(_DEALING_SEED).permuted(runs, axis=1).ravel()[: len(free)]
        subcarriers, symbols = np.array(free, int).reshape(-1, 2).T
        self.layout = lay_out(
            Elements(subcarriers, symbols, senders),
            np.zeros(len(free), complex),
            settings.pilot_fraction,
            fewest_pilots=max(4, math.ceil(8 / transmitters)),
        )
        self.format = PacketFormat(self.layout.packet_bytes)
        self.heard_samples = waveform.frame_samples
        self._frame = SensingFrame(waveform, list(zip(subcarriers, symbols, strict=True)))
        # One transmitter puts as much power on a free element as all of them do on a sensing element.
        self._weights = math.sqrt(transmitters) * np.eye(transmitters)[senders]
        self._most_turns_a_symbol = _FASTEST_M_S / waveform.wavelength_m * waveform.symbol_s

    def symbols(self, packet: bytes) -> Complex:
        """What the free elements carry, (elements, tx)."""
        return np.asarray(self.layout.symbols_of(packet)[:, None] * self._weights)

    def modulate(self, packet: bytes, sensing_samples: Complex) -> Complex:
        """The samples to send, (tx, n), in place of those for sensing alone."""
        return sensing_samples + self._frame.modulate(self.symbols(packet))

    def widened(self, echo: Echo, samples: Complex, packet: bytes) -> Echo:
        """`echo`, with the free elements of the capture that it came from."""
        more = self._frame.demodulate(samples, self.symbols(packet))
        return replace(
            echo,
            samples=np.concatenate([echo.samples, more.samples]),
            symbols=np.concatenate([echo.symbols, more.symbols]),
            frequencies_hz=np.concatenate([echo.frequencies_hz, more.frequencies_hz]),
            times_s=np.concatenate([echo.times_s, more.times_s]),
        )

    def receive(self, samples: Complex) -> Heard:
        """The packet in the user's samples, (heard_samples,)."""
        reading = self._frame.demodulate(samples[None], self.layout.pilots[:, None]).samples[:, 0]
        return decide(self.layout, [reading], self._most_turns_a_symbol)


class CombModem:
    """For the real front ends. The sensing tones stay as they are, and so serve as pilots as well."""

    def __init__(
        self, waveform: WaveformSettings, settings: CommunicationSettings, transmitters: int
    ) -> None:
        self._comb = comb = Comb(waveform, transmitters)
        places = comb.frequencies_hz.ravel() / waveform.subcarrier_spacing_hz
        self._bins = np.floor(places).astype(int)
        self._between_bins = float(places[0] % 1)
        subcarriers = self._bins + waveform.subcarriers // 2
        senders = np.repeat(np.arange(transmitters), len(places) // transmitters)
        sensing = np.isin(subcarriers, [subcarrier for subcarrier, _ in waveform.sensing_set])
        self.layout = lay_out(
            Elements(subcarriers, np.zeros_like(senders), senders),
            np.where(sensing, np.exp(1j * np.angle(comb.symbols.ravel())), 0),
            settings.pilot_fraction,
            fewest_pilots=max(2, math.ceil(4 / transmitters)),
        )
        self.format = PacketFormat(self.layout.packet_bytes)
        self.heard_samples = SYMBOLS_HEARD * waveform.fft_size
        self._fft_size = waveform.fft_size
        reach = round(_LARGEST_LO_ERROR * waveform.carrier_hz / waveform.subcarrier_spacing_hz)
        reach = min(reach, (waveform.fft_size - waveform.subcarriers) // 2)
        self._shifts = range(-reach, reach + 1)

    def comb(self, packet: bytes) -> Comb:
        """The comb that carries `packet`. Its tones keep their places and levels, so a calibration holds."""
        plain = self._comb.symbols
        return self._comb.carrying(np.abs(plain) * self.layout.symbols_of(packet).reshape(plain.shape))

    def modulate(self, packet: bytes, sensing_samples: Complex) -> Complex:
        """The samples to send, (tx, n), in place of those for sensing alone."""
        return self.comb(packet).buffer

    def receive(self, samples: Complex) -> Heard:
        """The packet in the user's samples, (heard_samples,), from any moment and with any LO error."""
        repeats = samples.reshape(-1, self._fft_size)
        # The turn from one repeat to the next gives the LO's error, but for a whole number of subcarriers.
        spectra = np.fft.fft(repeats, _POINTS_IN_CELL * len(repeats), axis=0)
        turn = np.argmax(np.sum(np.abs(spectra) ** 2, axis=1)) / len(spectra)
        turn -= round(turn - self._between_bins)
        symbol = np.fft.fft(
            spectra[round(turn * len(spectra)) % len(spectra)]
            * np.exp(-2j * np.pi * turn * np.arange(self._fft_size) / self._fft_size)
        )
        return decide(self.layout, [symbol.take(self._bins + shift, mode="wrap") for shift in self._shifts])


Modem = FrameModem | CombModem
"""The modem of a config. `receive` takes `heard_samples` samples, and gives a packet and its SNR."""


@lru_cache(maxsize=4)
def build_modem(
    waveform: WaveformSettings, settings: CommunicationSettings, front_end: FrontEndName, transmitters: int
) -> Modem | None:
    """None without uncoded data. Raises `ValueError`, naming the key, for what the front end cannot do."""
    kind, symbols = (CombModem, 1) if FRONT_ENDS[front_end].long_bursts else (FrameModem, waveform.symbols)
    if kind is CombModem:
        _check_comb(waveform, settings, front_end)
    if settings.data_share:  # the coded link has a modem of its own
        return None
    sensing = sum(symbol < symbols for _, symbol in waveform.sensing_set)
    if sensing == waveform.subcarriers * symbols and settings.payload_file is None:
        return None
    try:
        return kind(waveform, settings, transmitters)
    except NoRoomError as error:
        if settings.payload_file is not None:
            raise ValueError(
                f"communication.payload_file is set, but {error}: "
                "free more, as with waveform.sensing_subcarrier_step = 4"
            ) from error
        if kind is FrameModem:
            return None  # the few free elements stay empty
        key = "sensing_elements" if waveform.sensing_elements else "sensing_subcarrier_step"
        raise ValueError(
            f"waveform.{key} is set, but {error}: {front_end} allows all subcarriers for sensing, or a packet"
        ) from error


def check_data_fit(
    waveform: WaveformSettings, settings: CommunicationSettings, front_end: FrontEndName, transmitters: int
) -> None:
    """Raises `ValueError`, naming the key, if the front end cannot carry the data as the config asks."""
    build_modem(waveform, settings, front_end, transmitters)


def _check_comb(waveform: WaveformSettings, settings: CommunicationSettings, front_end: str) -> None:
    if waveform.sensing_symbol_step != 1:
        raise ValueError(
            f"waveform.sensing_symbol_step = {waveform.sensing_symbol_step}: {front_end} repeats one symbol, "
            "so only 1 is allowed; waveform.sensing_subcarrier_step makes room for data"
        )
    for subcarrier, symbol in waveform.sensing_elements:
        if symbol:
            raise ValueError(
                f"waveform.sensing_elements has [{subcarrier}, {symbol}]: "
                f"{front_end} repeats one symbol, so only symbol 0 is allowed"
            )
    if settings.sense_with_data is False:
        raise ValueError(
            f"communication.sense_with_data = false: {front_end} is calibrated on all its tones "
            "and senses with all, so only true is allowed"
        )
