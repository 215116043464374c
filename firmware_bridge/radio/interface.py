"""What the testbed asks of a radio, real or emulated."""

from dataclasses import dataclass
from typing import Protocol

from firmware_bridge.arrays import Complex

__all__ = ["Capture", "Radio", "Tuning"]


@dataclass(frozen=True)
class Tuning:
    """All that is set on a radio. Every channel gets the same."""

    carrier_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    tx_gain_db: float
    rx_gain_db: float


@dataclass(frozen=True)
class Capture:
    """One unbroken run of samples from every receive channel."""

    samples: Complex  # (rx, n); ±1 is the converter's full scale in I and in Q
    start_s: float  # the time of the first sample, on the run's clock
    faults: tuple[str, ...] = ()  # "short", "stale" or "clipped"; a capture with any is not to be used


class Radio(Protocol):
    """A transceiver, real or emulated. Methods raise `RunError` when the device fails or refuses."""

    @property
    def serial(self) -> str:
        """Names the unit, so that a calibration can be tied to it."""

    def tune(self, tuning: Tuning) -> None:
        """Applies the settings and checks that they took."""

    def transmit(self, samples: Complex) -> None:
        """Repeats `samples` (tx, n) until the next call or `close`. ±1 is full scale in I and in Q."""

    def capture(self, count: int, now_s: float) -> Capture:
        """Receives `count` samples a channel. `now_s` is the run's clock at the call."""

    def close(self) -> None:
        """Turns the transmitter off and lets go of the device. It may be called twice.

        It must do so even if another process turned the transmitter on: after a crash, a new process opens
        the radio only to close it. It raises an error if it cannot confirm that the transmitter is off.
        """
