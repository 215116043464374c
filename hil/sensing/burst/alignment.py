"""Finds where a capture starts in the transmit buffer, from the leakage.

All channels get the same delay: aligning them one by one would erase the angle.
"""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.comb import Comb, Tones

# A block counts as hit by interference when its noise is this far above that of the quietest tenth.
_INTERFERENCE_RATIO = 1.6
# Below this SNR the alignment alone would cost about 0.1 m of range.
MIN_LEAKAGE_SNR = 1e4
# The share of the leakage's power by which a block may differ from the rest of its burst.
_BREAK_SHARE = 0.1
# A port with less than this share of the strongest one's leakage has lost its cable.
_DEAD_PORT_SHARE = 1e-4
_NEWTON_STEPS = 3


class UnusableBurstError(Exception):
    """The samples cannot be trusted. The message says why, and what to check."""


@dataclass(frozen=True)
class Alignment:
    """A burst as if its capture had started with the transmit buffer."""

    delay_s: float  # of the leakage in the capture, within one symbol
    response: Complex  # (blocks, tx, rx, tones), without that delay and any offset between the oscillators
    static: Complex  # (tx, rx, tones): its mean
    weights: Real  # (blocks,): 1, or less for a block with interference


class Aligner:
    """Aligns the bursts of one comb."""

    def __init__(self, comb: Comb) -> None:
        self._omega = 2 * np.pi * comb.frequencies_hz[:, None]
        count = 4 * comb.frequencies_hz.size
        self._step_s = comb.symbol_s / count
        self._scan = np.exp(1j * self._omega.mT * self._step_s * np.arange(count)).astype(np.complex64)

    def align(self, tones: Tones, template: Complex | None = None) -> Alignment:
        """Lines the burst up with `template`, an earlier `static`, or else puts its strongest path at 0.

        Raises `UnusableBurstError` if the leakage is too weak, misses a port, or changes within the burst.
        """
        if not np.isfinite(tones.noise_power).all():
            raise UnusableBurstError("the capture holds samples that are not numbers")
        noise = np.maximum(tones.noise_power, 1e-20)
        quiet = float(np.quantile(noise, 0.1))
        weights = np.where(noise > _INTERFERENCE_RATIO * quiet, quiet / noise, 1.0)
        steadying = _steadying(tones.response, weights)
        static = np.tensordot(steadying * weights / weights.sum(), tones.response, 1)
        static_noise = float(weights**2 @ noise / weights.sum() ** 2)
        if np.vdot(static, static).real < (MIN_LEAKAGE_SNR + static.size) * static_noise:
            raise UnusableBurstError(
                "the capture holds too little of the transmitted signal to align on: "
                "check the antennas and radio.tx_gain_db"
            )
        _check_ports(static)
        _check_unbroken(tones, static)
        delay_s = self._peak_delay_s(static if template is None else static * template.conj())
        shift = np.exp(1j * self._omega * delay_s)
        response = tones.response * (steadying[:, None, None, None] * shift)
        return Alignment(delay_s, response, static * shift, weights)

    def _peak_delay_s(self, spectrum: Complex) -> float:
        """Where the channels' delay profiles, added in power, have their peak."""
        profiles = spectrum.astype(np.complex64) @ self._scan
        delay_s = self._step_s * float(np.argmax(np.sum(np.abs(profiles) ** 2, axis=(0, 1))))
        for _ in range(_NEWTON_STEPS):
            terms = spectrum * np.exp(1j * self._omega * delay_s)
            value, slope, bend = (np.sum(terms * (1j * self._omega) ** n, axis=2) for n in range(3))
            curvature = np.vdot(slope, slope).real + np.vdot(value, bend).real
            if curvature >= 0:
                break
            delay_s -= float(np.clip(np.vdot(value, slope).real / curvature, -self._step_s, self._step_s))
        return delay_s


def _steadying(response: Complex, weights: Real) -> Complex:
    """The phase for each block that stops the leakage from turning, as it does if Tx and Rx tune apart."""
    blocks = response.reshape(len(response), -1)
    # A parabola is the weighting that makes a mean of phase steps as good as a fitted line.
    share = np.linspace(-1, 1, len(blocks) + 1)[1:-1]
    steps = np.vecdot(blocks[:-1], blocks[1:]) * np.minimum(weights[:-1], weights[1:]) * (1 - share**2)
    return np.asarray(np.exp(-1j * np.angle(steps.sum()) * (np.arange(len(blocks)) - (len(blocks) - 1) / 2)))


def _check_ports(static: Complex) -> None:
    power = np.vecdot(static, static).real
    for name, ports in (("Tx", power.sum(axis=1)), ("Rx", power.sum(axis=0))):
        if ports.min() < _DEAD_PORT_SHARE * ports.max():
            raise UnusableBurstError(f"{name}{ports.argmin() + 1} carries no signal: check its cable")


def _check_unbroken(tones: Tones, static: Complex) -> None:
    """Lost samples shift the rest of a capture, so that its blocks no longer have the shape of the mean."""
    blocks = tones.response.reshape(len(tones.response), -1)
    power = np.vdot(static, static).real
    other = np.vecdot(blocks, blocks).real - np.abs(blocks @ static.conj().ravel()) ** 2 / power
    if np.any(other > _BREAK_SHARE * power + 3 * static.size * tones.noise_power):
        raise UnusableBurstError(
            "the leakage changes within the capture: samples were lost, or something moves at the antennas"
        )


def chip_pairs(transmitters: int, receivers: int) -> Real:
    """Masks, (pairs, tx, rx, 1), of the channels that share both oscillators. A chip has two each way."""
    pair = np.arange(transmitters)[:, None] // 2 * receivers + np.arange(receivers) // 2
    return np.array([pair == index for index in np.unique(pair)], float)[..., None]


def oscillator_phases(static: Complex, template: Complex) -> Complex:
    """The turn, (tx, rx, 1), of each pair of chips since `template` was measured."""
    masks = chip_pairs(*static.shape[:2])
    turns = np.angle(np.sum(masks * static * template.conj(), axis=(1, 2, 3)))
    return np.tensordot(np.exp(1j * turns), masks, 1)
