from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.geometry import frames, se3
from hil.scoring.errors import scores_of
from hil.sensing.model import EchoModel
from hil.study.paper_model import PaperChannel, as_physical
from hil.study.trial import run_trial
from hil.tracking import cpcrb, ekf
from hil.tracking.sighting import viewpoint_of
from hil.tracking.tracker import Tracker
from tests.flights import correct_as_printed, paper_flight


def test_the_information_form_is_the_correction_as_printed(monkeypatch):
    monkeypatch.setattr(ekf, "MAX_ITERATIONS", 1)
    config = load_config("paper", ["waveform.symbols=3", "planner.kind=parallel"])
    flight = paper_flight(config, 6)
    last = flight.epochs[-1]
    prior, view = last.track.estimate, viewpoint_of(last.vehicle, flight.antennas.T_body_array)
    ours = ekf.correct(
        prior, last.echo, EchoModel(flight.antennas), view, np.zeros(4), None, last.echo.known_gain_m2
    )
    printed = correct_as_printed(prior, last, flight.antennas)
    assert np.linalg.norm(printed.T_body_target - prior.T_body_target) > 0.05
    assert_allclose(ours.estimate.T_body_target, printed.T_body_target, atol=1e-6)
    # The paper leaves the covariance in the prediction's tangent space.
    reset = se3.right_jacobian(se3.log(se3.inverse(prior.T_body_target) @ printed.T_body_target))
    assert_allclose(ours.estimate.covariance, reset @ printed.covariance @ reset.T, atol=1e-6)


def test_the_bound_is_the_recursion_on_information_matrices():
    rng = np.random.default_rng(0)
    previous, Q, A = (M @ M.T for M in (rng.normal(size=(n, 9)) for n in (6, 6, 4)))
    F, Psi, Qi = rng.normal(size=(6, 6)), rng.normal(size=(4, 6)), np.linalg.inv(Q)
    D11, D12, D22 = F.T @ Qi @ F, -F.T @ Qi, Qi + Psi.T @ A @ Psi
    information = D22 - D12.T @ np.linalg.solve(previous + D11, D12)
    bound = cpcrb.inform(cpcrb.propagate(np.linalg.inv(previous), F, Q), Psi, A)
    assert_allclose(bound, np.linalg.inv(information), atol=1e-10)
    floor = np.array([0.5, 0, 1, 2])
    assert_allclose(cpcrb.floored(A, floor), np.linalg.inv(np.linalg.inv(A) + np.diag(floor)), atol=1e-10)


@pytest.mark.parametrize("gain", ["unknown", "known"])
def test_the_filter_is_consistent_and_meets_its_bound(gain):
    config = load_config("paper", [f"tracker.gain={gain}", "planner.kind=diagonal", "run.epochs=60"])
    scores = scores_of(np.array([run_trial(config, number).errors[20:] for number in range(25)]))
    assert 2.5 < scores["position_nees"] < 3.6
    for name, unit in (("position", "m"), ("delay", "s"), ("azimuth", "rad"), ("polar", "rad")):
        assert scores[f"{name}_rmse_{unit}"] == pytest.approx(scores[f"{name}_bound_{unit}"], rel=0.15)


def test_innovations_are_consistent():
    tracks = [
        epoch.track for epoch in paper_flight(load_config("paper", ["planner.kind=parallel"]), 200).epochs
    ]
    assert {track.nis_expected for track in tracks} == {4}
    assert np.mean([track.nis for track in tracks]) == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(
    "manoeuvre", ["turn_rate_rad_s=0.2", "stop_s=5", "waypoints_m=[[170, 150], [170, 120]]"]
)
def test_unknown_motion_follows_a_target_that_the_known_model_loses(manoeuvre):
    common = [f"target.{manoeuvre}", "planner.kind=pursuit", "run.epochs=100"]
    unknown = run_trial(
        load_config("paper", [*common, "tracker.motion=unknown", "tracker.guess_velocity_m_s=[0,0,0]"]), 0
    )
    scores = scores_of(unknown.errors[20:])
    assert unknown.tracked[3:].all()
    assert scores["position_rmse_m"] < 1.5
    assert scores["position_nees"] < 4.5
    assert scores_of(run_trial(load_config("paper", common), 0).errors[20:])["position_rmse_m"] > 3


