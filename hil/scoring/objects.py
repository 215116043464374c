"""Scores of all tracks against all true objects: GOSPA, and changes of identity."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from firmware_bridge.arrays import Real
from hil.pipeline.messages import Truth
from hil.tracking.track import Track

# A track that is further than this from an object is not that object's.
CUTOFF_M = 10.0


def gospa_m(tracks_m: Real, truths_m: Real, cutoff_m: float = CUTOFF_M) -> float:
    """The generalised optimal sub-pattern assignment metric of two sets of positions, with p = 2 and α = 2.

    Each object that is missed, and each track that is false, adds half of the cutoff's square.
    """
    squares = np.minimum(_distances_m(tracks_m, truths_m), cutoff_m) ** 2
    unpaired = abs(len(tracks_m) - len(truths_m))
    return math.sqrt(squares[linear_sum_assignment(squares)].sum() + unpaired * cutoff_m**2 / 2)


def true_places_m(truth: Truth) -> dict[int, Real]:
    """By number: 0 is the target, and the movers follow."""
    target = {0: truth.T_world_target[:3, 3]} if truth.present else {}
    return target | {mover.number: mover.position_world_m for mover in truth.movers}


class ObjectScores:
    """Takes the epochs in order."""

    def __init__(self) -> None:
        self._squares_m2, self._epochs, self._switches = 0.0, 0, 0
        self._last_ids: dict[int, int] = {}  # of the track that each true object last had

    def add(self, track: Track, truth: Truth) -> None:
        tracks_m = {each.id: each.position_world_m for each in track.all_confirmed}
        truths_m = true_places_m(truth)
        self._squares_m2 += gospa_m(np.array([*tracks_m.values()]), np.array([*truths_m.values()])) ** 2
        self._epochs += 1
        self._match(tracks_m, truths_m)

    def scores(self) -> dict[str, float | None]:
        if not self._epochs:
            return {"gospa_m": None, "identity_switches": None}
        return {"gospa_m": math.sqrt(self._squares_m2 / self._epochs), "identity_switches": self._switches}

    def _match(self, tracks_m: dict[int, Real], truths_m: dict[int, Real]) -> None:
        """As in CLEAR MOT, an object keeps its track within the cutoff, whoever else is nearer."""
        for number, last_id in list(self._last_ids.items()):
            if (
                number in truths_m
                and last_id in tracks_m
                and math.dist(tracks_m[last_id], truths_m[number]) < CUTOFF_M
            ):
                del tracks_m[last_id], truths_m[number]
        distances_m = _distances_m(np.array([*tracks_m.values()]), np.array([*truths_m.values()]))
        for row, column in zip(*linear_sum_assignment(np.minimum(distances_m, CUTOFF_M)), strict=True):
            if distances_m[row, column] < CUTOFF_M:
                number, track_id = list(truths_m)[column], list(tracks_m)[row]
                self._switches += self._last_ids.pop(number, track_id) != track_id
                # The newest match comes first, so that it holds against an object that had this track before.
                self._last_ids = {number: track_id} | self._last_ids


def _distances_m(tracks_m: Real, truths_m: Real) -> Real:
    return np.asarray(np.linalg.norm(tracks_m.reshape(-1, 1, 3) - truths_m.reshape(-1, 3), axis=-1))
