"""The analogue side of the emulated radio: from the Tx buffer, through the scene, to the Rx converters."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex
from firmware_bridge.motion import VehicleState
from sim_fallback.channel import clocks
from sim_fallback.channel.antennas import lengths
from sim_fallback.channel.hardware import RadioState, Unit, quantise
from sim_fallback.channel.interference import Interferer
from sim_fallback.channel.levels import Levels
from sim_fallback.channel.noise import phase_noise, white_noise
from sim_fallback.channel.scene import Scene
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.tones import Emission, Window, phasor, turned

_PHASE_NOISE_QUOTED_AT_HZ = 2.4e9


@dataclass(frozen=True)
class Start:
    """Where the transmitter is at a window's first sample."""

    samples: float  # into its buffer
    turns: float  # of its carrier, against the receiver's


class Transceiver:
    def __init__(
        self, settings: ChannelSettings, scene: Scene, levels: Levels, state: RadioState, seed: int
    ) -> None:
        self._settings, self._scene, self._levels, self.state = settings, scene, levels, state
        transmitters, receivers, chips = len(state.tx_gains_db), len(state.rx_gains_db), len(state.rx_lo_hz)
        self._tx_chips = [
            slice(c * transmitters // chips, (c + 1) * transmitters // chips) for c in range(chips)
        ]
        self._rx_chips = [slice(c * receivers // chips, (c + 1) * receivers // chips) for c in range(chips)]
        self._unit = Unit(settings.hardware, transmitters, receivers, settings.seed)
        self._lock_rng = np.random.default_rng([seed, *b"lock"])
        self._lock()
        self._spectrum: Complex | None = None
        path = settings.interference.recording_file
        self._interferer = Interferer(settings.interference, Path(path), state.rx_lo_hz[0]) if path else None

    @property
    def period(self) -> int:
        """The samples in the Tx buffer."""
        return 1 if self._spectrum is None else self._spectrum.shape[1]

    def apply(self, state: RadioState) -> None:
        before, self.state = self.state, state
        if any(
            getattr(before, key) != getattr(state, key) for key in ("sample_rate_hz", "tx_lo_hz", "rx_lo_hz")
        ):
            self._lock()

    def load(self, samples: Complex | None) -> None:
        """Fills the Tx buffer. With None nothing is radiated."""
        if samples is None:
            self._spectrum = None
            return
        converted: Complex = np.array(samples, np.complex64, order="C")
        if self._settings.hardware.quantise:
            quantise(converted)
        self._unit.tx.mix(converted)
        self._spectrum = fft.fft(converted, norm="forward", overwrite_x=True)

    def receive(
        self,
        vehicle: VehicleState,
        window: Window,
        start: Start,
        rng: np.random.Generator,
        outside: Complex | None = None,
    ) -> Complex:
        """The samples, (rx, count), that the converters give. `outside` also reaches each port, in √mW."""
        state = self.state
        tx_drifts, rx_drifts = self._unit.drifts(window.middle_s)
        gains = self._unit.rx_gains(state.rx_gains_db) * self._levels.rx_scale * rx_drifts
        emissions = [
            replace(e, spectrum=e.spectrum * tx_drifts[e.channels, None].astype(np.complex64))
            for e in self._emissions(start)
        ]
        sources = [(e, self._rx_response(e, gains), self._unit.leakage(e)) for e in emissions]
        samples = self._mixed_down(emissions, list(self._scene.echoes(vehicle, window, sources)), window, rng)
        if outside is not None:
            spectrum = fft.fft(outside, fft.next_fast_len(window.count))
            for fir in state.rx_filters[:1]:
                spectrum *= fir.response(fft.fftfreq(len(spectrum)))
            samples += np.outer(gains * self._unit.rx.gains, fft.ifft(spectrum)[: window.count])
        # Noise and interference take the filters' gain, but not their shape.
        levels = np.ones(len(gains))
        for channels, fir in zip(self._rx_chips, state.rx_filters, strict=False):
            levels[channels] = abs(fir.response(np.zeros(1))[0])
        if self._interferer:
            self._interfere(
                self._interferer, samples, np.asarray(gains * levels, complex), vehicle, window, rng
            )
        for row, gain, level in zip(samples, gains, levels.tolist(), strict=True):
            density = self._levels.rx_noise_mw_hz * abs(gain) ** 2 + self._levels.converter_noise_hz
            row += white_noise(rng, window.count, density * window.sample_rate_hz * level**2)
        self._unit.rx.mix(samples)
        if self._settings.hardware.quantise:
            quantise(samples)
        return samples

    def downlink(
        self,
        vehicle: VehicleState,
        window: Window,
        start: Start,
        rng: np.random.Generator,
        tuned_hz: float,
    ) -> Complex:
        """What reaches the ground user, in √mW and without noise, on the clock and LO that it really has.

        `window` and `tuned_hz` are what it has set.
        """
        errors, own_hz = self._settings.downlink, self.state.sample_rate_hz
        lo_hz = tuned_hz * (1 + errors.lo_error_ppm * 1e-6)
        step = own_hz / (window.sample_rate_hz * (1 + errors.clock_error_ppm * 1e-6))
        sent = window
        if step != 1:
            count = math.ceil(window.count * step) + 2 * clocks.MARGIN
            sent = Window(window.start_s - clocks.MARGIN / own_hz, count, own_hz)
            start = replace(start, samples=start.samples - clocks.MARGIN)
        samples = np.zeros(window.count, np.complex64)
        user_lo = self._oscillator(lo_hz, window, rng).conj()
        for emission in self._emissions(start):
            heard = np.abs(emission.carrier_hz + emission.frequencies_hz - lo_hz) <= window.sample_rate_hz / 2
            arriving = self._scene.downlink(
                vehicle, sent, replace(emission, spectrum=emission.spectrum * heard)
            )
            arriving = arriving if step == 1 else clocks.resampled(arriving, step, window.count)
            samples += arriving * self._oscillator(emission.carrier_hz, window, rng) * user_lo
        return samples

    def _lock(self) -> None:
        """The synthesizers settle. Phases count from the first chip's."""
        turns = self._lock_rng.random((2, len(self._rx_chips))) * self._settings.hardware.chip_phase_at_retune
        self._tx_chip_phases, self._rx_chip_phases = turned(turns - turns[:, :1])

    def _emissions(self, start: Start) -> list[Emission]:
        if self._spectrum is None:
            return []
        cycles_per_sample = fft.fftfreq(self.period)
        frequencies_hz = cycles_per_sample * self.state.sample_rate_hz
        scales = self._levels.tx_scale * 10 ** (np.array(self.state.tx_gains_db, np.float32)[:, None] / 20)
        spectrum = self._spectrum * self._unit.tx.response(frequencies_hz) * scales
        spectrum *= turned(cycles_per_sample * start.samples + start.turns)
        for channels, fir in zip(self._tx_chips, self.state.tx_filters, strict=False):
            spectrum[channels] *= fir.response(cycles_per_sample)
        return [
            Emission(channels, lo_hz, frequencies_hz, spectrum[channels] * phase)
            for channels, lo_hz, phase in zip(
                self._tx_chips, self.state.tx_lo_hz, self._tx_chip_phases, strict=True
            )
            if lo_hz is not None
        ]

    def _rx_response(self, emission: Emission, gains: Complex) -> Complex:
        """From the Rx ports to the converters, (rx, period). What falls outside the band is filtered out."""
        response = np.empty((len(gains), self.period), np.complex64)
        for channels, lo_hz, phase in zip(
            self._rx_chips, self.state.rx_lo_hz, self._rx_chip_phases, strict=True
        ):
            baseband_hz = emission.frequencies_hz + (emission.carrier_hz - lo_hz)
            passed = np.abs(baseband_hz) <= self.state.sample_rate_hz / 2
            response[channels] = self._unit.rx.response(baseband_hz)[channels] * passed
            response[channels] *= (gains[channels, None] * phase).astype(np.complex64)
        for channels, lo_hz, fir in zip(
            self._rx_chips, self.state.rx_lo_hz, self.state.rx_filters, strict=False
        ):
            baseband_hz = emission.frequencies_hz + (emission.carrier_hz - lo_hz)
            response[channels] *= fir.response(baseband_hz / self.state.sample_rate_hz)
        return response

    def _mixed_down(
        self, emissions: list[Emission], echoes: list[Complex], window: Window, rng: np.random.Generator
    ) -> Complex:
        """The sum of the echoes, each turned by its Tx synthesizer against each Rx synthesizer."""
        if not echoes:
            return np.zeros((len(self.state.rx_gains_db), window.count), np.complex64)
        if len(self._rx_chips) == 1:
            # Only the difference of the two synthesizers shows, and one draw of it is half the work.
            echoes[0] *= self._oscillator(emissions[0].carrier_hz, window, rng, synthesizers=2)
            return echoes[0]
        for emission, echo in zip(emissions, echoes, strict=True):
            echo *= self._oscillator(emission.carrier_hz, window, rng)
        samples = echoes[0]
        for echo in echoes[1:]:
            samples += echo
        for channels, lo_hz in zip(self._rx_chips, self.state.rx_lo_hz, strict=True):
            samples[channels] *= self._oscillator(lo_hz, window, rng).conj()
        return samples

    def _oscillator(
        self, lo_hz: float, window: Window, rng: np.random.Generator, synthesizers: int = 1
    ) -> Complex:
        """An LO against a perfect one at the first chip's Rx frequency. The shared reference cancels."""
        hardware = self._settings.hardware
        lo: Complex = np.ones(1, np.complex64)
        if hardware.phase_noise_rad:
            rms_rad = hardware.phase_noise_rad * lo_hz / _PHASE_NOISE_QUOTED_AT_HZ * math.sqrt(synthesizers)
            corner = hardware.phase_noise_bandwidth_hz / window.sample_rate_hz
            lo = phasor(phase_noise(rng, window.count, rms_rad, corner))
        if offset_hz := lo_hz - self.state.rx_lo_hz[0]:
            first = offset_hz * window.start_s % 1
            lo = lo * turned(first + np.arange(window.count) * (offset_hz / window.sample_rate_hz))
        return lo

    def _interfere(
        self,
        interferer: Interferer,
        samples: Complex,
        gains: Complex,
        vehicle: VehicleState,
        window: Window,
        rng: np.random.Generator,
    ) -> None:
        antennas, source_m = self._scene.antennas, np.array(self._settings.interference.position_m)
        array = antennas.placed(vehicle, np.zeros(1))
        ranges_m, sight_m = lengths(array.rx_m[0] - source_m), source_m - array.centre_m
        steering = turned(-ranges_m * interferer.centre_hz / speed_of_light) * gains * self._unit.rx.gains
        steering *= antennas.factors(sight_m / np.maximum(lengths(sight_m), 1e-9) @ array.axes[0].T)[1][0]
        schedule = interferer.schedule(window, rng)
        for channels, lo_hz, phase in zip(
            self._rx_chips, self.state.rx_lo_hz, self._rx_chip_phases, strict=True
        ):
            weights = (steering[channels, None] * phase).astype(np.complex64)
            for span, place in schedule:
                samples[channels, span] += weights * interferer.heard(
                    span, place, window.sample_rate_hz, lo_hz
                )