class Hover:
    """A vehicle at rest, 150 m above the origin, that faces east."""

    def __init__(self, *overrides):
        scene = [
            "array.position_m=[0,0,0]",
            "tracker.guess_position_m=[0,0,0]",
            "tracker.guess_velocity_m_s=[0,0,0]",
        ]
        config = load_config("paper", [*scene, *overrides])
        self.tracker = Tracker(config.tracker, as_physical(config.antennas))
        self.channel = PaperChannel(config, np.random.default_rng(0))
        self.track, self.time_s = None, 0.0

    def see(self, ahead_m, epochs=1, spoil=lambda echo: echo):
        """The statuses of some epochs with the target that far ahead, or with noise alone for None."""
        statuses = []
        for _ in range(epochs):
            self.time_s += 0.25
            T = se3.pose(frames.R_world_level(0), np.array([0, 0, 150.0]))
            echo = self.channel.echo(np.array([1e7 if ahead_m is None else ahead_m, 0, 150.0]), np.zeros(3))
            self.track = self.tracker.step(
                self.track, VehicleState(self.time_s, T, np.zeros(3), np.zeros(3)), [spoil(echo)]
            )
            statuses.append(self.track.status)
        return statuses


def test_everything_stays_finite_directly_above_the_target():
    hover = Hover()
    hover.see(None)
    assert hover.track.parameters[2] == 0
    for track in (hover.track, hover.see(0, 20) and hover.track):
        for matrix in (track.parameter_covariance, track.parameter_bound, track.bound):
            assert np.isfinite(matrix).all()
        assert track.parameter_covariance[1, 1] <= np.pi**2 / 3 + 1e-9
    assert np.linalg.norm(hover.track.position_world_m) < 1


def test_a_first_guess_outside_the_main_lobe_is_acquired():
    hover = Hover("waveform.subcarrier_spacing_hz=480e3", "tracker.prior_position_m=[60, 60, 1]")
    assert hover.see(140, 4) == ["tentative", "tentative", "tracking", "tracking"]
    assert hover.track.position_world_m == pytest.approx([140, 0, 0], abs=2)


def test_noise_confirms_no_track_and_never_tightens_the_covariance():
    hover = Hover("tracker.false_alarm_probability=0.1", "tracker.motion=unknown")
    statuses = set()
    for _ in range(300):
        statuses.update(hover.see(None))
        assert 20 < hover.track.position_bound_m < 120
        assert np.trace(hover.track.position_covariance_world_m2) > 20**2
    assert statuses == {"searching", "tentative"}


def test_a_track_coasts_is_lost_and_is_found_again():
    hover = Hover()
    hover.see(10, 10)
    assert hover.see(None, 8) == ["coasting"] * 6 + ["lost"] * 2
    assert hover.see(35, 3) == ["tentative", "tentative", "tracking"]
    assert hover.track.position_world_m == pytest.approx([35, 0, 0], abs=2)


def test_an_outlier_is_gated():
    hover = Hover()
    hover.see(10, 10)
    assert hover.see(25) + hover.see(10) == ["coasting", "tracking"]
    assert hover.track.position_world_m == pytest.approx([10, 0, 0], abs=1)


@pytest.mark.parametrize(
    "fault", [{"samples": np.full((320, 4), np.nan)}, {"samples": np.zeros((320, 4))}, {"noise_power": 0.0}]
)
def test_an_unusable_echo_is_a_miss(fault):
    hover = Hover()
    hover.see(10, 5)
    assert hover.see(10, spoil=lambda echo: replace(echo, **fault)) == ["coasting"]
