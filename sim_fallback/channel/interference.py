"""Another transmitter, played from a recording."""

import math
from pathlib import Path

import numpy as np
from scipy import fft

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError
from firmware_bridge.radio.recordings import open_recording
from sim_fallback.channel.settings import InterferenceSettings
from sim_fallback.channel.tones import Window

MAX_SAMPLES = 2**22  # of a longer recording only the start is played


class Interferer:
    def __init__(self, settings: InterferenceSettings, path: Path, carrier_hz: float) -> None:
        """Raises `InputError` if the recording cannot be used."""
        self._settings = settings
        self.centre_hz = carrier_hz + settings.offset_hz
        samples, self._rate_hz = _read(path, settings)
        self._recording = samples * 10 ** (settings.power_dbm / 20)
        self._loops: dict[tuple[float, float], Complex] = {}

    def schedule(self, window: Window, rng: np.random.Generator) -> list[tuple[slice, float]]:
        """The samples in which it plays, and from how far into the recording, as a share."""
        slot = max(round(self._settings.slot_s * window.sample_rate_hz), 1)
        starts = range(-int(rng.integers(slot)), window.count, slot)
        return [
            (slice(max(start, 0), min(start + slot, window.count)), place)
            for start, (chance, place) in zip(starts, rng.random((len(starts), 2)), strict=True)
            if chance < self._settings.duty
        ]

    def heard(self, span: slice, place: float, sample_rate_hz: float, lo_hz: float) -> Complex:
        """What a receiver with this tuning hears in one slot of the schedule, in √mW."""
        tuning = sample_rate_hz, lo_hz
        if tuning not in self._loops:
            # The two chips of a radio may be tuned apart, so the tuning before stays too.
            self._loops = {**dict(list(self._loops.items())[-1:]), tuning: self._retuned(*tuning)}
        loop = self._loops[tuning]
        return np.asarray(loop[(int(place * len(loop)) + np.arange(span.stop - span.start)) % len(loop)])

    def _retuned(self, sample_rate_hz: float, lo_hz: float) -> Complex:
        """The part of the recording's spectrum that lies in the receiver's band, as a loop of samples."""
        ratio = sample_rate_hz / self._rate_hz
        recording = self._recording[: math.ceil(MAX_SAMPLES / ratio)]
        count = max(round(len(recording) * ratio), 1)
        shift = round((self.centre_hz - lo_hz) / self._rate_hz * len(recording))
        bins = fft.ifftshift(np.arange(len(recording)) - len(recording) // 2) + shift
        inside = np.abs(bins) < count / 2
        spectrum = np.zeros(count, np.complex64)
        spectrum[bins[inside]] = fft.fft(recording, norm="forward")[inside]
        return np.asarray(fft.ifft(spectrum, norm="forward"))


def _read(path: Path, settings: InterferenceSettings) -> tuple[Complex, float]:
    """The first channel, scaled to unit power, and its sample rate."""
    try:
        recording = open_recording(path)
        samples = recording.read(0, min(recording.length, MAX_SAMPLES))[0]
        power = float(np.mean(np.abs(samples) ** 2, dtype=float))
        if not 0 < power < math.inf:
            raise InputError("is all zeros, or not finite: allowed is a recording of a signal")
        rate_hz = recording.about.get("core:sample_rate", settings.sample_rate_hz)
        if not (isinstance(rate_hz, int | float) and 1e3 <= rate_hz <= 1e9):
            raise InputError(f"has the sample rate {rate_hz}: allowed is 1 kHz to 1 GHz")
    except InputError as error:
        raise InputError(f'channel.interference.recording_file = "{path}" {error}') from error
    return samples / math.sqrt(power), rate_hz
