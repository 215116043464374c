"""Fits lines that lie close together all at once. One at a time, each would pull the others out of place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real

_ITERATIONS = 12
_SETTLED_SIGMAS = 0.3
# In cells: the longest step, and the one from which derivatives are taken.
_LONGEST_STEP, _NUDGE = 0.25, 1e-3


@dataclass(frozen=True)
class JointFit:
    """A row for each line."""

    places: Real  # (lines, 2): Doppler in Hz, and range in m
    courses: Complex  # (lines, blocks): its course in time
    snapshots: Complex  # (lines, snapshot): its part of the burst is the outer product of the two
    crowding: Real  # how many times the others widen the variance of its Doppler or range
    overlap: float  # the largest correlation between two of the lines


def fit_jointly(
    data: Complex,
    places: Real,
    cells: Real,
    signatures: Callable[[Real], Complex],
    spans: Callable[[Real], Complex],
) -> JointFit:
    """Gauss-Newton from `places`, on `data` (blocks, snapshot). `cells` is the resolution of each column.

    `signatures` are those of `SlowTime`. `spans` gives orthonormal rows for each range, one for each channel.
    """
    count, nudge = len(places), _NUDGE * cells
    for iteration in range(_ITERATIONS):
        dopplers_hz, ranges_m = places.T
        courses, later = np.split(signatures(np.r_[dopplers_hz, dopplers_hz + nudge[0]]).T, 2)
        bases, further = np.split(spans(np.r_[ranges_m, ranges_m + nudge[1]]), 2)
        in_time, in_space = np.repeat(courses, bases.shape[1], axis=0), bases.reshape(-1, data.shape[1])
        gram = _products(in_time, in_space, in_time, in_space)
        inverse = np.linalg.inv(gram + 1e-6 * np.eye(len(gram)))
        amplitudes = (inverse @ np.vecdot(in_space, in_time.conj() @ data)).reshape(count, 1, -1)
        snapshots = (amplitudes @ bases)[:, 0]

        # The derivatives of each line's part, by its Doppler and then by its range, for a step of one cell.
        by_time = np.vstack([(later - courses) / _NUDGE, courses])
        by_space = np.vstack([snapshots, (amplitudes @ (further - bases))[:, 0] / _NUDGE])
        shared = _products(in_time, in_space, by_time, by_space)
        own = _products(by_time, by_space, by_time, by_space)
        information = 2 * (own - shared.conj().T @ inverse @ shared).real + np.eye(2 * count)
        score = 2 * np.vecdot(by_space, by_time.conj() @ (data - courses.T @ snapshots)).real
        step = np.linalg.solve(information, score)
        if step @ score < _SETTLED_SIGMAS**2 or iteration == _ITERATIONS - 1:
            break
        places = places + step.reshape(2, -1).T * cells / max(1.0, np.abs(step).max() / _LONGEST_STEP)

    lines = np.tile(np.arange(count), 2)
    within = np.abs(shared.reshape(count, -1, 2 * count)[lines, :, np.arange(2 * count)]) ** 2
    alone = 2 * (own.diagonal().real - within.sum(axis=1)) + 1
    crowding = (np.linalg.inv(information).diagonal() * alone).reshape(2, -1).max(axis=0)
    blocks = np.linalg.norm(gram.reshape(count, -1, count, bases.shape[1]), axis=(1, 3))
    overlap = (blocks - np.diag(blocks.diagonal())).max() / np.sqrt(bases.shape[1])
    return JointFit(places, courses, snapshots, np.maximum(crowding, 1.0), float(overlap))


def _products(time: Complex, space: Complex, other_time: Complex, other_space: Complex) -> Complex:
    """The inner products of parts of a burst, each of which is a course in time times a snapshot."""
    return np.asarray((time.conj() @ other_time.T) * (space.conj() @ other_space.T))
