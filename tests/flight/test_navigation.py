"""The emulated autopilot's biases, and the test for jumps in its pose."""

from types import SimpleNamespace

import numpy as np
import pytest

from firmware_bridge.autopilot import quaternion as quat
from firmware_bridge.autopilot.pose import PoseStream, state_from_ned
from hil.geometry.frames import heading_of
from sim_fallback.vehicle.navigation import Motion, Navigation
from sim_fallback.vehicle.settings import VehicleSettings

TICK_S = 0.02


def flown(time_s):
    """North at 3 m/s, and turning clockwise."""
    return Motion((3 * time_s, 0, -20), (3, 0, 0), quat.from_rotation_vector(0, 0, 0.1 * time_s), (0, 0, 0.1))


def reports(until_s, seed=0, **flaws):
    settings = VehicleSettings(velocity_noise_m_s=(0, 0, 0), rate_noise_rad_s=(0, 0, 0), **flaws)
    navigation = Navigation(settings, TICK_S, np.random.default_rng(seed))
    return [navigation.estimate(flown(tick * TICK_S), 0.0) for tick in range(round(until_s / TICK_S) + 1)]


def heading_rad(motion):
    return heading_of(
        state_from_ned(0, motion.position_m, motion.velocity_m_s, motion.attitude, (0, 0, 0)).T_world_body
    )


def test_the_gps_wanders_slowly_by_the_set_amount():
    flights = [reports(1, seed, position_drift_m=1.0) for seed in range(200)]
    errors_m = np.array([[f[0].position_m, np.subtract(f[-1].position_m, (3, 0, 0))] for f in flights])[
        ..., :2
    ]
    assert errors_m.std() == pytest.approx(1, abs=0.1)
    assert 0.01 < np.diff(errors_m, axis=1).std() < 0.1


def test_a_heading_bias_turns_the_attitude_and_leaves_the_path():
    last = reports(2, heading_bias_rad=0.1)[-1]
    assert heading_rad(last) - heading_rad(flown(2)) == pytest.approx(0.1)
    assert (last.position_m, last.velocity_m_s) == (pytest.approx((6, 0, -20)), pytest.approx((3, 0, 0)))


@pytest.mark.parametrize("delay_s", [0.005, 0.02, 0.05, 0.5])
def test_a_late_pose_is_the_truth_of_that_long_ago(delay_s):
    last = reports(2, pose_delay_s=delay_s)[-1]
    assert last.position_m == pytest.approx(flown(2 - delay_s).position_m)
    assert last.attitude == pytest.approx(flown(2 - delay_s).attitude)


def test_the_height_drifts_by_the_set_amount_in_20_s_and_no_further():
    errors_m = np.array([-motion.position_m[2] - 20 for motion in reports(90, height_drift_m=2)])
    assert errors_m[[0, 1000]] == pytest.approx([0, 2])
    assert np.abs(errors_m).max() == pytest.approx(2)


def jumps_in(motions):
    stream = PoseStream(0.25, 0.015)
    for tick, m in enumerate(motions):
        names = (
            "x",
            "y",
            "z",
            "vx",
            "vy",
            "vz",
            "q1",
            "q2",
            "q3",
            "q4",
            "rollspeed",
            "pitchspeed",
            "yawspeed",
        )
        values = dict(zip(names, (*m.position_m, *m.velocity_m_s, *m.attitude, *m.rate_rad_s), strict=True))
        packet = SimpleNamespace(time_boot_ms=20 * tick, **values)
        stream.add_position(packet)
        stream.add_attitude(packet)
    return stream.jumps


def test_jitter_is_no_jump_even_in_the_first_poses():
    jitter = {"position_jitter_m": 0.1, "attitude_jitter_rad": 0.005}
    assert [jumps_in(reports(1, seed, **jitter)) for seed in range(100)] == [[]] * 100


@pytest.mark.parametrize(("tick", "shift_m"), [(2, 3.0), (20, 0.5)])
def test_a_real_jump_is_still_found_early(tick, shift_m):
    motions = reports(1)
    moved = [
        Motion((m.position_m[0], shift_m, -20), m.velocity_m_s, m.attitude, m.rate_rad_s) for m in motions
    ]
    assert jumps_in(motions[:tick] + moved[tick:]) == [f"the position jumped by {shift_m:.2f} m"]
