import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hil.config import load_config
from hil.geometry import se3
from hil.planning import qcqp, sdr
from hil.planning.feasible import feasible_set, twist_of
from hil.planning.limits import Limits
from hil.planning.objective import Objective, doppler_objective, next_echo
from hil.planning.plan import Plan
from hil.tracking.sighting import Viewpoint, sight
from tests.flights import paper_flight
from tests.strategies import vectors

RELAXATION = sdr.Relaxation()
shares = st.sampled_from([0.0, 1.0, 0.99]) | st.floats(0, 1)


@st.composite
def feasible_sets(draw):
    limits = Limits(
        speed_m_s=draw(st.sampled_from([6, 1])),
        velocity_step_m_s=draw(st.sampled_from([2, 0.5, 0.3])),
        array_velocity_step_m_s=draw(st.sampled_from([0.5, 3])),
        yaw_rate_rad_s=draw(st.sampled_from([0.15, 1])),
        yaw_rate_step_rad_s=draw(st.sampled_from([0.05, 0.5])),
    )
    velocity = limits.speed_m_s * draw(shares) * np.exp(1j * draw(st.floats(-3.2, 3.2)))
    yaw_rate = limits.yaw_rate_rad_s * draw(shares) * draw(st.sampled_from([1, -1]))
    lever = draw(st.sampled_from([np.zeros(3), np.array([0.2, 0.3, 0.1])]) | vectors(2))
    previous = Plan(twist_of(np.array([velocity.real, velocity.imag, yaw_rate])), 0.0)
    return feasible_set(previous, draw(st.sampled_from([0.0, 3.0]) | st.floats(-0.05, 0.05)), limits, lever)


@st.composite
def objectives(draw):
    root = draw(
        st.sampled_from([np.zeros(4), np.eye(2).ravel(), np.array([1.0, 2, 0, 0])]) | vectors(1, 4)
    ).round(3)
    c = draw(st.just(np.zeros(2)) | vectors(5, 2)).round(3)
    scale = draw(st.sampled_from([1, 1e-9, 1e6]))
    return Objective(scale * root.reshape(2, 2).T @ root.reshape(2, 2), scale * c)


def values(objective, feasible, controls):
    return objective.value(controls @ sdr.array_velocity_map(feasible).T)


def dense_grid(feasible):
    reach = np.linspace(-1, 1, 81) * feasible.step.radius
    centre = feasible.step.centre
    axes = np.meshgrid(centre.real + reach, centre.imag + reach, np.linspace(*feasible.yaw_rates, 9))
    controls = np.stack(axes, axis=-1).reshape(-1, 3)
    velocities = controls[:, 0] + 1j * controls[:, 1]
    inside = (
        np.abs(velocities + controls[:, 2] * feasible.lever_m - feasible.array_step.centre)
        <= feasible.array_step.radius
    )
    inside &= (np.abs(velocities) <= feasible.speed.radius) & (
        np.abs(velocities - centre) <= feasible.step.radius
    )
    return np.vstack([controls[inside], feasible.braking()])


@settings(max_examples=300)
@given(objectives(), feasible_sets())
def test_the_direct_search_lies_between_a_dense_grid_and_the_relaxation(objective, feasible):
    best = qcqp.solve(objective, feasible)
    assert feasible.excess(best) < 1e-8
    scale = 40 * np.abs(objective.P).max() + 12 * np.abs(objective.c).max()
    value = values(objective, feasible, best)
    assert value >= values(objective, feasible, dense_grid(feasible)).max() - 1e-9 * scale
    relaxed = RELAXATION.relax(objective, feasible)
    assert value <= relaxed.upper_bound + 1e-5 * scale + 1e-12
    rounded = sdr.randomise(relaxed, objective, feasible, 50, np.random.default_rng(0))
    assert feasible.excess(rounded) < 1e-8
    assert values(objective, feasible, rounded) <= value + 1e-8 * scale


@given(feasible_sets())
def test_a_flat_objective_brakes(feasible):
    assert_allclose(qcqp.solve(Objective(np.zeros((2, 2)), np.zeros(2)), feasible), feasible.braking())


@given(feasible_sets(), vectors(20))
def test_the_nearest_control_is_feasible_and_keeps_a_feasible_one(feasible, wanted):
    nearest = feasible.nearest(wanted)
    assert feasible.excess(nearest) < 1e-8
    assert_allclose(feasible.nearest(nearest), nearest, atol=1e-7)


@pytest.fixture(scope="module", params=["unknown", "known"])
def situations(request):
    config = load_config(
        "paper", ["planner.kind=qcqp", f"tracker.gain={request.param}", "array.rotation_rad=[0.1,0.2,0.3]"]
    )
    return [epoch.situation for epoch in paper_flight(config, 60).epochs[5::5]]


def test_the_determinant_of_the_information_is_affine_in_the_objective(situations):
    for situation in situations:
        echo, mount = next_echo(situation), situation.rules.antennas.T_body_array
        objective, slopes = doppler_objective(echo), []

        def determinant(velocity, echo=echo, mount=mount, situation=situation):
            view = Viewpoint(se3.inverse(mount), np.r_[velocity, 0] @ mount[:3, :3])
            Psi = sight(echo.T_level_target, situation.track.estimate.velocity_target_m_s, view)[1][:, :6]
            return np.linalg.det(np.linalg.inv(echo.bound) + Psi.T @ echo.information @ Psi)

        for velocity in np.random.default_rng(0).uniform(-60, 60, (4, 2)):
            slopes.append((determinant(velocity) - determinant(np.zeros(2))) / objective.value(velocity))
        assert slopes[0] > 0
        assert_allclose(slopes, slopes[0], rtol=1e-4)
        assert np.linalg.eigvalsh(objective.P).min() >= 0


def test_in_flight_the_relaxation_comes_close_to_the_optimum(situations):
    for situation in situations:
        objective, feasible = doppler_objective(next_echo(situation)), situation.feasible
        best, worst = (
            values(objective, feasible, qcqp.plan(situation)),
            values(objective, feasible, dense_grid(feasible)).min(),
        )
        assert values(objective, feasible, RELAXATION.plan(situation)) > best - 0.01 * (best - worst)
