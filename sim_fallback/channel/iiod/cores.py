"""The FPGA's side of a chip: the DAC core with its tone generators, and the ADC core."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from firmware_bridge.arrays import Complex
from sim_fallback.channel.iiod.chip import Chip
from sim_fallback.channel.iiod.tree import (
    Attribute,
    Attributes,
    Channel,
    Device,
    Registers,
    constant,
    decimal,
    refusal,
    stored,
    whole,
)

TONE_PERIOD = 2**16  # the generators' phase has 16 bits


@dataclass
class Correction:
    """Of one I or Q: its own share, that of its partner, and an offset in codes."""

    calibscale: float = 1.0
    calibphase: float = 0.0
    calibbias: int = 0

    def attributes(self, output: bool) -> Attributes:
        share = partial(decimal, low=-2, high=2)
        shares = {key: stored(self, key, share, "{:f}") for key in ("calibscale", "calibphase")}
        return shares | (
            {} if output else {"calibbias": stored(self, "calibbias", partial(whole, low=-2048, high=2047))}
        )


class TddEngine:
    """A Pluto's, from firmware 0.39. While it is enabled and has no pulse, no sample moves either way."""

    def __init__(self) -> None:
        self.enable = 0

    def device(self, name: str) -> Device:
        return Device(name, [], {"enable": stored(self, "enable", partial(whole, high=1))})


class Core:
    """`streams` counts the complex channels that its buffer carries. An FMComms5's second cores have none."""

    def __init__(self, chip: Chip, streams: int, dividers: tuple[int, ...]) -> None:
        self.chip, self.streams = chip, streams
        self.registers = Registers()
        self.divider = 1  # a Pluto has a filter that divides the rate by 8
        self.kernel_buffers = 4
        self.in_use = False
        self._dividers = dividers
        self.corrections = [Correction() for _ in range(2 * len(chip.paths))]

    def corrected(self, pairs: Any) -> Any:
        """`pairs` is (channels, n, 2), with I and Q, of this core's own chip."""
        if all(each == Correction() for each in self.corrections):
            return pairs
        scales, phases, biases = np.array([astuple(each) for each in self.corrections]).T.reshape(3, -1, 1, 2)
        return np.asarray(scales * pairs + phases * pairs[..., ::-1] + biases)

    @property
    def rate_hz(self) -> int:
        return self.chip.sample_rate_hz // self.divider

    def _device(self, name: str, output: bool, sample_format: str, waiting: Attribute) -> Device:
        attributes = {"sampling_frequency": Attribute(lambda: self.rate_hz, self._set_rate)}
        channels = [
            Channel(
                f"voltage{index}", output, dict(attributes), sample_format=sample_format * bool(self.streams)
            )
            for index in range(2 * (self.streams or len(self.chip.paths)))
        ]
        for channel, correction in zip(channels, self.corrections, strict=False):
            channel.attributes |= correction.attributes(output)
        buffer: Attributes = {"data_available": waiting, "length_align_bytes": constant(8)}
        debug = {"direct_reg_access": self.registers.attribute()}
        return Device(name, channels, debug=debug, buffer=buffer if self.streams else {})

    def _set_rate(self, text: str) -> None:
        dividers = {self.chip.sample_rate_hz // divider: divider for divider in self._dividers}
        if whole(text) not in dividers:
            raise refusal()
        self.divider = dividers[whole(text)]


@dataclass
class Tone:
    phase_mdeg: int
    scale: float
    frequency_hz: int = 1_000_000


class DacCore(Core):
    """The FPGA core that plays a buffer, or else its own tones."""

    def __init__(self, chip: Chip, streams: int, dividers: tuple[int, ...], boot_scale: float) -> None:
        super().__init__(chip, streams, dividers)
        self.tones_on = 1
        self.tones = {
            f"TX{channel + 1}_{part}_F{number}": Tone(90_000 * (part == "I"), boot_scale)
            for channel, part, number in product(range(len(chip.paths)), "IQ", (1, 2))
        }

    def device(self, name: str) -> Device:
        device = self._device(name, True, "le:S16/16>>0", constant(0))
        for index, (label, tone) in enumerate(self.tones.items()):
            attributes = {
                "frequency": stored(tone, "frequency_hz", lambda text: whole(text, 0, self.rate_hz / 2)),
                "phase": stored(tone, "phase_mdeg", partial(whole, high=360_000)),
                "raw": stored(self, "tones_on", lambda text: int(bool(whole(text)))),
                "scale": stored(tone, "scale", partial(decimal, low=-1, high=1), "{:f}"),
            }
            device.channels.append(Channel(f"altvoltage{index}", True, attributes, label))
        return device

    @property
    def sounding(self) -> bool:
        return bool(self.tones_on) and any(tone.scale for tone in self.tones.values())

    def tone_samples(self) -> Complex:
        """One period of what the generators give, (channels, TONE_PERIOD)."""
        waves = np.zeros((len(self.tones), TONE_PERIOD))
        for wave, tone in zip(waves, self.tones.values(), strict=True):
            if self.tones_on and tone.scale:
                cycles = round(tone.frequency_hz / self.rate_hz * TONE_PERIOD)
                turns = cycles * np.arange(TONE_PERIOD) / TONE_PERIOD + tone.phase_mdeg / 360_000
                wave[:] = tone.scale * np.sin(2 * np.pi * turns)
        parts = np.clip(waves.reshape(-1, 2, 2, TONE_PERIOD).sum(axis=2), -1, 1)
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])


class AdcCore(Core):
    """The FPGA core that streams the received samples."""

    def __init__(self, chip: Chip, streams: int, dividers: tuple[int, ...]) -> None:
        super().__init__(chip, streams, dividers)
        self.bytes_waiting: Callable[[], int] = lambda: 0

    def device(self, name: str) -> Device:
        return self._device(name, False, "le:S12/16>>0", Attribute(lambda: self.bytes_waiting()))
