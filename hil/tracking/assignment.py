"""Deals an epoch's echoes out among the tracks: each echo to one track at most, in the likeliest way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from firmware_bridge.arrays import Real
from hil.tracking.association import Hit

# A hit's density times its SNR, at which the echo is as likely the track's as not.
_EVEN_ODDS = 1.0
# A track that is not confirmed yet may be no object at all.
_UNCONFIRMED_SHARE = 0.02
# An echo in the gate that no other track wants is taken, however unlikely it is.
_LEAST_LOG_ODDS = 1e-3


@dataclass(frozen=True)
class Assigned:
    hit: Hit | None
    rivals: tuple[
        tuple[int, float], ...
    ] = ()  # other confirmed tracks, each with the chance that it is theirs


def assign(hits: Sequence[Sequence[Hit]], confirmed: Sequence[bool]) -> list[Assigned]:
    """The global nearest neighbour, from each track's hits.

    A wide gate also admits sidelobes and weak false alarms, so strength counts beside distance.
    """
    indexes = sorted({hit.heard.index for own in hits for hit in own})
    log_odds, table = np.zeros((len(hits), len(indexes))), {}
    for row, own in enumerate(hits):
        for hit in own:
            odds = hit.density * hit.correction.fit.snr / _EVEN_ODDS * (confirmed[row] or _UNCONFIRMED_SHARE)
            cell = row, indexes.index(hit.heard.index)
            log_odds[cell], table[cell] = math.log1p(odds) + _LEAST_LOG_ODDS / (1 + hit.nis), hit
    assigned = [Assigned(None)] * len(hits)
    rows, columns = linear_sum_assignment(log_odds, maximize=True)
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if (row, column) in table:
            rivals = [k for k, c in table if c == column and k != row and confirmed[k]]
            chances = _rival_chances(log_odds, float(log_odds[rows, columns].sum()), column, rivals)
            assigned[row] = Assigned(table[row, column], tuple(zip(rivals, chances, strict=True)))
    return assigned


def _rival_chances(log_odds: Real, best: float, column: int, rivals: list[int]) -> list[float]:
    """By the best assignment in which each rival has that echo, against the `best` of all."""
    odds = []
    for rival in rivals:
        rest = np.delete(np.delete(log_odds, rival, axis=0), column, axis=1)
        total = log_odds[rival, column] + rest[linear_sum_assignment(rest, maximize=True)].sum()
        odds.append(math.exp(total - best))
    return [each / (1 + sum(odds)) for each in odds]
