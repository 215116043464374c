from collections import deque

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from firmware_bridge.autopilot.clock import ClockSync
from firmware_bridge.autopilot.link import AutopilotLink
from firmware_bridge.autopilot.pose import state_from_ned
from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.autopilot.transport import MemoryTransport
from firmware_bridge.autopilot.wire import Wire, mavlink
from firmware_bridge.errors import RunError
from firmware_bridge.motion import MotionHistory, VehicleState, extrapolate, heading_rate_rad_s
from hil.geometry.frames import heading_of
from tests.flight.peers import bare_link
from tests.flight.recorded import tlog_frames
from tests.flight.rig import FIRMWARES, Rig

both = pytest.mark.parametrize("firmware", FIRMWARES)
QUIET = ("vehicle.velocity_noise_m_s=[0,0,0]", "vehicle.rate_noise_rad_s=[0,0,0]")
ARDUPILOT, NO_AUTOPILOT = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, mavlink.MAV_AUTOPILOT_INVALID


def heartbeat(kind, autopilot=ARDUPILOT, mode=0):
    return mavlink.MAVLink_heartbeat_message(kind, autopilot, 1, mode, mavlink.MAV_STATE_ACTIVE, 3)


def worst_errors(rig, since_s):
    """Of the reported pose, against the true one at the time that it is stamped with: in m and rad."""
    truth, errors = MotionHistory(), []
    for message in rig.messages("true_vehicle", since_s - 1):
        truth.add(message.body)
    for message in rig.messages("vehicle", since_s):
        told, true = message.body.T_world_body, truth.at(message.time_s).T_world_body
        turn = Rotation.from_matrix(true[:3, :3].T @ told[:3, :3])
        errors.append([np.linalg.norm((told - true)[:3, 3]), turn.magnitude()])
    return np.max(errors, axis=0)


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "firmware", "modes", "latitude", "faults"),
    [
        ("arducopter_4.7dev_sitl_guided.tlog", "arducopter", ["GUIDED", "BRAKE", "LAND"], -35.363261, set()),
        (
            "px4_1.16.1_sih_offboard.tlog",
            "px4",
            ["HOLD", "TAKEOFF", "HOLD", "OFFBOARD", "POSCTL", "OFFBOARD", "HOLD", "LAND", "HOLD"],
            47.397743,
            {"the autopilot's state is CRITICAL, in POSCTL"},
        ),
    ],
)
def test_a_recorded_flight_gives_the_right_vehicle_modes_and_poses(name, firmware, modes, latitude, faults):
    link, peer = bare_link()
    frames, parser = list(tlog_frames(name)), mavlink.MAVLink(None)
    seen_modes, seen_faults, states, notices, latest, airborne_m = [""], {""}, [], [], {}, []
    told_until, ages_s = 0, []
    for time_s, frame in frames:
        peer.send(frame)
        news = link.poll(time_s - frames[0][0])
        packet = parser.decode(bytearray(frame))
        latest[packet.get_type()] = packet
        notices += news.notices
        if link.status.mode != seen_modes[-1]:
            seen_modes.append(link.status.mode)
        if link.status.mode:
            seen_faults.add(link.condition.fault)
        for state in news.states:
            states.append(state)
            told, T = latest["LOCAL_POSITION_NED"], state.T_world_body
            up_m = -told.z - link.condition.georeference.ground_up_m
            assert T[:3, 3] == pytest.approx([told.y, told.x, up_m], abs=0.5)
            assert state.velocity_world_m_s == pytest.approx([told.vy, told.vx, -told.vz])
            ages_s.append(time_s - frames[0][0] - state.time_s)
            q = latest["ATTITUDE_QUATERNION"]
            R_ned = Rotation.from_quat([q.q2, q.q3, q.q4, q.q1]).as_matrix()
            R_enu = np.array([R_ned[1], R_ned[0], -R_ned[2]])
            if any(notice.kind == "pose_jump" for notice in notices[told_until:]):
                # PX4 realigns its yaw by 7° as it climbs.
                assert heading_of(T) == pytest.approx(heading_of(states[-2].T_world_body), abs=0.005)
                told_until = len(notices)
            elif not told_until:
                assert T[:3, :3] == pytest.approx(R_enu, abs=1e-6)
            if link.condition.airborne:
                airborne_m.append(T[2, 3])
    assert (link.status.firmware, link.system, seen_modes[1:]) == (firmware, 1, modes)
    assert (link.status.armed, seen_faults - {""}, link.wire.corrupt) == (False, faults, 0)
    assert link.status.origin[0] == pytest.approx(latitude, abs=2e-6)
    assert len(states) > 1050
    assert np.percentile(ages_s, 95) < 0.12  # each stream came at 10 Hz, and PX4's clock once stalled
    assert airborne_m[0] == pytest.approx(15, abs=1.5)  # the take-off's height
    assert heading_of(states[0].T_world_body) == pytest.approx(np.pi / 2, abs=0.1)  # it starts facing north
    jumps = [notice.text for notice in notices if notice.kind == "pose_jump"]
    assert sorted(jumps) == (
        ["the attitude jumped by 7.0°", "the estimator was reset"] if firmware == "px4" else []
    )
    assert states[-1].T_world_body[:3, :3] == pytest.approx(R_enu, abs=1e-6)


