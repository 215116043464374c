"""The barometer's drift, as the climb rate shows it."""

import numpy as np
import pytest

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.geometry import se3
from hil.tracking.height_drift import follow_height

TOLERANCES = load_config("trial").tracker.tolerances


def reported(time_s, height_m, climb_m_s):
    return VehicleState(
        time_s, se3.pose(np.eye(3), np.array([0, 0, height_m])), np.array([0, 0, climb_m_s]), np.zeros(3)
    )


def followed(heights_m, climbs_m_s):
    drift = None
    for epoch, (height_m, climb_m_s) in enumerate(zip(heights_m, climbs_m_s, strict=True)):
        drift = follow_height(drift, reported(epoch / 4, height_m, climb_m_s), TOLERANCES)
    return drift


def test_a_climb_is_no_drift():
    times_s = np.arange(80) / 4
    assert abs(followed(10 - 10 * np.cos(times_s / 3), 10 / 3 * np.sin(times_s / 3)).mean[1]) < 0.03


def test_part_of_a_drift_is_taken_out_but_never_more_than_half():
    """The vehicle holds its reported height, and sinks by 1 m. It may as well have been 1 m high before."""
    drift = followed(np.full(80, 20.0), np.full(80, -0.05))
    assert 0.25 < drift.mean[1] <= 0.5
    assert drift.removed(reported(20, 20, 0)).T_world_body[2, 3] == pytest.approx(20 - drift.mean[1])
    assert 0.5 < drift.covariance[1, 1] / TOLERANCES.height_drift_m**2 < 1


def test_a_reset_or_a_gap_teaches_nothing():
    drift = followed(np.full(20, 20.0), np.zeros(20))
    for vehicle in (reported(5, 24, 0), reported(9, 20.8, 0)):
        assert abs(follow_height(drift, vehicle, TOLERANCES).mean[1]) < 1e-3


def test_it_is_off_without_the_climb_rates_tolerance():
    assert (
        follow_height(None, reported(0, 20, 0), TOLERANCES.model_copy(update={"climb_rate_m_s": None}))
        is None
    )
