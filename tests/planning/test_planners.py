from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.geometry import frames, se3
from hil.pipeline.planner import load_strategy
from hil.pipeline.topics import EVENT, PLAN, TRACK
from hil.planning import baselines, lookahead, predicted_bound, rollout
from hil.planning.patterns import Patterns
from hil.planning.planner import Planner
from hil.runtime.nodes.planner import PlannerNode
from hil.scoring.errors import scores_of
from hil.study.trial import run_trial
from hil.tracking import cpcrb
from hil.tracking.sighting import sight, viewpoint_of
from tests.flights import paper_flight
from tests.support import ROOT

KINDS = ["lookahead", "qcqp", "sdr", "parallel", "diagonal", "pursuit", "hold"]


def trial(*overrides):
    return run_trial(load_config("paper", overrides), 0)


def distances(trial):
    return np.linalg.norm((trial.vehicle_m - trial.target_m)[:, :2], axis=1)


@pytest.fixture(scope="module")
def cruising():
    """An epoch at 4 m/s straight ahead."""
    return paper_flight(load_config("paper", ["planner.kind=parallel"]), 20).epochs[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_every_planner_keeps_the_limits_and_the_fence(kind):
    fence = "limits.fence_m=[[170, -25], [230, -25], [230, 25], [170, 25]]"
    flown = trial(f"planner.kind={kind}", fence, "run.epochs=80", "vehicle.velocity_noise_m_s=[0,0,0]")
    assert (flown.limit_violations, flown.planner_failures) == (0, 0)
    assert np.all(np.abs(flown.vehicle_m[:, :2] - [200, 0]) < [30, 25])


@pytest.mark.parametrize("kind", ["lookahead", "pursuit"])
def test_the_stand_off_is_kept_from_a_target_that_comes_closer(kind):
    flown = trial(
        f"planner.kind={kind}", "limits.stand_off_m=30", "vehicle.position_m=[100, 140, 60]", "run.epochs=120"
    )
    assert 30 < distances(flown).min() < 36


def test_lookahead_closes_in_and_beats_the_papers_planner():
    ahead, myopic = trial(), trial("planner.kind=qcqp")
    assert distances(ahead)[-1] < 5 < 100 < distances(myopic)[-1]
    assert scores_of(ahead.errors[100:])["position_bound_m"] < 0.37


def test_lookahead_follows_the_bound_and_not_the_target(cruising, monkeypatch):
    monkeypatch.setattr(lookahead, "_SMOOTHING_S", 0.25)  # so that one epoch shows the whole choice
    # With echoes that tell nothing but range, overhead is the worst place: it fixes neither ground axis.
    situation = cruising.situation
    track = replace(
        situation.track,
        information_m4=np.diag([1e10, 0, 0, 0]),
        bound=np.diag([25, 25, 1e-4, 1e-8, 1e-8, 1e-8]),
    )
    overhead = track.vehicle.T_world_body.copy()
    overhead[:2, 3] = track.position_world_m[:2] - [0, 3]
    estimate = replace(track.estimate, T_body_target=se3.inverse(overhead) @ track.T_world_target)
    track = replace(track, vehicle=replace(track.vehicle, T_world_body=overhead), estimate=estimate)
    chosen = situation.velocity_world_m_s(lookahead.plan(replace(situation, track=track)).control)
    assert abs(chosen - situation.target_velocity_m_s) > 3


def test_lookahead_does_not_pass_the_noise_of_the_track_on_to_the_vehicle():
    scene = [
        "vehicle.position_m=[200, 150, 30]",
        "tracker.motion=unknown",
        "tracker.direction_floor_rad=0.01",
    ]
    epochs = paper_flight(load_config("paper", [*scene, "channel.snr_db=-10"]), 80).epochs[30:]
    twists = np.array([epoch.plan.twist[:2] for epoch in epochs])
    estimates = np.array([epoch.track.velocity_world_m_s[:2] for epoch in epochs])
    assert np.diff(twists, axis=0).std() < 0.5 * np.diff(estimates, axis=0).std()


def test_lookahead_turns_a_forward_array_toward_the_target():
    scene = ["array.rotation_rad=[0, 1.3, 0]", "vehicle.position_m=[200, 50, 20]", "vehicle.heading_rad=0.7"]
    config = load_config("paper", [*scene, "limits.stand_off_m=60", "tracker.guess_position_m=[200, 152, 0]"])
    x, y, _ = paper_flight(config, 80).epochs[-1].track.estimate.T_body_target[:3, 3]
    assert abs(np.arctan2(y, x)) < 0.5


def test_the_rollouts_bound_is_the_trackers(cruising):
    """Its stacked Jacobians and noise are written apart from the filter's, for speed."""
    rules = cruising.situation.rules
    mount = se3.pose(frames.from_roll_pitch_yaw(0.1, 0.4, -0.7), np.array([0.5, -0.3, 0.2]))
    rules = replace(
        rules,
        antennas=replace(rules.antennas, T_body_array=mount),
        settings=rules.settings.model_copy(update={"horizon_s": 1.5}),
    )
    situation, track = replace(cruising.situation, rules=rules), cruising.track
    paths = rollout.fly(situation, np.full((6, 1), 2 + 3j), np.array([0.1]))
    T_world_body, T, bound = track.vehicle.T_world_body, track.estimate.T_body_target, track.bound
    for position, velocity, heading in zip(
        *(a[:, 0] for a in (paths.positions_m, paths.velocities_m_s, paths.headings_rad)), strict=True
    ):
        new = se3.pose(
            frames.R_world_level(heading), np.array([position.real, position.imag, T_world_body[2, 3]])
        )
        step = rules.motion.transition(
            T, track.estimate.velocity_target_m_s, se3.inverse(T_world_body) @ new, 0.25
        )
        T_world_body, T = new, step.T_body_target
        vehicle = VehicleState(0, new, np.array([velocity.real, velocity.imag, 0]), np.zeros(3))
        sighting, jacobian = sight(T, track.estimate.velocity_target_m_s, viewpoint_of(vehicle, mount))
        information = cpcrb.floored(track.information_m4 / sighting[0] ** 4, rules.floor)
        bound = cpcrb.inform(cpcrb.propagate(bound, step.F, step.Q), jacobian[:, :6], information)
    scale = np.outer(*[np.sqrt(bound.diagonal())] * 2)
    assert_allclose(predicted_bound.bounds_along(situation, paths)[-1, 0] / scale, bound / scale, atol=5e-3)


@pytest.mark.parametrize("answer", [[np.nan, 0, 0], [np.inf, 0, 0], [1, 2], None, "fast"])
def test_a_strategy_that_returns_nonsense_brakes(cruising, answer):
    plan = Planner(lambda _: answer, cruising.situation.rules).step(cruising.plan, cruising.track, 20)
    assert plan.failed
    assert_allclose(plan.twist, [3.5, 0, 0, 0, 0, 0], atol=1e-9)


def test_a_solver_failure_brakes_and_is_an_event(cruising, monkeypatch):
    node = PlannerNode(load_config("paper", ["planner.kind=sdr"]), cruising.plan)

    def fail(*arguments, **options):
        raise cvxpy.SolverError("no progress")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    out = node.step(5.0, [TRACK.message(cruising.track, 5.0, epoch=20)])
    assert_allclose(PLAN.among(out)[0].body.twist, [3.5, 0, 0, 0, 0, 0], atol=1e-9)
    assert "no progress" in EVENT.among(out)[0].body.text


def test_without_a_confirmed_track_it_brakes_quietly(cruising):
    node = PlannerNode(load_config("paper"), cruising.plan)
    (plan,) = node.step(5.0, [TRACK.message(replace(cruising.track, status="lost"), 5.0, epoch=20)])
    assert_allclose(plan.body.twist, [3.5, 0, 0, 0, 0, 0], atol=1e-9)


def test_rolling_while_pitched_is_not_taken_for_a_turn(cruising):
    T = cruising.vehicle.T_world_body.copy()
    T[:3, :3] = T[:3, :3] @ frames.from_roll_pitch_yaw(0, -0.25, 0)
    rolling = replace(
        cruising.track,
        vehicle=replace(cruising.vehicle, T_world_body=T, rate_body_rad_s=np.array([1.0, 0, 0])),
    )
    plan = Planner(baselines.parallel, cruising.situation.rules).step(cruising.plan, rolling, 20)
    assert frames.wrap_angle(plan.heading_rad - cruising.plan.heading_rad) == pytest.approx(0, abs=1e-9)


def test_the_example_planner_circles_the_target():
    flown = run_trial(load_config(ROOT / "examples" / "circle.toml"), 0)
    assert_allclose(distances(flown)[100:], 30, atol=3)
    east, north = (flown.vehicle_m - flown.target_m)[100:, :2].T
    assert np.ptp(np.unwrap(np.arctan2(north, east))) > 1


@pytest.mark.parametrize(
    ("code", "words"), [(None, "exists"), ("def plan(:", "SyntaxError"), ("plan = 1", "no function")]
)
def test_a_broken_planner_file_is_named(tmp_path, code, words):
    if code:
        (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=f"planner.custom_file.*{words}"):
        load_strategy(tmp_path / "mine.py")


def test_the_forecast_follows_the_patterns_of_array_and_tag(cruising):
    def share(patterns):
        situation = replace(cruising.situation, rules=replace(cruising.situation.rules, patterns=patterns))
        up = situation.track.T_world_target[2, :3]
        return predicted_bound._pattern_gains(situation, -up, -up)

    sight_m = cruising.track.position_world_m - cruising.track.vehicle.T_world_body[:3, 3]
    cosine = -sight_m[2] / np.linalg.norm(sight_m)
    # 6 and 9 dBi are cos θ and cos³ θ, and an echo passes each antenna twice.
    assert share(Patterns()) == pytest.approx(1)
    assert share(Patterns(6.02, 9.03)) == pytest.approx(cosine**-8, rel=0.01)


@pytest.mark.long
def test_going_round_brings_the_vehicle_from_astern_to_abeam_and_nearer():
    astern = (
        "vehicle.position_m=[225, 150, 20]",
        "limits.stand_off_m=5",
        "run.epochs=120",
        "planner.horizon_s=14",
    )
    patch = ("planner.array_gain_dbi=6", "planner.tag_gain_dbi=6", "tracker.guess_position_m=[200, 152, 0]")
    behind, beside = (trial(*astern, *patch, f"planner.go_round={go}") for go in ("false", "true"))
    assert 5 < distances(beside).min() <= distances(beside)[-1] < 9
    assert distances(beside)[40:].mean() < distances(behind)[40:].mean() - 1
    assert beside.limit_violations == 0
