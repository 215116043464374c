"""A tag switches its reflector, which puts a sideband on either side of its echo's Doppler.

Its clock's error moves the two apart, and its motion moves them together, so their mean is the motion alone.
A line with no partner is not the tag.
"""

from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.burst.detection import Detection

# χ² of three degrees of freedom that two sidebands of one tag pass but once in a thousand.
_SAME_PLACE = 16.3
# How far apart two strong sidebands may seem for reasons other than noise: in range, u and v.
_PLACE_FLOOR = np.array([1.0, 0.05, 0.05])


def pair_sidebands(
    lines: list[Detection], tag_hz: float, hz_per_m_s: float, tolerance: float
) -> list[Detection]:
    """The tags among `lines`, strongest first. `tag_hz` is their nominal rate."""
    tags, offset_m_s = [], tag_hz / hz_per_m_s
    free = sorted(lines, key=lambda line: -line.snr)
    while free:
        first = free.pop(0)
        for index, second in enumerate(free):
            if _are_sidebands(first, second, offset_m_s, tolerance):
                measured_hz = abs(first.sighting[3] - second.sighting[3]) / 2 * hz_per_m_s
                tags.append(replace(_merge(first, free.pop(index)), tag_hz=float(measured_hz)))
                break
    return tags


def _are_sidebands(first: Detection, second: Detection, offset_m_s: float, tolerance: float) -> bool:
    apart = first.sighting - second.sighting
    covariance = _covariance(first) + _covariance(second)
    if abs(abs(apart[3]) - 2 * offset_m_s) > 2 * offset_m_s * tolerance + 4 * np.sqrt(covariance[3, 3]):
        return False
    spread = covariance[:3, :3] + np.diag(_PLACE_FLOOR**2)
    return bool(apart[:3] @ np.linalg.solve(spread, apart[:3]) < _SAME_PLACE)


def _covariance(line: Detection) -> Real:
    """Vast, not infinite, along a direction in which the array has no width."""
    return np.linalg.inv(line.information + 1e-9 * np.eye(4))


def _merge(first: Detection, second: Detection) -> Detection:
    information = first.information + second.information
    apart = second.sighting - first.sighting
    sighting = first.sighting + np.linalg.lstsq(information, second.information @ apart, rcond=1e-12)[0]
    # The plain mean, whatever the weights: any other would let the clock's error in.
    sighting[3] = first.sighting[3] + apart[3] / 2
    information[3, 3] = 4 * first.information[3, 3] * second.information[3, 3] / max(information[3, 3], 1e-12)
    snr, turn = first.snr + second.snr, np.exp(1j * np.angle(np.vdot(second.amplitudes, first.amplitudes)))
    offsets_m = first.channel_offsets_m
    if offsets_m is not None and second.channel_offsets_m is not None:
        offsets_m = (first.snr * offsets_m + second.snr * second.channel_offsets_m) / snr
    return replace(
        first,
        sighting=sighting,
        information=information,
        snr=snr,
        amplitudes=(first.amplitudes + turn * second.amplitudes) / 2,
        channel_offsets_m=offsets_m,
    )
