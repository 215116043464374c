"""What the aircraft adds while its motors turn: echoes of the propellers, and a leakage that vibrates.

Both repeat with each turn of a motor, so they are lines at whole multiples of its rate.
"""

import math

import numpy as np
from scipy import fft
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from sim_fallback.channel.antennas import Antennas, lengths
from sim_fallback.channel.paths import one_way_amplitude
from sim_fallback.channel.settings import AirframeSettings, amplitude_of
from sim_fallback.channel.tones import Emission, Tones, Window, share_out, turned

# Four two-blade propellers of 10 inches. The hubs count from the array's centre: forward, right, down.
HUBS_M = np.array([[x, y, -0.2] for x in (-1, 1) for y in (-1, 1)]) * [0.25 / 2**0.5, 0.25 / 2**0.5, 1]
BLADE_M = 0.127
_SPINS = np.array([1, -1, -1, 1])
_POINTS_ON_BLADE = 8
_RATE_SPREAD, _RATE_WANDER = 0.04, 0.03
_WANDER_HZ = (0.2, 1.0)
VIBRATION_HARMONICS = 6


class Airframe:
    def __init__(self, settings: AirframeSettings, antennas: Antennas, unit_seed: int, run_seed: int) -> None:
        """`unit_seed` picks the blades and the motors, and `run_seed` how their rates wander."""
        self._antennas = antennas
        unit, run = (
            np.random.default_rng([unit_seed, *b"airframe"]),
            np.random.default_rng([run_seed, *b"motors"]),
        )
        motors, pairs = len(HUBS_M), (len(antennas.rx_positions_m), len(antennas.tx_positions_m))
        self._mean_hz = settings.rotor_hz * (1 + _RATE_SPREAD * unit.standard_normal(motors))
        self._wander_hz = run.uniform(*_WANDER_HZ, motors)
        self._wander_starts, self._start_turns = run.random((2, motors))

        self.radii_m = BLADE_M * (np.arange(_POINTS_ON_BLADE) + 0.5) / _POINTS_ON_BLADE
        # The two blades of a propeller are alike, and all its points share the cross-section.
        self.blade_amplitudes_m: Complex = (
            amplitude_of(settings.rotor_rcs_dbsm)
            / math.sqrt(2 * _POINTS_ON_BLADE)
            * turned(unit.random((motors, _POINTS_ON_BLADE)))
        )
        self._blade_taps: dict[tuple[float, float], tuple[Real, Real, Complex]] = {}

        # A path that swings turns the leakage's phase by Σ 2|s| cos(hθ + ∠s), whose variance is the level.
        self._harmonics = np.r_[1 : VIBRATION_HARMONICS + 1]
        shares = 1 / self._harmonics / math.sqrt(2 * motors * np.sum(1.0 / self._harmonics**2))
        swings = turned(unit.random((motors, VIBRATION_HARMONICS, *pairs))) * shares[:, None, None]
        self._sidebands = 1j * amplitude_of(settings.vibration_dbc) * np.hstack([swings, swings.conj()])

    def motors(self, time_s: float) -> tuple[Real, Real]:
        """Each motor's rate in Hz, and its angle in turns."""
        wander = turned(self._wander_hz * time_s + self._wander_starts) * _RATE_WANDER * math.sqrt(2)
        turns = self._mean_hz * (time_s + wander.imag / (math.tau * self._wander_hz))
        return self._mean_hz * (1 + wander.real), turns + self._start_turns

    def tones(self, emission: Emission, leakage: Complex, window: Window) -> list[Tones]:
        """`leakage` is what each Tx of the emission leaks into each Rx, (rx, tx, period)."""
        lines: list[tuple[Real, Complex]] = []  # harmonics, and their spectra (motors, harmonics, rx, period)
        if self.blade_amplitudes_m.any():
            harmonics, delays_s, taps = self._blades(emission.carrier_hz, window.sample_rate_hz)
            delayed = turned(-np.outer(delays_s, emission.frequencies_hz)) * emission.spectrum[:, None]
            lines.append((harmonics, np.tensordot(taps[:, :, :, emission.channels], delayed, 2)))
        if self._sidebands.any() and leakage.any():
            spectra = np.einsum("mhrt,rtf->mhrf", self._sidebands[..., emission.channels], leakage)
            lines.append((np.r_[self._harmonics, -self._harmonics], spectra))
        if not lines:
            return []
        harmonics = np.unique(np.concatenate([own for own, _ in lines]))
        whole = np.zeros((len(HUBS_M), len(harmonics), *lines[0][1].shape[2:]), np.complex64)
        for own, spectra in lines:
            whole[:, np.searchsorted(harmonics, own)] += spectra
        rates_hz, turns = self.motors(window.middle_s)
        whole *= turned(np.outer(turns, harmonics))[:, :, None, None]
        return [Tones(np.outer(rates_hz, harmonics).ravel(), whole.reshape(-1, *whole.shape[2:]))]

    def blade_points_m(self, turns: Real) -> Real:
        """In the array's frame, (motors, turns, two blades, points, 3), at these angles of every motor."""
        tips = np.exp(1j * math.tau * _SPINS[:, None] * turns)[..., None] * [1, -1]
        level_m = tips[..., None] * self.radii_m
        body_m = np.stack([level_m.real, level_m.imag, 0 * level_m.real], axis=-1)
        return np.asarray((body_m + HUBS_M[:, None, None, None]) @ self._antennas.T_body_array[:3, :3])

    def _blades(self, carrier_hz: float, sample_rate_hz: float) -> tuple[Real, Real, Complex]:
        """The harmonics, a few delays, and the echo at each: (motors, harmonics, rx, tx, delays)."""
        if (key := (carrier_hz, sample_rate_hz)) not in self._blade_taps:
            self._blade_taps = {key: self._work_out_blades(*key)}
        return self._blade_taps[key]

    def _work_out_blades(self, carrier_hz: float, sample_rate_hz: float) -> tuple[Real, Real, Complex]:
        antennas, wavelength_m = self._antennas, speed_of_light / carrier_hz
        # The echo repeats twice in a turn, and has no harmonic far beyond the Doppler of the tips.
        steps = 2 * math.ceil(math.tau * BLADE_M / wavelength_m + 1) + 1
        points_m = self.blade_points_m(np.arange(steps) / (2 * steps))[..., None, :]

        def leg(elements_m: Real) -> tuple[Real, Complex]:
            legs_m = lengths(sights_m := points_m - elements_m)
            gains = antennas.gain(sights_m[..., 2] / legs_m)
            return legs_m, one_way_amplitude(gains, legs_m, wavelength_m) * turned(-legs_m / wavelength_m)

        (out_m, out), (back_m, back) = leg(antennas.tx_positions_m), leg(antennas.rx_positions_m)
        scales = self.blade_amplitudes_m[:, None, None, :, None, None] * math.sqrt(4 * math.pi) / wavelength_m
        echoes, paths_m = (
            scales * back[..., None] * out[..., None, :],
            back_m[..., None] + out_m[..., None, :],
        )
        delays_s, weights = share_out(paths_m.ravel() / speed_of_light, sample_rate_hz)
        taps = (echoes[..., None] * weights.reshape(*echoes.shape, -1)).sum(axis=(2, 3))
        harmonics = np.rint(2 * steps * fft.fftfreq(steps))
        return harmonics, delays_s, fft.fft(taps, axis=1, norm="forward").astype(np.complex64)
