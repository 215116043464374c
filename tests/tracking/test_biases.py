"""The biases, the modes, faint echoes and the ground's height, on synthetic points."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from firmware_bridge.motion import VehicleState, extrapolate
from hil.config import load_config
from hil.geometry import frames, se3
from hil.pipeline.hardware import antennas_of
from hil.pipeline.messages import Truth
from hil.scoring.errors import epoch_errors, world_errors
from hil.sensing.echo import Point
from hil.sensing.point import echo_of
from hil.tracking import biases, mixture
from hil.tracking.cue import cue_of
from hil.tracking.ground_height import measure_ground
from hil.tracking.sighting import sight, viewpoint_of
from hil.tracking.tracker import Tracker
from tests.support import numeric_jacobian

TRIAL = load_config("trial")
ANTENNAS = antennas_of(TRIAL)
DEVIATIONS = np.array([0.5, 0.02, 0.02, 0.1])


def hovering(time_s, heading_rad=0.0, velocity_m_s=(0, 0, 0), rate_rad_s=(0, 0, 0)):
    T = se3.pose(frames.R_world_level(heading_rad), np.array([0, 0, 20.0]))
    return VehicleState(time_s, T, np.array(velocity_m_s, float), np.array(rate_rad_s, float))


def sighting_of(vehicle, place_m, velocity_m_s=(0, 0, 0)):
    T = se3.inverse(vehicle.T_world_body) @ se3.pose(np.eye(3), np.array(place_m, float))
    return sight(T, np.array(velocity_m_s, float), viewpoint_of(vehicle, ANTENNAS.T_body_array))[0]


def heard(sighting, snr=400.0):
    return [echo_of(Point(sighting, np.diag(DEVIATIONS**-2 * snr / 400), snr), ANTENNAS, 7.68e6, 0.028)]


def settled(config=TRIAL, place_m=(6, 8, 0), offset=0.0, epochs=60, height_m=None, seed=0):
    tracker, track, rng = Tracker(config.tracker, ANTENNAS), None, np.random.default_rng(seed)
    for epoch in range(1, epochs + 1):
        vehicle = hovering(epoch / 4)
        sighting = sighting_of(vehicle, place_m) + offset + DEVIATIONS * rng.standard_normal(4)
        track = tracker.step(track, vehicle, heard(sighting), height_m=height_m)
    return tracker, track


def test_the_heading_and_the_delay_act_as_their_jacobians_say():
    vehicle, place_m = hovering(0, 0.4, (3, -2, 0.5), (0.1, -0.2, 0.3)), (7, 12, -1)
    view = viewpoint_of(vehicle, ANTENNAS.T_body_array)
    ours = biases.BiasModel(TRIAL.tracker.tolerances, ANTENNAS).jacobian(sighting_of(vehicle, place_m), view)
    turned = numeric_jacobian(lambda d: sighting_of(hovering(0, 0.4 - d[0]), place_m), 1)
    late = numeric_jacobian(lambda d: sighting_of(extrapolate(vehicle, d[0]), place_m), 1)
    assert_allclose(ours[:3, biases.HEADING], turned[:3, 0], atol=1e-6)
    assert_allclose(ours[:3, biases.DELAY], late[:3, 0], atol=1e-6)


def test_the_tolerances_of_two_elements_give_the_textbook_errors():
    config = load_config(
        "field", ["tracker.tolerances.phase_ripple_rad=0.1", "tracker.tolerances.coupling_db=-20"]
    )
    variances = biases.BiasModel(config.tracker.tolerances, ANTENNAS).variances
    assert np.sqrt(variances[biases.RIPPLE]) == pytest.approx(0.1 * np.sqrt(2) / np.pi)
    # Over the coupling's phase: the slope of the phase between the two ports, against the ideal one.
    couplings = 0.1 * np.exp(2j * np.pi * np.arange(16) / 16)
    assert np.sqrt(variances[biases.STRETCH]) == pytest.approx(
        ((1 - couplings) / (1 + couplings)).real.std(), rel=0.01
    )


def test_an_error_of_the_mount_does_not_average_away():
    offset, truth = (
        np.array([0, 0.05, -0.03, 0]),
        Truth(hovering(0).T_world_body, se3.pose(np.eye(3), np.array([6, 8, 0.0])), np.zeros(3)),
    )
    (_, naive), (_, honest) = settled(load_config("field"), offset=offset), settled(offset=offset)
    assert epoch_errors(naive, truth, ANTENNAS.T_body_array).position_nees > 20
    assert epoch_errors(honest, truth, ANTENNAS.T_body_array).position_nees < 4
    assert honest.position_bound_m > 4 * naive.position_bound_m


def test_the_world_score_shows_a_heading_error_that_the_other_hides():
    _, track = settled(load_config("field"))
    truly_m = frames.from_roll_pitch_yaw(0, 0, 0.2) @ [6, 8, 0]
    truth = Truth(hovering(0, 0.2).T_world_body, se3.pose(np.eye(3), truly_m), np.zeros(3))
    assert epoch_errors(track, truth, ANTENNAS.T_body_array).position_m < 0.5
    assert world_errors(track, truth).world_m == pytest.approx(2, abs=0.3)


def test_the_stated_errors_of_navigation_are_in_the_world_covariance():
    _, plain = settled()
    _, stated = settled(load_config("trial", ["tracker.tolerances.position_m=2"]))
    assert_allclose(
        stated.position_covariance_world_m2 - plain.position_covariance_world_m2,
        np.diag([4, 4, 0]),
        atol=1e-9,
    )
    assert plain.navigation_covariance_m2[2, 2] == pytest.approx(0.8**2, abs=0.01)


def test_the_grounds_echo_corrects_the_height_and_a_roof_does_not():
    stretched = {"place_m": (14, 0, -4), "offset": np.array([0, 0.08, 0, 0])}
    (_, blind), (_, measured) = settled(**stretched), settled(**stretched, height_m=23.85)
    assert abs(measured.position_world_m[2] + 4) < abs(blind.position_world_m[2] + 4) - 0.1
    assert measured.estimate.covariance[2, 2] < 0.8 * blind.estimate.covariance[2, 2]
    view = viewpoint_of(measured.vehicle, ANTENNAS.T_body_array)
    assert measure_ground(measured.estimate, 15.0, view, 0.06) is None
    T = measured.estimate.T_body_target
    numeric = numeric_jacobian(lambda d: se3.inverse(view.T_array_body @ T @ se3.exp(d))[2:3, 3], 6)
    assert_allclose(measure_ground(measured.estimate, 24.0, view, 0.06)[0][:, :6], numeric, atol=1e-6)


def test_the_modes_are_weighed_and_moved_as_two_kalman_filters_would_be():
    rng = np.random.default_rng(0)
    roots, H, z = rng.normal(size=(2, 5, 7)), rng.normal(size=(4, 5)), rng.normal(size=4)
    R, weights = np.diag([0.5, 1, 2, 3.0]), np.array([0.25, 0.75])
    before = mixture.Mixture(
        np.zeros(2), weights, np.outer([3, -1], rng.normal(size=5)) / 3, roots @ roots.mT
    )
    step, after = mixture.correct(before, H, np.linalg.inv(R), np.linalg.solve(R, z))
    pairs = list(zip(before.offsets, before.covariances, strict=True))
    likely = weights * [multivariate_normal.pdf(z, H @ x, H @ P @ H.T + R) for x, P in pairs]
    assert_allclose(after.weights, likely / likely.sum())
    means = [x + P @ H.T @ np.linalg.solve(H @ P @ H.T + R, z - H @ x) for x, P in pairs]
    assert_allclose(step + after.offsets, means)
    assert_allclose(after.biases, step[3:])


def test_a_target_that_sets_off_after_a_long_stand_is_not_lost():
    tracker, track = settled(epochs=120)
    assert track.estimate.mixture.weights[mixture.STANDING] > 0.9
    for epoch in range(1, 9):
        vehicle, speed_m_s = hovering(30 + epoch / 4), 6 * epoch / 4
        sighting = sighting_of(vehicle, (6, 8 + speed_m_s**2 / 12, 0), (0, speed_m_s, 0))
        track = tracker.step(track, vehicle, heard(sighting))
        assert track.status == "tracking"
    assert track.velocity_world_m_s[1] == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize(("snr", "status"), [(4.5, "tracking"), (2.5, "lost")])
def test_faint_echoes_keep_a_track_only_if_they_add_up_to_more_than_noise(snr, status):
    tracker, track = settled()
    statuses = []
    for epoch in range(1, 30):
        vehicle = hovering(15 + epoch / 4)
        track = tracker.step(track, vehicle, [], heard(sighting_of(vehicle, (6, 8, 0)), snr))
        statuses.append(track.status)
    assert statuses[0] == "coasting"
    assert (status in statuses, "lost" in statuses) == (True, status == "lost")


def test_faint_echoes_start_no_track_and_only_a_fresh_track_gives_a_cue():
    tracker, track = Tracker(TRIAL.tracker, ANTENNAS), None
    for epoch in range(1, 9):
        track = tracker.step(track, hovering(epoch / 4), [], heard(sighting_of(hovering(0), (6, 8, 0)), 12))
    assert (track.status, cue_of(track, hovering(2.25), ANTENNAS.T_body_array)) == ("searching", None)
    _, track = settled()
    turned = hovering(15.25, heading_rad=1.0)
    assert_allclose(
        cue_of(track, turned, ANTENNAS.T_body_array).sighting, sighting_of(turned, (6, 8, 0)), atol=0.5
    )
    assert cue_of(track, hovering(18), ANTENNAS.T_body_array) is None


def test_among_many_strangers_only_a_close_echo_is_taken():
    tracker, track = settled()
    vehicle = hovering(15.25)
    true = sighting_of(vehicle, (6, 8, 0))
    taken = {
        (strangers, off_m): tracker.step(
            replace(track, strangers=strangers), vehicle, heard(true + off_m * np.eye(4)[0])
        ).status
        for strangers in (0.0, 3.0)
        for off_m in (0.5, 2.6)
    }
    assert [key for key, status in taken.items() if status != "tracking"] == [(3.0, 2.6)]


def circling(time_s):
    """8 m from the origin, at 3 m/s."""
    turn = np.exp(3j / 8 * time_s)
    vehicle = hovering(time_s, velocity_m_s=((3j * turn).real, (3j * turn).imag, 0))
    vehicle.T_world_body[:2, 3] = 8 * turn.real, 8 * turn.imag
    return vehicle


def circled(overrides, velocity_m_s=(0, 0, 0), error=lambda sighting: sighting):
    tracker, track, rng = (
        Tracker(load_config("trial", overrides).tracker, ANTENNAS),
        None,
        np.random.default_rng(0),
    )
    for epoch in range(1, 41):
        vehicle, place_m = circling(epoch / 4), np.array([-3, 2, 0]) + np.multiply(velocity_m_s, epoch / 4)
        sighting = error(sighting_of(vehicle, place_m, velocity_m_s)) + DEVIATIONS * rng.standard_normal(4)
        track = tracker.step(track, vehicle, heard(sighting))
    return track, np.linalg.norm(track.position_world_m - place_m)


def test_a_target_that_stands_is_known_to_and_tells_more_of_the_biases():
    (stops, error_m), (plain, _) = (circled(keys) for keys in ([], ["tracker.stop_s="]))
    assert stops.estimate.mixture.weights.argmax() == mixture.STANDING
    assert error_m**2 < np.trace(stops.estimate.covariance[:3, :3])
    assert np.trace(stops.estimate.whole_covariance[8:10, 8:10]) < np.trace(
        plain.estimate.whole_covariance[8:10, 8:10]
    )


@pytest.mark.parametrize("speed_m_s", [0.15, 0.4])
def test_a_creeping_target_leaves_the_covariance_honest(speed_m_s):
    track, error_m = circled([], (speed_m_s, 0, 0))
    assert error_m**2 < 2 * np.trace(track.estimate.covariance[:3, :3])
    assert track.velocity_world_m_s[0] > speed_m_s / 3


@pytest.mark.parametrize("guess_m", [[12, 12, 0], [-20, 0, 3], [8, -15, -4]])
def test_range_and_doppler_alone_place_a_standing_tag(guess_m):
    keys = ["tracker.use_directions=false", "tracker.motion=known", "tracker.prior_position_m=[10,10,5]"]
    track, error_m = circled(
        [*keys, f"tracker.guess_position_m={guess_m}"], error=lambda s: s * [1, -1, 0, 1]
    )
    assert (track.status, error_m < 0.6) == ("tracking", True)
