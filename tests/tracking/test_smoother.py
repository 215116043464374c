"""The smoother, on synthetic points."""

import numpy as np

from hil.config import load_config
from hil.pipeline.hardware import antennas_of
from hil.tracking.smoother import Smoother
from tests.targets.world import follow, miss_m, straight


def smooth(tracks, name):
    config, later = load_config(name), None
    smoother = Smoother(config.tracker, antennas_of(config))
    return [later := smoother.step(track, later) for track in reversed(tracks)][::-1]


def corner(time_s):
    """East for 6 s, and then at once north."""
    velocity_m_s = np.array([2.0, 0, 0] if time_s < 6 else [0, 2.0, 0])
    return np.array([12, 10, 0]) + (time_s - 6) * velocity_m_s, velocity_m_s, 500.0


def test_it_lowers_the_error_also_round_a_corner():
    flights = [follow([corner], 12, name="field", seed=seed) for seed in range(4)]
    before, after = (
        np.array([miss_m(track, corner) for tracks in each for track in tracks if track.confirmed])
        for each in (flights, [smooth(tracks, "field") for tracks in flights])
    )
    assert np.linalg.norm(after) < 0.75 * np.linalg.norm(before)
    assert after.max() < before.max()


def test_each_object_is_smoothed_and_no_further_back_than_its_loss():
    tags = [
        straight((0, 10), (1, 0), 500.0, lambda time_s: not 3 < time_s < 8),
        straight((5, 0), (0, 1), 800.0),
    ]
    tracks = follow(tags, 11, name="crossing")
    smoothed = smooth(tracks, "crossing")
    last = next(index for index, track in enumerate(tracks) if track.status == "lost") - 1
    assert smoothed[last].estimate is tracks[last].estimate
    spreads = [np.trace(each[last].others[0].estimate.covariance[:2, :2]) for each in (smoothed, tracks)]
    assert spreads[0] < spreads[1]
