"""A user's radio, behind the same guards as the built-in driver."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.interface import Capture, Radio, Tuning
from firmware_bridge.radio.settings import RadioSettings
from hil.pipeline.user_code import ANY_FAILURE, described, load_function

SIGNATURE = "build(settings, may_transmit)"


class CustomRadio:
    """It turns any error into a `RunError`, so that the run reconnects or shuts the radio off."""

    def __init__(self, settings: RadioSettings, receivers: int, may_transmit: bool) -> None:
        build = load_function("radio", settings.custom_file or "", SIGNATURE)
        self._receivers, self._may_transmit = receivers, may_transmit
        with _guarded("open"):
            self._radio: Radio = build(settings, may_transmit)
        try:
            with _guarded("tell its serial"):
                self.serial = str(self._radio.serial)
        except RunError:
            self.abandon()
            raise

    def tune(self, tuning: Tuning) -> None:
        with _guarded("tune"):
            self._radio.tune(tuning)

    def transmit(self, samples: Complex) -> None:
        if not self._may_transmit:
            raise InputError("this radio may only receive: add --transmit to let it radiate")
        with _guarded("transmit"):
            self._radio.transmit(samples)

    def capture(self, count: int, now_s: float) -> Capture:
        with _guarded("capture"):
            capture = self._radio.capture(count, now_s)
            samples = np.ascontiguousarray(capture.samples, np.complex64)
            if samples.ndim != 2 or len(samples) != self._receivers or samples.shape[1] > count:
                raise ValueError(f"it gave the shape {samples.shape} instead of {(self._receivers, count)}")
            if not -1 < capture.start_s - now_s < 60:
                raise ValueError(f"start_s is {capture.start_s}, which is not on the clock of now_s, {now_s}")
            faults = {*capture.faults, *["short"] * (samples.shape[1] < count)}
            return replace(capture, samples=samples, faults=tuple(sorted(faults)))

    def verify(self) -> None:
        """The protocol has no question for an idle radio, so a lost link shows at the next capture."""

    def close(self) -> None:
        with _guarded("turn its transmitter off, so cut its power"):
            self._radio.close()

    def abandon(self) -> None:
        """Lets go of a radio whose link has failed."""
        with suppress(RunError):
            self.close()


@contextmanager
def _guarded(doing: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except ANY_FAILURE as error:
        raise RunError(f"the radio could not {doing}: {described(error)}") from error
