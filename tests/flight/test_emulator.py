"""The emulated autopilot against what was measured on ArduCopter's and PX4's simulators."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from firmware_bridge.autopilot.wire import mavlink
from tests.flight.peers import Client
from tests.flight.recorded import segment_errors_m_s
from tests.flight.rig import FIRMWARES, Rig

both = pytest.mark.parametrize("firmware", FIRMWARES)


@pytest.mark.outside
@both
def test_it_follows_the_recorded_planner_segment(firmware):
    assert max(segment_errors_m_s(firmware, "planner")) <= 0.15


@both
def test_velocity_lags_a_ramp_less_with_feed_forward_and_the_vehicle_tilts(firmware):
    lags_s = []
    for mask in (1479, 1031):
        client = Client(firmware).take_control()
        for step in range(60):
            client.run(0.05, vx=0.1 * step, ax=2.0, frame=1, mask=mask)
        lags_s.append((6 - client.speed_m_s) / 2)
    assert 0.6 < lags_s[0] < 0.8
    assert lags_s[1] < 0.5 * lags_s[0]
    nose_down_deg = -math.degrees(math.asin(client.states[-1].T_world_body[2, 0]))
    assert 10 < nose_down_deg < 25
    client.run(4, vx=6.0)
    assert 7 < -math.degrees(math.asin(client.states[-1].T_world_body[2, 0])) < 15


@pytest.mark.parametrize(("firmware", "gained_m_s"), [("arducopter", 0.8), ("px4", 0)])
def test_only_arducopter_goes_on_adding_the_last_acceleration_to_its_velocity(firmware, gained_m_s):
    client = Client(firmware).take_control()
    client.send_setpoint(vx=1.0, ax=2.0, frame=1, mask=1031)
    assert client.run(0.4).controller.demand.velocity_m_s == pytest.approx(1 + gained_m_s, abs=0.05)


def test_arducopter_caps_acceleration_and_yaw_rate():
    client = Client("arducopter").take_control().run(2, vx=15.0, yaw_rate=3.0, frame=1)
    assert 3.5 < client.speed_m_s < 5
    assert client.body.yaw_rate_rad_s == pytest.approx(math.radians(60), rel=1e-3)


@both
def test_rates_and_velocity_agree_with_the_pose(firmware):
    client = Client(firmware).take_control().run(3, vx=0.4, vy=0.3, yaw_rate=0.15)
    states = client.states
    for a, b in itertools.pairwise(states):
        dt = b.time_s - a.time_s
        turn = Rotation.from_matrix(a.T_world_body[:3, :3].T @ b.T_world_body[:3, :3]).as_rotvec()
        assert turn == pytest.approx((a.rate_body_rad_s + b.rate_body_rad_s) * dt / 2, abs=3e-4)
        way_m = (b.T_world_body - a.T_world_body)[:3, 3]
        assert way_m == pytest.approx((a.velocity_world_m_s + b.velocity_world_m_s) * dt / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("firmware", "parameters", "distance_m", "mode"),
    [
        ("arducopter", {}, 27, "GUIDED"),
        ("arducopter", {"GUID_TIMEOUT": 0.5}, 12.5, "GUIDED"),
        ("px4", {"COM_OBL_RC_ACT": 5}, 15.6, "HOLD"),
    ],
)
def test_when_setpoints_stop_it_flies_on_and_when_they_resume_it_moves(
    firmware, parameters, distance_m, mode
):
    client = Client(firmware).take_control().run(6, vx=6.0)
    client.controller.parameters |= parameters
    start_m, down_m = client.body.position_m, client.body.down_m
    client.run(9)
    assert abs(client.body.position_m - start_m) == pytest.approx(distance_m, rel=0.12)
    assert client.body.down_m == pytest.approx(down_m, abs=0.2)
    assert (client.controller.mode, client.speed_m_s < 0.1) == (mode, True)
    client.run(2, vx=2.0)
    assert (client.controller.mode, client.speed_m_s > 1.5) == (
        client.controller.firmware.external_mode,
        True,
    )


def test_px4_with_no_transmitter_coasts_and_sinks():
    client = Client("px4").take_control().run(6, vx=6.0).run(4)
    heartbeat = client.packets("HEARTBEAT")[-1]
    assert (heartbeat.custom_mode, heartbeat.system_status) == (3 << 16, mavlink.MAV_STATE_CRITICAL)
    assert client.speed_m_s == pytest.approx(2.8, abs=0.4)
    assert client.body.down_m_s == pytest.approx(0.7, abs=0.05)


def test_px4_does_not_hold_height_on_a_vertical_velocity_of_zero():
    assert Client("px4").take_control().run(10, vx=0.0).body.down_m == pytest.approx(-30 + 3.1 / 4, abs=0.1)


@pytest.mark.parametrize(("firmware", "at_once"), [("arducopter", True), ("px4", False)])
def test_after_the_pilot_changes_mode_setpoints_are_dropped(firmware, at_once):
    client = Client(firmware).take_control().run(0.2, vx=2.0)
    beats = len(client.packets("HEARTBEAT"))
    client.controller.set_mode(client.controller.pilot_mode, client.now_s)
    assert (len(client.run(0.05, vx=2.0).packets("HEARTBEAT")) > beats) == at_once
    assert client.run(4, vx=2.0).speed_m_s < 0.05


@pytest.mark.parametrize(("override", "mode"), [(1, "OFFBOARD"), (3, "POSCTL")])
def test_px4_lets_the_sticks_override_offboard_only_if_told_to(override, mode):
    client = Client("px4").take_control()
    client.controller.parameters["COM_RC_OVERRIDE"] = override
    client.wire.send(mavlink.MAVLink_manual_control_message(1, 800, 0, 500, 0, 0))
    assert client.run(0.1, vx=0.0).controller.mode == mode


@pytest.mark.parametrize(("setpoint", "height_m"), [({}, 10), ({"vx": 0.0}, 0)])
def test_a_setpoint_cancels_arducopters_take_off(setpoint, height_m):
    client = Client("arducopter", position_m=(0, 0, 0))
    assert client.set_mode("GUIDED") == client.command("COMPONENT_ARM_DISARM", 1) == [0]
    assert client.command("NAV_TAKEOFF", 0, 0, 0, 0, 0, 0, 10) == [0]
    assert -client.run(10, **setpoint).body.down_m == pytest.approx(height_m, abs=0.3)


@both
def test_it_returns_lands_and_disarms(firmware):
    client = Client(firmware, position_m=(10, 0, 3))
    assert client.command("COMPONENT_ARM_DISARM", 0) != [0]
    client.command("NAV_RETURN_TO_LAUNCH")
    assert not client.run(14).controller.armed
    assert abs(client.body.position_m) < 1.5


def test_px4_without_a_stream_accepts_offboard_and_then_rejects_it():
    client = Client("px4").run(0.5, vx=0.0).run(0.6)
    assert client.set_mode("OFFBOARD") == [
        mavlink.MAV_RESULT_ACCEPTED,
        mavlink.MAV_RESULT_TEMPORARILY_REJECTED,
    ]
    assert client.controller.mode == "POSCTL"


@pytest.mark.parametrize(("firmware", "frames"), [("arducopter", {1, 7, 8, 9}), ("px4", {1, 8})])
def test_only_some_frames_and_whole_velocities_are_flown(firmware, frames):
    for frame, mask in [*((frame, 1479) for frame in (1, 7, 8, 9, 12, 20)), (8, 1479 | 16)]:
        client = Client(firmware).take_control().run(1.5, vx=2.0, frame=frame, mask=mask)
        accepted = frame in frames and mask == 1479
        assert (client.speed_m_s > 1) == accepted
        assert client.controller.critical == (firmware == "px4" and not accepted)


@pytest.mark.parametrize(("firmware", "turns"), [("arducopter", True), ("px4", False)])
def test_with_no_yaw_given_arducopter_circles(firmware, turns):
    client = Client(firmware).take_control().run(2, vx=2.0, vy=1.0, mask=3527)
    assert (abs(client.body.yaw_rate_rad_s) > 0.3) == turns


@pytest.mark.parametrize(("firmware", "critical"), [("arducopter", True), ("px4", False)])
def test_a_nan_yaw_rate_is_an_internal_error_to_arducopter(firmware, critical):
    client = Client(firmware).take_control().run(1.1, vx=1.0, yaw_rate=math.nan)
    assert (client.packets("HEARTBEAT")[-1].system_status == mavlink.MAV_STATE_CRITICAL) == critical
    assert math.isfinite(client.body.yaw_rad)


def test_arducopter_sends_no_pose_until_asked_and_echoes_the_velocity():
    client = Client("arducopter", heading_rad=0).take_control()
    assert not client.packets("LOCAL_POSITION_NED")
    for name in ("LOCAL_POSITION_NED", "POSITION_TARGET_LOCAL_NED"):
        assert client.command("SET_MESSAGE_INTERVAL", getattr(mavlink, f"MAVLINK_MSG_ID_{name}"), 20_000) == [
            0
        ]
    assert len(client.run(2, vx=2.0).packets("LOCAL_POSITION_NED")) == 100
    echo = client.packets("POSITION_TARGET_LOCAL_NED")[-1]
    assert (echo.vx, echo.vy) == pytest.approx((0, 2), abs=0.03)


def test_it_leans_into_wind_and_gusts_move_it():
    steady = Client("arducopter", wind_m_s=(5, 0)).run(5)
    assert steady.states[-1].T_world_body[0, 2] > 0.15  # its underside faces downwind
    assert steady.speed_m_s == 0
    assert abs(Client("arducopter", gust_m_s=2).run(5).body.position_m) > 0.1


def test_the_navigation_error_has_the_steps_that_the_config_gives():
    rig = Rig().cruise((2, 0, 0.1), 30)
    true = {round(m.time_s, 3): m.body.T_world_body for m in rig.messages("true_vehicle")}
    pairs = [(true[round(m.time_s, 3)], m.body.T_world_body) for m in rig.messages("vehicle")][::5]
    assert pairs[0][1] == pytest.approx(pairs[0][0], abs=0.03)
    steps = []
    for (true_a, told_a), (true_b, told_b) in itertools.pairwise(pairs):
        way_m = true_a[:3, :3].T @ ((told_b - told_a) - (true_b - true_a))[:3, 3]
        turn = (true_a[:3, :3].T @ true_b[:3, :3]).T @ told_a[:3, :3].T @ told_b[:3, :3]
        steps.append([*way_m, *Rotation.from_matrix(turn).as_rotvec()])
    deviations = np.std(steps, axis=0) * math.sqrt(0.25 / 0.1) / 0.25
    # Its tilt mixes a little of the larger deviations into the smaller ones.
    assert deviations == pytest.approx([0.1, 0.1, 0.013, 0.0011, 0.001, 0.005], rel=0.2)
