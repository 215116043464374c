"""A line as an uncalibrated radio can know it: with any amplitude and any delay on each channel."""

from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Complex
from hil.sensing.burst.detection import Detection
from hil.sensing.burst.gate import RangeGate

_STEP_M = 0.05


def with_free_channels(
    detection: Detection, snapshot: Complex, whitener: Complex, range_m: float, gate: RangeGate
) -> Detection:
    """`detection`, with a range and an SNR that do not depend on the channels' phases fitting a direction.

    `snapshot` and `whitener` are as in `PointFitter.fit`, and `range_m` is the line's.
    """
    before, echoes, after = gate.channel_echoes(whitener, range_m + _STEP_M * np.arange(-1, 2)).mT
    inverse = np.linalg.pinv(echoes, rcond=1e-6)
    amplitudes = inverse @ snapshot
    slopes = (after - before) * amplitudes / (2 * _STEP_M)
    slopes -= echoes @ (inverse @ slopes)
    information, score = 2 * (slopes.conj().T @ slopes).real, 2 * (slopes.conj().T @ snapshot).real
    if not information.sum() > 0:
        return detection
    shift_m = score.sum() / information.sum()
    # No channel is a range cell from the others, however little its own echo says.
    pull = np.eye(len(score)) * (4 / gate.resolution_m) ** 2
    offsets_m = np.linalg.solve(information + pull, score - information.sum(axis=1) * shift_m)

    snr = max(float(np.linalg.norm(echoes @ amplitudes)) ** 2 - (len(amplitudes) - 1), detection.snr)
    whole = detection.information.copy()
    whole[0] = whole[:, 0] = 0
    whole[0, 0], whole[3, 3] = information.sum(), whole[3, 3] * snr / max(detection.snr, 1e-9)
    return replace(
        detection,
        sighting=np.r_[range_m + shift_m, detection.sighting[1:]],
        information=whole,
        snr=snr,
        channel_offsets_m=offsets_m.reshape(gate.channels),
    )
