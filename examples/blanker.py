"""A receiver of your own: blank Wi-Fi bursts, let the built-in receiver detect, and keep strong points."""

from dataclasses import replace

import numpy as np


class Blanker:
    def __init__(self, setup):
        self.built_in = setup.built_in
        self.crest = setup.settings.custom_options.get("crest", 5.0)
        self.min_snr = 10 ** (setup.settings.custom_options.get("min_snr_db", 15.0) / 10)

    def receive(self, capture):
        size = np.abs(capture.samples)
        loud = size > self.crest * np.median(size, axis=1, keepdims=True)
        found = self.built_in.receive(replace(capture, samples=np.where(loud, 0, capture.samples)))
        return [echo for echo in found.echoes if echo.point.snr >= self.min_snr]


def build(setup):
    return Blanker(setup)
