"""A radio of your own: it plays the SigMF files of `hil export`. `radio.uri` is their path up to `-rx0`."""

from pathlib import Path

import numpy as np

from firmware_bridge.radio.interface import Capture


class Recording:
    def __init__(self, stem):
        files = sorted(stem.parent.glob(f"{stem.name}-rx?.sigmf-data"))
        if not files:
            raise FileNotFoundError(f"{stem}-rx0.sigmf-data")
        self.channels = [np.memmap(file, "<c8", "r") for file in files]
        self.serial, self.played = stem.name, 0

    def tune(self, tuning):
        """A real driver sets the carrier, the rate and the gains here, and reads them back."""

    def transmit(self, samples):
        """A real driver loads `samples` into a cyclic buffer here."""

    def capture(self, count, now_s):
        samples = np.array([channel[self.played : self.played + count] for channel in self.channels])
        self.played += count
        return Capture(samples, now_s)

    def close(self):
        """A real driver turns the transmitter off here, whoever turned it on, or raises an error."""


def build(settings, may_transmit):
    return Recording(Path(settings.uri))
