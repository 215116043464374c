"""What a calibration holds, and the set-up that it is good for."""

from dataclasses import dataclass, field, fields

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.sensing.in_flight.result import FlightCalibration

__all__ = ["Calibration"]

_PASSBAND_ORDER = 4
# In nepers and radians. A leakage that is rougher than this is several paths, and no measure of the filters.
_PASSBAND_ROUGHNESS = 0.1


def passband(static: Complex, frequencies_hz: Real) -> Complex:
    """How the radio's filters bend every path, (tx, 1, tones), as the aligned leakage shows it.

    A channel's own gain and slope are left out, since those of the leakage are not those of an echo.
    """
    terms = np.polynomial.legendre.legvander(frequencies_hz / np.abs(frequencies_hz).max(), _PASSBAND_ORDER)
    logs = np.log(static * static.mean(axis=2, keepdims=True).conj() + 1e-300).mT
    coefficients = np.linalg.pinv(terms) @ logs
    if np.std(logs - terms @ coefficients) > _PASSBAND_ROUGHNESS:
        return np.ones_like(static[:, :1])
    return np.asarray(np.exp(terms[:, None, :, 2:] @ coefficients.mean(axis=(0, 2))[2:]))


@dataclass(frozen=True)
class RadioSetup:
    """All that a calibration depends on, besides the unit and its cables."""

    front_end: str
    carrier_hz: float
    sample_rate_hz: float
    subcarriers: int
    subcarrier_spacing_hz: float
    tx_gain_db: float
    rx_gain_db: float

    def differences(self, now: "RadioSetup") -> list[str]:
        """A phrase for each value that `now` has otherwise."""
        pairs = [(f.name, getattr(self, f.name), getattr(now, f.name)) for f in fields(self)]
        return [f"{name} was {old} and is now {new}" for name, old, new in pairs if old != new]


@dataclass(frozen=True)
class Calibration:
    """One radio's leakage, and the gain and delay of each channel, which is a pair of a Tx and an Rx.

    Delays count from the aligned leakage. It holds only for the unit `serial`, at the settings `setup`.
    """

    serial: str
    setup: RadioSetup
    gains: Complex  # (tx, rx), with an RMS of 1
    delays_s: Real  # (tx, rx)
    background: Complex  # (tx, rx, tones): the leakage and the static scene, as measured
    flight: FlightCalibration | None = None  # from a calibration flight: the errors that vary with direction
    radio_state: dict[str, str] = field(default_factory=dict)  # a real radio's filter, loops and firmware

    def response(self, frequencies_hz: Real) -> Complex:
        """What the channels do, (tx, rx, tones), to an echo on the tones (tx, tones)."""
        turns = self.delays_s[:, :, None] * frequencies_hz[:, None]
        own = self.gains[:, :, None] * np.exp(-2j * np.pi * turns)
        return np.asarray(own * passband(self.background, frequencies_hz))
