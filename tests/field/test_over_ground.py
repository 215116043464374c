"""Short forms of the field and untagged benchmarks."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.field import recovery_s, without_target
from hil.config import load_config
from hil.geometry import se3
from hil.pipeline import topics
from hil.pipeline.planner import build_planner
from hil.sensing.burst.forecast import ClutterForecast
from hil.sensing.echo import GroundLevels
from tests.flights import stepped_flight

pytestmark = pytest.mark.long

UNTAGGED = "untagged"


def test_field_follows_a_tagged_target_through_a_turn_and_a_stop_past_other_movers():
    movers = "[{position_m = [45, 14, 0], velocity_m_s = [-3, 0, 0], rcs_m2 = 5}]"
    summary, _ = stepped_flight("field", "run.epochs=100", f"channel.movers={movers}")
    assert summary["position_rmse_m"] <= 1
    assert summary["tracked_fraction"] >= 0.95
    assert summary["position_nees"] <= 6
    assert summary["limit_violations"] == 0


def test_the_track_is_back_within_2_s_of_a_blockage():
    assert 0 < recovery_s(0) <= 2


def test_with_no_target_no_track_is_confirmed_and_the_vehicle_holds():
    confirmed, speed_m_s = without_target(0, epochs=40)
    assert confirmed == 0
    assert speed_m_s < 0.01


@pytest.fixture(scope="module")
def untagged():
    # A larger car comes the other way, and passes 4 m from ours.
    movers = "[{position_m = [50, 14, 0], velocity_m_s = [-4, 0, 0], rcs_m2 = 2}]"
    return stepped_flight(UNTAGGED, "run.epochs=56", f"channel.movers={movers}")


def test_an_untagged_target_is_followed_from_astern_and_not_swapped_for_another(untagged):
    summary, messages = untagged
    assert summary["position_rmse_m"] <= 3
    assert summary["tracked_fraction"] >= 0.9
    truth = topics.TRUTH.among(messages)[-1].body
    assert 15 < (truth.T_world_target - truth.T_world_body)[0, 3] < 60


def test_the_planner_sets_out_to_catch_up_while_the_echo_is_still_strong(untagged):
    track = topics.TRACK.among(untagged[1])[6].body
    astern = track.vehicle.T_world_body.copy()
    astern[:2, 3] = track.position_world_m[:2] - [35, 0]
    track = replace(
        track,
        vehicle=replace(track.vehicle, T_world_body=astern, velocity_world_m_s=np.zeros(3)),
        estimate=replace(track.estimate, T_body_target=se3.inverse(astern) @ track.T_world_target),
    )
    planner, plan = build_planner(load_config(UNTAGGED)), None
    for epoch in range(12):
        plan = planner.step(plan, track, epoch)
    assert plan.memory[:, 0].mean() > 4  # its schedule gains on the target


def test_the_forecast_agrees_with_what_the_receiver_then_measures(untagged):
    config = load_config(UNTAGGED)
    forecast, misses_db = ClutterForecast(config.waveform, config.antennas, config.receiver), []
    for track in (m.body for m in topics.TRACK.among(untagged[1]) if m.body.status == "tracking"):
        velocity, offset = (
            track.vehicle.velocity_world_m_s,
            track.position_world_m - track.vehicle.T_world_body[:3, 3],
        )
        range_m = np.linalg.norm(offset)
        direction = complex(*offset[:2]) / range_m * np.exp(-1j * np.angle(complex(*velocity[:2])))
        sighting = [
            range_m,
            direction.real,
            direction.imag,
            offset @ (track.velocity_world_m_s - velocity) / range_m,
        ]
        sinr, _ = forecast.predict(np.array([sighting]), np.hypot(*velocity[:2, None]), 30, track.ground)
        misses_db.append(10 * np.log10(sinr[0]) - track.snr_db)
    assert np.median(np.abs(misses_db)) < 4


def test_the_forecast_knows_the_blind_geometries():
    config = load_config(UNTAGGED)
    forecast = ClutterForecast(config.waveform, config.antennas, config.receiver)
    # At 4 m/s. The vehicle hovers astern, paces it astern, and overtakes it overhead and abeam.
    sightings = np.array([[42, 0.7, 0, 2.8], [42, 0.7, 0, 0], [30, 0.02, 0, -0.04], [42, 0.1, 0.7, -0.2]])
    sinr, information = forecast.predict(sightings, np.array([0, 4, 6, 6]), 30, GroundLevels(6e9, 1e8))
    assert sinr[0] > 300
    assert np.all(sinr[1:] < 3)
    assert np.all(information[1:, 1, 1] < 1e-3 * information[0, 1, 1])
