"""A tag switches its reflector, which puts a sideband on either side of its echo's Doppler.

Its clock's error moves the two apart, and its motion moves them together, so their mean is the motion alone.
A line with no partner is not the tag.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hil.sensing.burst.detection import Detection
from hil.sensing.echo import covariance_of, nominal_hz
from hil.sensing.settings import ReceiverSettings

# χ² of three degrees of freedom that two sidebands of one tag pass but once in a thousand.
_SAME_PLACE = 16.3
# How far apart two strong sidebands may seem for reasons other than noise: in range, u and v.
_PLACE_FLOOR = np.array([1.0, 0.05, 0.05])
_UNEQUAL_SHARE = 0.05  # the same for their amplitudes
_RATE_SLACK_M_S = 1.5


def pair_sidebands(
    lines: list[Detection], tags_hz: Sequence[float], hz_per_m_s: float, settings: ReceiverSettings
) -> dict[tuple[int, int], Detection]:
    """The tags among `lines`, by the indexes of their two. `tags_hz` are the nominal rates.

    The pairs that fit best are made first, since lines of two tags can also lie a tag's distance apart.
    """
    covariances, misfits = [covariance_of(line.information) for line in lines], {}
    for i, k in combinations(range(len(lines)), 2):
        first, second, covariance = lines[i], lines[k], covariances[i] + covariances[k]
        apart = first.sighting - second.sighting
        measured_hz = abs(apart[3]) / 2 * hz_per_m_s
        tag_hz = nominal_hz(measured_hz, tags_hz)
        slack_hz = tag_hz * settings.tag_tolerance + 2 * math.sqrt(covariance[3, 3]) * hz_per_m_s
        too_fast = abs(first.sighting[3] - apart[3] / 2) > settings.max_range_rate_m_s + _RATE_SLACK_M_S
        if abs(measured_hz - tag_hz) > slack_hz or too_fast:
            continue
        place = apart[:3] @ np.linalg.solve(covariance[:3, :3] + np.diag(_PLACE_FLOOR**2), apart[:3])
        if place < _SAME_PLACE:
            sizes = math.sqrt(first.snr), math.sqrt(second.snr)
            unequal = (sizes[0] - sizes[1]) ** 2 / (1 + (_UNEQUAL_SHARE * sum(sizes)) ** 2)
            misfits[i, k] = place + unequal + (3 * (measured_hz - tag_hz) / slack_hz) ** 2, measured_hz
    tags: dict[tuple[int, int], Detection] = {}
    for i, k in sorted(misfits, key=misfits.__getitem__):
        if not any(i in pair or k in pair for pair in tags):
            stronger, weaker = sorted((lines[i], lines[k]), key=lambda line: -line.snr)
            tags[i, k] = replace(_merge(stronger, weaker), tag_hz=float(misfits[i, k][1]))
    return tags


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
