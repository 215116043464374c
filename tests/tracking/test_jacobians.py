import numpy as np
from hypothesis import assume, given
from numpy.testing import assert_allclose

from firmware_bridge.motion import VehicleState, extrapolate
from hil.geometry import se3
from hil.tracking.motion_model import MotionModel, VehicleStep, control_jacobian
from hil.tracking.settings import TrackerSettings
from hil.tracking.sighting import Viewpoint, physical_parameters, sight, viewpoint_of
from tests.strategies import poses, twists, vectors
from tests.support import numeric_jacobian

MODEL = MotionModel(TrackerSettings(motion="unknown"))


def perturbed(T, velocity, error):
    return T @ se3.exp(error[:6]), velocity + np.r_[error[6:], 0]


@given(poses, vectors(10), poses, vectors(10))
def test_sighting_jacobian(T, velocity, T_array_body, array_velocity):
    view = Viewpoint(T_array_body, array_velocity)
    sighting, jacobian = sight(T, velocity, view)
    assume(sighting[0] > 0.5)
    assert_allclose(
        jacobian, numeric_jacobian(lambda e: sight(*perturbed(T, velocity, e), view)[0], 8), atol=1e-6
    )


@given(poses, poses, vectors(6), vectors(1), vectors(5))
def test_the_range_rate_is_the_rate_of_the_range(T_world_body, mount, velocity, rate, target_velocity):
    vehicle = VehicleState(0.0, T_world_body, velocity, rate)

    def sighting_at(time_s):
        moved = extrapolate(vehicle, time_s[0])
        T_world_target = se3.pose(np.eye(3), [60, 10, -20] + target_velocity * time_s[0])
        return sight(
            se3.inverse(moved.T_world_body) @ T_world_target, target_velocity, viewpoint_of(moved, mount)
        )[0]

    assert_allclose(sighting_at([0.0])[3], numeric_jacobian(sighting_at, 1)[0, 0], atol=1e-6)


@given(poses, vectors(10), twists)
def test_transition_and_control_jacobians(T, velocity, control):
    moved = se3.exp(control)
    step = MODEL.transition(T, velocity, moved, 0.25)

    def error_after(T, velocity, moved):
        return se3.log(
            se3.inverse(step.T_body_target) @ MODEL.transition(T, velocity, moved, 0.25).T_body_target
        )

    F = numeric_jacobian(lambda e: np.r_[error_after(*perturbed(T, velocity, e), moved), e[6:]], 8)
    assert_allclose(step.F, F, atol=1e-6)
    G = numeric_jacobian(lambda e: error_after(T, velocity, se3.exp(control + e)), 6)
    assert_allclose(control_jacobian(step.T_body_target, VehicleStep.of(moved, 0.25)), G, atol=1e-6)


@given(vectors(0.65, 2), vectors(1, 2))
def test_physical_parameter_jacobian(direction, others):
    assume(np.hypot(*direction) > 0.01 and abs(np.arctan2(direction[1], direction[0])) < 3.1)
    sighting = np.array([100 + 50 * others[0], *direction, 10 * others[1]])
    for in_front in (True, False):
        numeric = numeric_jacobian(
            lambda e, side=in_front: physical_parameters(sighting + e, side, 0.125)[0], 4
        )
        scale = np.array([[1e9], [1], [1], [1]])
        assert_allclose(scale * physical_parameters(sighting, in_front, 0.125)[1], scale * numeric, atol=1e-5)