@both
def test_it_identifies_as_the_vehicles_companion_and_never_arms_or_takes_the_mode(firmware):
    rig = Rig(firmware).cruise(duration_s=3)
    rig.keep(rig.node.stop(rig.now_s, "test"))
    rig.run(6)
    _, beat = rig.up.packets("HEARTBEAT")[-1]
    assert (beat.get_srcSystem(), beat.get_srcComponent(), beat.type) == (1, 191, 18)
    commands = [packet for _, packet in rig.up.packets("COMMAND_LONG")]
    assert {packet.command for packet in commands} == {511, 512, 176}
    modes = {(packet.param2, packet.param3) for packet in commands if packet.command == 176}
    assert modes == {(4, 3) if firmware == "px4" else (17, 0)}


def test_a_bystander_on_the_link_is_not_taken_for_the_testbed():
    rig = Rig(pilot=False).run(1.5)
    AutopilotLink(MemoryTransport(deque(), rig.up), AutopilotSettings(), bystander=True).poll(0.0)
    assert rig.up.packets("HEARTBEAT")[-1][1].get_srcComponent() == 192
    assert rig.run(0.05).emulator.endpoint.companion_ready


def test_ground_stations_gimbals_and_other_vehicles_are_ignored():
    link, peer = bare_link(system_id=7)
    others = [
        (255, 190, heartbeat(mavlink.MAV_TYPE_GCS, NO_AUTOPILOT)),
        (7, 154, heartbeat(mavlink.MAV_TYPE_GIMBAL, mode=4)),
        (2, 1, heartbeat(mavlink.MAV_TYPE_QUADROTOR, mode=4)),
        (3, 1, heartbeat(mavlink.MAV_TYPE_FIXED_WING)),
        (2, 1, mavlink.MAVLink_attitude_quaternion_message(1, 1, 0, 0, 0, 0, 0, 0)),
        (2, 1, mavlink.MAVLink_local_position_ned_message(1, 1, 2, 3, 0, 0, 0)),
    ]
    for system, component, packet in [
        *others,
        (7, 1, heartbeat(mavlink.MAV_TYPE_HEXAROTOR, mode=5)),
        *others,
    ]:
        Wire(peer, system, component).send(packet)
    news = link.poll(0.1)
    assert (link.system, link.status.mode, news.states) == (7, "LOITER", [])
    assert [notice.kind for notice in news.notices] == ["other_vehicle", "other_vehicle", "link_up"]
    assert Wire(peer, 7, 1).receive()[-1].get_srcSystem() == 7


@pytest.mark.parametrize(
    ("kind", "autopilot", "name"),
    [
        (mavlink.MAV_TYPE_FIXED_WING, ARDUPILOT, "FIXED_WING"),
        (mavlink.MAV_TYPE_GROUND_ROVER, ARDUPILOT, "GROUND_ROVER"),
        (mavlink.MAV_TYPE_VTOL_TILTROTOR, mavlink.MAV_AUTOPILOT_PX4, "VTOL_TILTROTOR"),
        (mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PPZ, "PPZ"),
    ],
)
def test_another_kind_of_vehicle_is_refused_by_name(kind, autopilot, name):
    link, peer = bare_link()
    Wire(peer, 1, 1).send(heartbeat(kind, autopilot))
    link.poll(0.1)
    with pytest.raises(RunError, match=name):
        link.poll(3.0)


def test_a_run_with_no_vehicle_fails_and_says_so():
    rig = Rig("arducopter", "autopilot.connect_timeout_s=2")
    rig.down.cut()
    with pytest.raises(RunError, match="no vehicle was heard"):
        rig.run(3)


@both
def test_poses_are_stamped_on_the_runs_clock_across_a_slow_link(firmware):
    rig = Rig(firmware, *QUIET)
    rig.up.delay_s = rig.down.delay_s = 0.015
    rig.cruise((0, 0, 0), 4).cruise((6, 1, 0.15), 4)
    position_m, attitude_rad = worst_errors(rig, 4)
    assert position_m < 0.01
    assert attitude_rad < 5e-4
    assert rig.messages("autopilot")[-1].body.origin == (47.0, 8.0, 400.0)


def test_the_clock_follows_a_slow_one_through_jitter_and_a_step():
    clock, rng, errors_s = ClockSync(), np.random.default_rng(0), []
    for now_s in np.arange(0, 40, 0.1):

        def boot_s(at_s, stepped=now_s > 20):
            return 100 + 0.995 * at_s - 3 * stepped

        there_s, back_s = 0.001 + rng.exponential(0.005, 2)
        clock.reply(0, 5, now_s)  # its own request
        clock.reply(1, 5, now_s)  # its reply to someone else
        clock.reply(round(1e9 * boot_s(now_s + there_s)), clock.request(now_s), now_s + there_s + back_s)
        errors_s.append(clock.to_local_s(boot_s(now_s)) - now_s)
    assert np.abs(errors_s[50:200] + errors_s[250:]).max() < 0.002


