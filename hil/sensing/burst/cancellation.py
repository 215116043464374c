"""Takes leakage, background, airframe and interference out of a burst, and leaves echoes in white noise.

Every step is linear and is kept, so that the echo that we look for can be put through the same steps. What
they take from a slow or a near target then costs SNR, but biases nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.airframe import find_airframe
from hil.sensing.burst.alignment import chip_pairs
from hil.sensing.burst.comb import Comb
from hil.sensing.burst.gate import RangeGate

# The depth of the clutter notch, in amplitude.
_NOTCH_DEPTH = 3e-4
# An echo that loses more than this to a cancellation is no longer scaled back up.
KEPT_FLOOR = 1e-3
# Subcarriers to each side over which the leakage's phase noise is cancelled, at most.
_PHASE_NOISE_STEPS = 12


@dataclass(frozen=True)
class SlowTime:
    """The cancellation along the burst, from block to block."""

    times_s: Real  # (blocks,), evenly spaced
    taper: Real  # (blocks,), which turns down blocks with interference
    notch: Real  # (blocks, n): orthonormal columns, projected out

    def cancel(self, series: Complex) -> Complex:
        """`series` is (blocks, ...)."""
        # The weights are real, so I and Q go side by side through real products, at half the work.
        parts = np.ascontiguousarray(series, complex).reshape(len(series), -1).view(float)
        tapered = self.taper[:, None] * parts
        tapered -= self.notch @ (self.notch.T @ tapered)
        return np.reshape(tapered.view(complex), series.shape)

    def signatures(self, dopplers_hz: Real) -> Complex:
        """What is left of a tone at each frequency, (blocks, frequencies), scaled back to unit norm."""
        # A running product, since an exponential for each block would take ten times as long.
        turns = np.empty((len(self.times_s), len(dopplers_hz)), complex)
        turns[0] = np.exp(2j * np.pi * self.times_s[0] * dopplers_hz)
        turns[1:] = np.exp(2j * np.pi * (self.times_s[1] - self.times_s[0]) * dopplers_hz)
        left = self.cancel(np.cumprod(turns, axis=0, out=turns))
        kept = np.vecdot(left.T, left.T).real
        return np.asarray(left / np.sqrt(np.maximum(kept, KEPT_FLOOR * (self.taper @ self.taper))))

    def sharpness(self, doppler_hz: float) -> float:
        """The information on a tone's frequency, in 1/Hz², for each unit of its SNR."""
        tone = np.exp(2j * np.pi * self.times_s * doppler_hz)
        left, slope = self.cancel(np.stack([tone, 2j * np.pi * self.times_s * tone], axis=1)).T
        kept = max(np.vdot(left, left).real, 1e-12)
        return float(max(0, 2 * (np.vdot(slope, slope).real - abs(np.vdot(left, slope)) ** 2 / kept) / kept))


