"""Measures the height above the ground, from its echo straight below.

That echo has no Doppler, so it is in the static part of a burst, beside a leakage 40 dB stronger. Each
channel's leakage may have changed in gain and delay since the calibration, so both are projected out.
"""

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.gate import RangeGate

_STEPS_IN_CELL = 40
_LOWEST_CELLS = 0.25
# The echo must be this far above the noise, and explain this share of all that stands still.
_LEAST_SNR, _LEAST_SHARE = 100.0, 0.4


class Altimeter:
    """`leakage`, (tx, rx, tones), is the calibration's background with the channels' errors taken out."""

    def __init__(self, leakage: Complex, gate: RangeGate) -> None:
        self._gate = gate
        self._heights_m = np.arange(
            _LOWEST_CELLS * gate.resolution_m, gate.max_range_m, gate.resolution_m / _STEPS_IN_CELL
        )
        self._leakage = np.linalg.qr(np.stack([leakage, leakage * gate.wavenumbers[:, None]], axis=-1)).Q
        self._unwind = np.exp(1j * gate.wavenumbers[:, :, None] * self._heights_m)
        lost = np.sum(np.abs(self._leakage.mT @ self._unwind[:, None]) ** 2, axis=(0, 1, 2))
        self._norms = np.maximum(leakage.size - lost, 1e-9)

    def height_m(self, static: Complex, noise_power: float, down: Real) -> float | None:
        """None if no such echo stands out. `down` is in the array's frame."""
        left = static - (self._leakage @ (self._leakage.conj().mT @ static[..., None]))[..., 0]
        beam = np.sum(left * self._gate.steering(down[:2]).conj()[..., None], axis=1)
        powers = np.abs(beam.ravel() @ self._unwind.reshape(beam.size, -1)) ** 2 / self._norms
        if not len(powers) or not 0 < (best := int(np.argmax(powers))) < len(powers) - 1:
            return None
        needed = max(_LEAST_SNR * noise_power, _LEAST_SHARE * np.vdot(left, left).real)
        return float(self._heights_m[best]) if powers[best] > needed else None