@both
def test_a_jump_of_the_estimate_is_not_passed_on_as_motion(firmware):
    rig = Rig(firmware, *QUIET).cruise((5, 0, 0.1), 4.013)
    rig.emulator.navigation.reset((8, -3, 2), yaw_rad=0.3)
    position_m, attitude_rad = worst_errors(rig.run(1), 4)
    assert position_m < 0.01
    assert attitude_rad < 0.0025  # its return to the new attitude has begun
    assert rig.safety.state == "flying"
    assert "the position jumped by 8.7" in str(rig.messages("event", 4))


@pytest.mark.parametrize("time_s", [4.013, 4.053, 4.093])
def test_px4s_counter_takes_out_a_reset_too_small_to_see(time_s):
    rig = Rig("px4", *QUIET).cruise((5, 0, 0.1), time_s)
    rig.emulator.navigation.reset((0.15, 0, 0), yaw_rad=0.01)
    position_m, attitude_rad = worst_errors(rig.run(1), time_s + 0.12)
    assert position_m < 0.01
    assert attitude_rad < 0.0025


def test_jitter_is_no_jump():
    rig = Rig("arducopter", "vehicle.attitude_jitter_rad=0.005", "vehicle.position_jitter_m=0.1").cruise()
    assert "pose_jump" not in str(rig.messages("event", 0.2))


def test_with_no_track_to_disturb_a_jump_is_accepted():
    rig = Rig("arducopter", *QUIET, pilot=False)
    rig.target.confirmed = False
    rig.run(1).emulator.navigation.reset((8, 0, 0))
    assert worst_errors(rig.run(0.2), 1.1)[0] == pytest.approx(8, abs=0.01)


def test_a_pose_with_nan_is_dropped_and_a_reboot_is_followed():
    link, peer = bare_link()
    wire = Wire(peer, 1, 1)
    wire.send(heartbeat(mavlink.MAV_TYPE_QUADROTOR))

    def report(boot_ms, north_m, now_s):
        wire.send(mavlink.MAVLink_attitude_quaternion_message(boot_ms, 1, 0, 0, 0, 0, 0, 0))
        wire.send(mavlink.MAVLink_local_position_ned_message(boot_ms, north_m, 0, 0, 0, 0, 0))
        return [(round(state.time_s, 3), state.T_world_body[1, 3]) for state in link.poll(now_s).states]

    assert report(90_000, 5, 0.1) == [(0.1, 5)]
    assert report(89_980, 5, 0.11) == report(90_020, np.nan, 0.12) == []
    assert report(1_000, 0, 0.4) == [(0.4, 0)]


def test_a_signed_link_flies_and_drops_what_is_not_signed(tmp_path):
    (tmp_path / "key").write_text("a passphrase")
    rig = Rig("arducopter", f"autopilot.signing_key_file={tmp_path / 'key'}").cruise(duration_s=2)
    assert all(data[2] & 1 for _, data in rig.up.sent)
    rig.down.append(heartbeat(mavlink.MAV_TYPE_QUADROTOR, mode=6).pack(mavlink.MAVLink(None, 1, 1)))
    assert rig.run(0.5).safety.state == "flying"


def test_the_headings_rate_is_its_derivative_however_the_body_is_tilted():
    T = np.eye(4)
    T[:3, :3] = Rotation.from_euler("ZYX", [2, 0.4, 2.9]).as_matrix()
    state = VehicleState(0.0, T, np.zeros(3), np.array([1.0, -0.3, 0.2]))
    turned_rad = heading_of(extrapolate(state, 1e-6).T_world_body) - heading_of(T)
    assert heading_rate_rad_s(state) == pytest.approx(turned_rad / 1e-6, rel=1e-4)


def test_the_history_interpolates_between_samples_and_gives_nothing_far_from_them():
    states = [message.body for message in Rig().cruise((4, 0, 0.15), 2).messages("true_vehicle")]
    history = MotionHistory()
    for state in states[::2]:
        history.add(state)
    assert history.at(states[51].time_s).T_world_body == pytest.approx(states[51].T_world_body, abs=1e-3)
    assert history.at(2.05) is not None
    assert history.at(2.2) is None


def test_a_pose_is_turned_from_north_east_down_to_east_north_up():
    nose_east = (0.5**0.5, 0, 0, 0.5**0.5)
    state = state_from_ned(0, (1, 2, -3), (4, 5, -6), nose_east, (7, 8, 9))
    # Forward is east, right is south, and down is down.
    expected = [[1, 0, 0, 2], [0, -1, 0, 1], [0, 0, -1, 3], [0, 0, 0, 1]]
    assert state.T_world_body == pytest.approx(np.array(expected))
    assert (state.velocity_world_m_s.tolist(), state.rate_body_rad_s.tolist()) == ([5, 4, 6], [7, 8, 9])
