"""An echo is no precise point if its object is large, or if another lies in the same cell.

Two echoes that the radar cannot resolve add up to one, which wanders about the stronger as their phases turn.
At any SNR that one can look like a sharp point, so only the tracks can tell.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Real
from hil.tracking.association import Expectation, Heard
from hil.tracking.sighting import Viewpoint
from hil.tracking.track import Track

# The receiver parts echoes by Doppler and range first, so a difference in direction helps it less.
_LOBE_SCALES = np.array([1.0, 1.5, 1.5, 1.0])
# A neighbour's echo with this share of a track's own amplitude leaves its place open between the two.
_FULL_SHARE = 0.5
_NEGLIGIBLE = 1e-3
# The error stays much the same for seconds, so that it must not average away. It counts this many times.
_LASTING = 3.0
_SHADOWED = 0.7  # the share of an echo's power that a stronger one must put at its place
# What is left of an echo once it is subtracted peaks beside it, so its shadow is wider than its lobes.
_SHADOW_SCALES = np.array([1.5, 2.0, 2.0, 1.5])


def extent_covariance(sighting: Real, view: Viewpoint, extent_m: float) -> Real:
    """Of the sighting of an echo whose centre lies `extent_m` from the object's along each axis."""
    angle = extent_m / max(float(sighting[0]), 1.0)
    speed_m_s = max(float(np.linalg.norm(view.velocity_array_m_s)), 3.0)
    return np.diag(np.square([extent_m / 2, angle, angle, angle * speed_m_s]))


def intrusions(tracks: Sequence[Track], expected: Sequence[Expectation], echoes: Sequence[Heard]) -> Real:
    """How much of each column's echo gets into each row's, (tracks, tracks), in units of its amplitude.

    It is none where each of the two has an echo of its own, since the receiver has then fitted them together.
    """
    lobes = echoes[0].lobes
    sightings = np.array([each.sighting for each in expected])
    variances = np.array([each.covariance.diagonal() for each in expected])
    widths = np.square(lobes * _LOBE_SCALES) + variances[:, None] + variances
    overlaps = np.exp(-np.sum((sightings[:, None] - sightings) ** 2 / widths, axis=-1) / 2)
    amplitudes = np.sqrt([max(track.snr_m4, 1e-9) for track in tracks]) / sightings[:, 0] ** 2
    tags_hz, confirmed = np.array([(track.identity.tag_hz, track.confirmed) for track in tracks]).T
    alike = np.equal.outer(tags_hz, tags_hz) * np.outer(confirmed, confirmed) * (1 - np.eye(len(tracks)))
    parted = _parted(tracks, sightings, variances, [heard for heard in echoes if heard.point])
    return np.asarray(alike * ~parted * overlaps * amplitudes / amplitudes[:, None])


def _parted(
    tracks: Sequence[Track], sightings: Real, variances: Real, echoes: list[Heard]
) -> NDArray[np.bool_]:
    """For each pair of tracks, whether they are nearest to two different echoes, each within its lobes."""
    if not echoes:
        return np.zeros((len(tracks),) * 2, bool)
    found = np.array([heard.point.sighting for heard in echoes if heard.point])
    squares = np.sum((found - sightings[:, None]) ** 2 / (echoes[0].lobes ** 2 + variances[:, None]), axis=-1)
    squares[np.not_equal.outer([t.identity.tag_hz for t in tracks], [heard.tag_hz for heard in echoes])] = (
        np.inf
    )
    nearest, near = squares.argmin(axis=1), squares.min(axis=1) < 1
    return np.asarray(np.not_equal.outer(nearest, nearest) & np.outer(near, near))


def hidden(shares: Real) -> bool:
    """Whether the neighbours in a row of `intrusions` may keep its track's echo from being found."""
    return bool(shares.max() > _FULL_SHARE)


def blurred(
    own: Expectation, everyone: Sequence[Expectation], shares: Real, view: Viewpoint, extent_m: float
) -> Expectation:
    """`own`, with the blur of its extent and of its row of `intrusions`."""
    parts = [extent_covariance(own.sighting, view, extent_m)] if extent_m else []
    for other, share in zip(everyone, shares.tolist(), strict=True):
        if share > _NEGLIGIBLE:
            apart = other.sighting - own.sighting
            parts.append(
                min(share / _FULL_SHARE, 1.0) ** 2 * (_LASTING * np.outer(apart, apart) + other.covariance)
            )
    return replace(own, blur=np.sum(parts, axis=0)) if parts else own


def overshadowed(heard: Heard, neighbours: Sequence[Heard]) -> bool:
    """Whether an echo may be only what the receiver has left of a stronger one."""
    for other in neighbours:
        if heard.point and other.point and other.point.snr > heard.point.snr:
            apart = ((other.point.sighting - heard.point.sighting) / (heard.lobes * _SHADOW_SCALES)) ** 2
            if other.point.snr * math.exp(-apart.sum()) > _SHADOWED * heard.point.snr:
                return True
    return False
