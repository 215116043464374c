"""Packets to the samples of a data frame, and the ground user's way back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from firmware_bridge.arrays import Complex
from hil.communication.coded import ldpc
from hil.communication.coded.constellations import Modulation, log_ratios_of, symbols_of
from hil.communication.coded.equaliser import Equaliser
from hil.communication.coded.frame import FrameLayout, blocks_within, drawn_bits, symbols_for
from hil.communication.coded.synchronisation import align
from hil.communication.settings import CommunicationSettings
from hil.sensing.settings import WaveformSettings

_FEWEST_SUBCARRIERS = 64  # or the preamble is lost in noise before the data are
_FEWEST_PREFIX_SAMPLES = 6
_FEWEST_PILOTS = 0.03


@dataclass(frozen=True)
class HeardFrame:
    """What the user made of one capture."""

    packets: tuple[bytes, ...]  # not yet checked
    modulation: Modulation
    snr_db: float  # of a resource element
    symbols: Complex  # the data's, equalised
    lo_error_ppm: float


class CodedModem:
    """A frame holds `layout.blocks(modulation)` packets. `receive` takes `heard_samples` samples."""

    def __init__(self, layout: FrameLayout) -> None:
        self.layout, self._equaliser = layout, Equaliser(layout)
        self.heard_samples = layout.samples + layout.symbol_samples
        # A run of equal bytes would otherwise add up to a pulse, which the converter clips.
        self._scrambler = drawn_bits("scrambler", layout.blocks("16qam") * ldpc.DATA_BITS).reshape(
            -1, ldpc.DATA_BITS
        )

    def modulate(self, packets: Sequence[bytes], modulation: Modulation) -> Complex:
        """The samples, (n,), for one transmitter to repeat."""
        bits = np.unpackbits(np.frombuffer(b"".join(packets), np.uint8)).reshape(len(packets), -1)
        coded = ldpc.encode(bits ^ self._scrambler[: len(bits)])
        return self.layout.modulate(symbols_of(coded, modulation), modulation)

    def receive(self, samples: Complex) -> HeardFrame | None:
        """None if the samples hold no frame."""
        if (frame := align(self.layout, samples)) is None:
            return None
        equalised = self._equaliser.equalise(frame.received, frame.pilots)
        places = self.layout.data_places + frame.preamble_at * len(self.layout.bins)
        symbols, snrs = equalised.symbols.take(places, mode="wrap"), equalised.snrs.take(places, mode="wrap")
        bits = ldpc.decode(log_ratios_of(symbols, snrs, frame.modulation).reshape(-1, ldpc.CODE_BITS))
        return HeardFrame(
            tuple(map(bytes, np.packbits(bits ^ self._scrambler[: len(bits)], axis=1))),
            frame.modulation,
            10 * math.log10(equalised.snr),
            symbols,
            frame.lo_error_ppm,
        )


def qpsk_blocks(waveform: WaveformSettings, settings: CommunicationSettings) -> int:
    """The packets in a QPSK frame. Raises `ValueError`, naming the key, if no frame can be made."""
    if waveform.subcarriers < _FEWEST_SUBCARRIERS:
        raise ValueError(
            f"waveform.subcarriers = {waveform.subcarriers}: "
            f"with communication.data_share, allowed are {_FEWEST_SUBCARRIERS} or more"
        )
    if not _FEWEST_PREFIX_SAMPLES <= waveform.prefix_samples <= waveform.fft_size / 4 + 0.5:
        raise ValueError(
            f"waveform.cyclic_prefix_fraction = {waveform.cyclic_prefix_fraction:g}: with "
            f"communication.data_share, allowed is {_FEWEST_PREFIX_SAMPLES / waveform.fft_size:.2g} to 0.25"
        )
    if settings.pilot_fraction < _FEWEST_PILOTS:
        raise ValueError(
            f"communication.pilot_fraction = {settings.pilot_fraction:g}: "
            f"with communication.data_share, allowed is {_FEWEST_PILOTS} or more"
        )
    blocks = blocks_within(settings.data_share * waveform.burst_s, waveform, settings.pilot_fraction)
    if not blocks:
        least = symbols_for(1, waveform, settings.pilot_fraction) * waveform.symbol_s / waveform.burst_s
        raise ValueError(
            f"communication.data_share = {settings.data_share:g} holds no packet: "
            f"with this waveform, allowed are 0, and {math.ceil(1e3 * least) / 1e3:g} or more"
        )
    return blocks


@lru_cache(maxsize=4)
def build_coded_modem(waveform: WaveformSettings, settings: CommunicationSettings) -> CodedModem:
    return CodedModem(FrameLayout(waveform, qpsk_blocks(waveform, settings), settings.pilot_fraction))
