from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from hil.pipeline.messages import TrueMover, Truth
from hil.scoring.objects import CUTOFF_M, ObjectScores, gospa_m


@pytest.mark.parametrize("seed", range(30))
def test_gospa_is_stone_soups(seed):
    rng, now = np.random.default_rng(seed), datetime(2000, 1, 1)
    tracks_m, truths_m = (rng.normal(0, 6, (count, 3)) for count in (rng.integers(0, 9), rng.integers(1, 9)))
    states = ([State(place_m, now) for place_m in places_m] for places_m in (tracks_m, truths_m))
    theirs, _ = GOSPAMetric(c=CUTOFF_M, p=2).compute_gospa_metric(*states)
    assert gospa_m(tracks_m, truths_m) == pytest.approx(theirs.value["distance"])


def switches(*epochs):
    """Each epoch has the east of the target and of one mover, and that of each track by its id."""
    scores = ObjectScores()
    for (target_m, mover_m), tracks_m in epochs:
        T = np.eye(4)
        T[0, 3] = target_m
        truth = Truth(np.eye(4), T, np.zeros(3), (TrueMover(1, np.array([mover_m, 0, 0]), np.zeros(3)),))
        tracks = [
            SimpleNamespace(id=k, position_world_m=np.array([east_m, 0, 0])) for k, east_m in tracks_m.items()
        ]
        scores.add(SimpleNamespace(all_confirmed=tracks), truth)
    return scores.scores()["identity_switches"]


def test_only_a_lasting_change_of_track_is_a_switch():
    apart, close = ((0, 30), {1: 0, 2: 30}), ((14, 15), {1: 15, 2: 14})
    assert switches(apart, close, ((30, 0), {1: 30, 2: 0})) == 0
    assert switches(apart, close, ((30, 0), {1: 0, 2: 30})) == 2
    assert switches(apart, ((0, 30), {1: 0}), apart) == 0
    assert switches(apart, ((0, 30), {1: 0}), ((0, 30), {1: 0, 3: 30})) == 1
