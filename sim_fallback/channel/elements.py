"""How real antenna elements differ from ideal ones: each has a ripple in phase, and hears its neighbours."""

import math

import numpy as np

from firmware_bridge.arrays import Complex, Real
from sim_fallback.channel.settings import AntennaSettings, amplitude_of

_RIPPLE_WAVES = 6
_RIPPLE_RAD_PER_COSINE = (2.0, 8.0)


class ElementErrors:
    """Those of all Tx elements, or of all Rx elements, at `positions_m` in the array's frame."""

    def __init__(
        self, positions_m: Real, settings: AntennaSettings, wavelength_m: float, rng: np.random.Generator
    ) -> None:
        self._phase_slopes = math.tau * positions_m / wavelength_m
        speeds, angles, self._starts = rng.random((3, len(positions_m), _RIPPLE_WAVES))
        low, high = _RIPPLE_RAD_PER_COSINE
        waves = (low + speeds * (high - low)) * np.exp(1j * math.tau * angles)
        self._waves = np.stack([waves.real, waves.imag], axis=-1)
        self._ripple_rad = settings.phase_ripple_rad * math.sqrt(2 / _RIPPLE_WAVES)

        gaps_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
        apart = gaps_m > 0
        nearest_m = min(gaps_m[apart], default=0.0)
        turns = rng.random() - (gaps_m[apart] - nearest_m) / wavelength_m
        self.coupling: Complex = np.eye(len(positions_m), dtype=complex)
        self.coupling[apart] = (
            amplitude_of(settings.coupling_db) * nearest_m / gaps_m[apart] * np.exp(1j * math.tau * turns)
        )

    def factors(self, directions: Real) -> Complex:
        """Each port's response over an ideal element's, (n, elements), towards unit vectors, (n, 3)."""
        phases_rad = np.inner(directions[:, :2], self._waves) + math.tau * self._starts
        ripple_rad = self._ripple_rad * np.cos(phases_rad.astype(np.float32)).sum(axis=-1)
        ideal_rad = directions @ self._phase_slopes.T
        return np.asarray(np.exp(1j * (ideal_rad + ripple_rad)) @ self.coupling.T * np.exp(-1j * ideal_rad))