def slow_time(times_s: Real, weights: Real, notch_hz: float) -> SlowTime:
    """Cancels all that lies within ±`notch_hz`; with 0, only what stands still."""
    taper = np.sqrt(weights)
    # Three tones for each Doppler cell span the band.
    tones_hz = np.linspace(0, notch_hz, 4 + int(3 * notch_hz * np.ptp(times_s)))
    phases = 2 * np.pi * times_s[:, None] * tones_hz
    band = taper[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
    basis, strengths, _ = np.linalg.svd(band, full_matrices=False)
    return SlowTime(times_s, taper, basis[:, strengths > _NOTCH_DEPTH * strengths[0]])


@dataclass(frozen=True)
class CleanBurst:
    """The noise has unit power, and is white but for the directions that were projected out."""

    snapshots: Complex  # (blocks, snapshot)
    reference: Complex  # (blocks, n), from beyond the gate
    slow: SlowTime
    whitener: Complex  # (snapshot, snapshot): what was done to an echo in each snapshot
    noise_power: float  # of a tone in a block, before whitening
    airframe_share: float  # of the leakage's power, in the airframe's lines; 0 if none stands out
    interference: float  # the noise over what is left of it in the quietest direction


def leakage_shapes(static: Complex, comb: Comb, gate: RangeGate) -> Complex:
    """What oscillator phase noise makes of the leakage, as (steps, chip pairs, tx, rx, tones).

    It spreads the leakage over all Dopplers (step 0), and onto the subcarriers nearby (the other steps).
    How much is unknown in each block, but these shapes are not, so they can be fitted and taken out.
    """
    pairs = chip_pairs(*gate.channels) * static
    # Fitting them may use up a quarter of the coordinates that hold only noise.
    spare = static[..., gate.size :].size // 4
    reach = min(_PHASE_NOISE_STEPS, spare // (2 * len(pairs)))
    return comb.shifted(pairs, np.array(sorted(range(-reach, reach + 1), key=abs)))


def cancel(response: Complex, shapes: Complex, slow: SlowTime, gate: RangeGate) -> CleanBurst:
    """Cleans an aligned and calibrated `response`, (blocks, tx, rx, tones), given its `leakage_shapes`."""
    static = shapes[0].sum(axis=0)
    inside, outside = gate.split(slow.cancel(response - static))
    shapes_inside, shapes_outside = gate.split(shapes)
    free_blocks = len(response) - slow.notch.shape[1]
    # The floor stands for the rounding of complex64, should a capture have no noise at all.
    floor = 1e-14 * np.mean(np.abs(static) ** 2)

    # Interference comes from one direction, so whitening across the receivers steers a null at it.
    as_received = _covariance(outside, free_blocks, floor)
    across = np.linalg.inv(np.linalg.cholesky(as_received))
    # Beyond the gate there is no echo, so the phase noise can be measured there and taken out inside.
    skirt, scales = np.linalg.qr(_columns(across @ shapes_outside[1:]))
    skirt_inside = _columns(across @ shapes_inside[1:]) @ np.linalg.pinv(scales, rcond=1e-6)
    noise = _columns(across @ outside)
    amounts = skirt.conj().T @ noise
    noise = (noise - skirt @ amounts).T.reshape(outside.shape)
    noise_kept = 1 - skirt.shape[1] / skirt.shape[0]
    snapshots = _columns(across @ inside) - skirt_inside @ amounts

    # That fit has carried some noise from beyond the gate into it, which is whitened with the rest.
    left = _covariance(noise, free_blocks * noise_kept, 1e-6)
    covariance = _on_snapshots(left, gate) + _mean_power(left) * skirt_inside @ skirt_inside.conj().T
    airframe = find_airframe(inside, static, np.diagonal(as_received, axis1=1, axis2=2).real, gate)
    if airframe:
        lines = _columns(across @ airframe.columns)
        covariance += lines @ lines.conj().T
    whitener = scipy.linalg.lapack.ztrtri(np.linalg.cholesky(covariance), lower=True)[0]

    # The leakage's own jitter, step 0, has next to nothing beyond the gate, so its shape is projected out.
    steady = _columns(across @ shapes_inside[0]) - skirt_inside @ (
        skirt.conj().T @ _columns(across @ shapes_outside[0])
    )
    leakage = np.linalg.qr(whitener @ steady).Q
    whitener -= leakage @ (leakage.conj().T @ whitener)

    reference = (np.linalg.inv(np.linalg.cholesky(left)) @ noise).reshape(len(noise), -1)
    return CleanBurst(
        snapshots=(whitener @ snapshots).T,
        reference=reference / np.sqrt(noise_kept),
        slow=slow,
        whitener=whitener @ _on_snapshots(across, gate),
        noise_power=_mean_power(as_received),
        airframe_share=airframe.share if airframe else 0.0,
        interference=_interference(left, across),
    )


def _interference(left: Complex, across: Complex) -> float:
    """Each receiver's own noise is independent of the others', and an interferer's is not."""
    back = np.linalg.inv(across)
    covariances = back @ left @ back.conj().mT
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).real)
    correlations = covariances / (scales[:, :, None] * scales[:, None])
    return float(1 / max(np.linalg.eigvalsh(correlations)[:, 0].mean(), 1e-12))


def _columns(values: Complex) -> Complex:
    """(..., tx, rx, n) as a matrix, with a column for each of the leading indices."""
    return values.reshape(-1, math.prod(values.shape[-3:])).T


def _covariance(noise: Complex, free_blocks: float, floor: float) -> Complex:
    """Across the receivers, (tx, rx, rx), of noise that is (blocks, tx, rx, n)."""
    _, transmitters, receivers, count = noise.shape
    rows = noise.transpose(1, 2, 0, 3).reshape(transmitters, receivers, -1)
    return np.asarray(rows @ rows.conj().mT / (free_blocks * count) + floor * np.eye(receivers))


def _mean_power(covariances: Complex) -> float:
    return float(np.mean(np.diagonal(covariances, axis1=1, axis2=2).real))


def _on_snapshots(matrices: Complex, gate: RangeGate) -> Complex:
    """The matrix that applies one of `matrices`, (tx, rx, rx), across the receivers of each transmitter."""
    transmitters, receivers = gate.channels
    whole = np.zeros((transmitters, receivers, gate.size) * 2, complex)
    t, j = np.arange(transmitters)[:, None], np.arange(gate.size)
    whole[t, :, j, t, :, j] = matrices[:, None]
    return whole.reshape(transmitters * receivers * gate.size, -1)
