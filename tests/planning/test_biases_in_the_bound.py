"""The look-ahead's bound carries the tracker's biases, and the vehicle's lean."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.geometry import frames, se3
from hil.pipeline.planner import build_planner
from hil.planning import baselines, predicted_bound, rollout
from hil.planning.lean import Lean, follow_lean
from hil.safety.slew import Command
from hil.safety.smoothing import smooth_acceleration_m_s2
from tests.tracking.test_biases import heard, hovering, settled, sighting_of

LEVEL = ["planner.drag_hz=0", "planner.array_gain_dbi=0", "planner.tag_gain_dbi=0"]
PERFECT = [
    f"tracker.tolerances.{key}_rad=0"
    for key in ("phase_ripple", "phase_drift", "calibration", "mount", "heading")
]


def situation_of(*overrides):
    config = load_config("trial", overrides)
    tracker, track = settled(config, height_m=20, epochs=30)
    return tracker, build_planner(config).situation(None, track, 0)


def test_the_predicted_bound_is_the_one_that_the_tracker_then_has():
    one_mode = ["tracker.cruise_noise_m_s2=", "planner.horizon_s=5"]
    tracker, situation = situation_of(*LEVEL, *one_mode)
    # With no velocity and no bias in the estimate, echoes without noise leave it where it is.
    estimate = situation.track.estimate
    still = replace(
        estimate, velocity_target_m_s=np.zeros(3), mixture=replace(estimate.mixture, biases=np.zeros(10))
    )
    situation = replace(situation, track=replace(situation.track, estimate=still))
    track, paths = situation.track, rollout.fly(situation, np.full((20, 1), -1 + 1j), np.array([0.15]))
    predicted, place_m = predicted_bound.bounds_along(situation, paths)[-1, 0], track.position_world_m
    for position, velocity, heading in zip(
        paths.positions_m[:, 0], paths.velocities_m_s[:, 0], paths.headings_rad[:, 0], strict=True
    ):
        T = se3.pose(frames.R_world_level(heading), np.array([position.real, position.imag, 20]))
        motion = np.array([velocity.real, velocity.imag, 0]), np.array([0, 0, 0.15])
        vehicle = VehicleState(track.vehicle.time_s + 0.25, T, *motion)
        sighting = sighting_of(vehicle, place_m)
        track = tracker.step(
            track, vehicle, heard(sighting, 400 * (22.2 / sighting[0]) ** 4), height_m=19.85 - place_m[2]
        )
    assert_allclose(np.sqrt(predicted.diagonal()), np.sqrt(track.whole_bound.diagonal()), rtol=0.05)
    assert predicted[8, 8] < situation.track.whole_bound[8, 8]  # the turn has shown some of the offset


@pytest.mark.parametrize(
    ("overrides", "turns"), [([], True), ([*PERFECT, "tracker.tolerances.coupling_db=-300"], False)]
)
def test_lookahead_yaws_only_if_the_bound_has_errors_to_reveal(overrides, turns):
    _, situation = situation_of(*LEVEL, *overrides)
    plan = build_planner(load_config("trial", [*LEVEL, *overrides])).step(None, situation.track, 0)
    assert (bool(plan.twist[5]), plan.holds_course) == (turns, True)


def test_a_lean_away_from_the_target_is_forecast_to_cost():
    """The target is to the north-east, and the array looks against the tilt."""
    _, situation = situation_of()
    paths = rollout.fly(situation, np.zeros((6, 1), complex), np.zeros(1))
    flying = replace(
        paths,
        velocities_m_s=np.tile([3 + 4j, -3 - 4j], (6, 1)),
        positions_m=np.zeros((6, 2), complex),
        headings_rad=np.zeros((6, 2)),
    )
    towards, away = predicted_bound.costs_along(replace(situation, lean=Lean(0j, 0, 0j)), flying)[0]
    level = predicted_bound.costs_along(replace(situation, lean=None), flying)[0]
    assert towards - away > level[0] - level[1] + 0.1


def test_the_lean_of_the_wind_is_told_from_that_of_speed_and_acceleration():
    lean = None
    for epoch in range(60):
        speed_m_s = epoch / 8
        tilt = 0.1 + (0.35 * speed_m_s + 0.5) / 9.81
        vehicle = hovering(epoch / 4, velocity_m_s=(speed_m_s, 0, 0))
        vehicle.T_world_body[:3, :3] = (
            frames.from_roll_pitch_yaw(0, np.arcsin(tilt), 0) @ vehicle.T_world_body[:3, :3]
        )
        lean = follow_lean(lean, vehicle, 0.35)
    assert lean.in_hover == pytest.approx(0.1, abs=0.005)


def test_orbit_goes_round_at_its_radius():
    _, situation = situation_of("planner.kind=orbit")
    outward = situation.vehicle_position_m - situation.target_position_m
    relative = situation.velocity_world_m_s(baselines.orbit(situation)) - situation.target_velocity_m_s
    assert relative * abs(outward) / outward == pytest.approx(complex(0.25 * (10 - abs(outward)), 2))


@pytest.mark.parametrize(("holds_course", "turns"), [(True, False), (False, True)])
def test_the_supervisor_turns_a_velocity_with_the_yaw_only_if_it_is_meant_on_the_body(holds_course, turns):
    last = Command(velocity_m_s=4 + 0j, yaw_rate_rad_s=0.15)
    assert bool(smooth_acceleration_m_s2(last, 4, 1.5, 2, 0.05, holds_course)) == turns
