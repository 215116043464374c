"""The AD9361's programmable filters, and the order in which they and the sample rate may be set.

pyadi-iio's own filter leaves the transmitter 6 dB low at 20 MS/s or less, so we load ours. Its gain is 1 at
every rate, which the power guard relies on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.radio.connection import device_errors
from firmware_bridge.radio.controls import Control

SYNTHESIZER_STEP_HZ = 5  # the LOs and the sample clock land within a few hertz of what is asked
# The ratio and the most taps that the chip's clocks allow, up to each rate.
_SHAPES = ((20e6, 4, 128), (40e6, 2, 128), (160e6 / 3, 2, 96), (np.inf, 2, 64))
_KAISER_BETA = 6.0  # flat to 0.44 of the sample rate, and 60 dB down from 0.56
_UNITY = 2**15
# The chip cannot go below the first without a filter, and the second suits it with or without any.
_LEAST_UNFILTERED_HZ, _SAFE_HZ = 25_000_000 // 12, 3_000_000


@dataclass(frozen=True)
class Fir:
    ratio: int  # of interpolation and of decimation
    size: int

    @classmethod
    def for_rate(cls, rate_hz: float) -> "Fir":
        return next(cls(ratio, size) for top_hz, ratio, size in _SHAPES if rate_hz <= top_hz)

    @property
    def name(self) -> str:
        """For a calibration, which holds for this shape only."""
        return f"Kaiser {_KAISER_BETA:g}, {self.size} taps, ratio {self.ratio}"

    def text(self) -> str:
        """For `filter_fir_config`. The receiver's taps are doubled and its gain halved, for one more bit."""
        places = np.arange(self.size) - (self.size - 1) / 2
        taps = np.sinc(places / self.ratio) * np.kaiser(self.size, _KAISER_BETA)
        taps *= _UNITY / np.abs(np.fft.rfft(taps, 4096)).max()
        rows = (f"{round(self.ratio * tap)},{round(2 * tap)}" for tap in taps.tolist())
        return "\n".join([f"RX 3 GAIN -6 DEC {self.ratio}", f"TX 3 GAIN 0 INT {self.ratio}", *rows, "", ""])

    def controls(self, phy: Any) -> list[Control]:
        """All that can be read back. The taps cannot."""
        shape = f"FIR Rx: {self.size},{self.ratio} Tx: {self.size},{self.ratio}"
        return [
            _switch(phy, 1),
            Control(f"{phy.name} filter_fir_config", phy.attrs["filter_fir_config"], shape),
        ]


def rate_control(phy: Any, rate_hz: int) -> Control:
    return Control.of_channel(phy, "voltage0", False, "sampling_frequency", rate_hz, SYNTHESIZER_STEP_HZ)


def set_rate_and_filter(phy: Any, rate_hz: int) -> None:
    """The filter is loaded whatever is there, since another program's may read back just the same."""
    with device_errors(f"loading its filter for a sample rate of {rate_hz} Hz"):
        if int(rate_control(phy, 0).attribute.value) <= _LEAST_UNFILTERED_HZ:
            rate_control(phy, _SAFE_HZ).write()
        _switch(phy, 0).write()
        _check_rate(phy, rate_hz)  # only now, since a filter lowers the limit
        phy.attrs["filter_fir_config"].value = Fir.for_rate(rate_hz).text()
    rate_control(phy, rate_hz if rate_hz > _LEAST_UNFILTERED_HZ else _SAFE_HZ).settle()
    _switch(phy, 1).write()
    rate_control(phy, rate_hz).settle()


def _check_rate(phy: Any, rate_hz: int) -> None:
    """On a Pluto two channels share the data port, and on an FMComms board they do not."""
    allowed = phy.find_channel("voltage0", False).attrs.get("sampling_frequency_available")
    if allowed and rate_hz > (most_hz := int(allowed.value.strip("[] ").split()[-1])):
        raise InputError(
            f"the waveform needs {rate_hz / 1e6:g} MS/s, and this radio allows {most_hz / 1e6:g} MS/s: "
            "lower waveform.subcarriers, waveform.subcarrier_spacing_hz or waveform.oversampling"
        )


def _switch(phy: Any, on: int) -> Control:
    return Control.of_channel(phy, "out", False, "voltage_filter_fir_en", on)
