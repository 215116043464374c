"""The link and the supervisor together, flying the emulated autopilot on a virtual clock."""

import math

import numpy as np
import pytest

from hil.scoring.limit_audit import LimitAudit
from sim_fallback.vehicle.console import Console
from tests.flight.rig import FIRMWARES, Rig, SteadyTrack, as_outside

both = pytest.mark.parametrize("firmware", FIRMWARES)
# The vehicle starts at east 200 with its nose to the west.
FENCE = "limits.fence_m=[[150,-40],[250,-40],[250,40],[150,40]]"


def violations(rig):
    audit = LimitAudit(rig.config)
    for message in rig.messages("setpoint"):
        if message.body.sent:
            audit.check(message.sent_s, message.body.twist, message.body.heading_rad)
    return audit.violations


def speeds_sent(rig, since_s):
    return [math.hypot(packet.vx, packet.vy) for _, packet in rig.setpoints(since_s)]


def hand_over(rig):
    assert not rig.switch(rig.controller.firmware.external_mode)


@both
@pytest.mark.parametrize(
    ("form", "frame", "mask", "sideslip_deg"), [("feed-forward", 1, 1031, 4), ("body", 8, 1479, 8)]
)
def test_it_flies_the_twist_at_20_hz_and_holds_height(firmware, form, frame, mask, sideslip_deg):
    rig = Rig(firmware, f"autopilot.setpoint_form={form}").cruise((5, 0, 0.15), 12)
    state = rig.messages("true_vehicle")[-1].body
    forward, right, _ = state.T_world_body[:3, :3].T @ state.velocity_world_m_s
    assert (forward, state.rate_body_rad_s[2]) == pytest.approx((5, 0.15), rel=0.06)
    assert abs(math.degrees(math.atan2(right, forward))) < sideslip_deg
    assert state.T_world_body[2, 3] == pytest.approx(150, abs=0.3)
    assert {(packet.coordinate_frame, packet.type_mask) for _, packet in rig.setpoints()} == {(frame, mask)}
    assert len(rig.setpoints(2)) == 200
    assert violations(rig) == 0


def test_a_plan_goes_out_at_once():
    rig = Rig().cruise(duration_s=3)
    first = {message.epoch: message for message in reversed(rig.messages("setpoint", 0.5))}
    assert [first[epoch].sent_s - first[epoch].time_s for epoch in range(2, 11)] == pytest.approx([0.01] * 9)


@pytest.mark.parametrize(("fence", "count"), [("[[0,0],[9,0],[0,9]]", 1), ("[]", 0)])
def test_a_run_that_never_flew_ends_with_the_reason(fence, count):
    rig = Rig("arducopter", f"limits.fence_m={fence}").run(2)
    rig.keep(rig.node.stop(rig.now_s, "test"))
    warnings = [message.body.text for message in rig.messages("event") if message.body.level == "warning"]
    assert warnings == count * ["The testbed never flew the vehicle: the vehicle is outside the fence."]


@both
def test_without_fly_an_outside_autopilot_is_only_observed(firmware, monkeypatch):
    rig = as_outside(Rig(firmware, pilot=False), monkeypatch, fly=False)
    rig.cruise(duration_s=2).switch(rig.controller.firmware.external_mode)
    logged = rig.run(5).messages("setpoint")[-1].body
    assert (logged.twist[0], logged.sent, rig.safety.state) == (
        pytest.approx(6, abs=0.05),
        False,
        "observing",
    )
    rig.keep(rig.node.stop(rig.now_s, "test"))
    rig.node.close()
    assert rig.node.settled()
    assert not rig.setpoints()
    assert 176 not in [packet.command for _, packet in rig.up.packets("COMMAND_LONG")]


@both
def test_from_the_ground_it_waits_for_the_take_off_and_the_hand_over(firmware):
    rig = Rig(firmware, "vehicle.position_m=[0,0,0]", pilot=False).cruise(duration_s=1.5)
    console = Console(rig.emulator, take_off_m=10)
    assert rig.safety.reason == "the vehicle is not armed"
    for words in ("mode guided", "arm", "takeoff"):
        console.obey(words, rig.now_s)
    assert not rig.run(4).setpoints()
    assert -rig.run(5).body.down_m == pytest.approx(10, abs=0.3)
    if firmware == "arducopter":
        assert "GUIDED was not a hand-over" in rig.safety.reason
    assert not any(speeds_sent(rig, 0))
    console.obey("takeover", rig.now_s)
    assert rig.run(1.5).safety.state == "ready"
    assert console.obey("handover", rig.now_s) == ""
    assert rig.run(2.5).speed_m_s > 2


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("vehicle.position_m=[200,0,2]", "height"),
        ("safety.max_height_m=120", "height"),
        ("limits.fence_m=[[0,0],[9,0],[0,9]]", "outside the fence"),
    ],
)
@both
def test_a_hand_over_out_of_bounds_moves_nothing(firmware, override, reason):
    rig = Rig(firmware, override).cruise(duration_s=1.5)
    rig.switch(rig.controller.firmware.external_mode)
    assert reason in rig.run(1).safety.reason
    assert not rig.setpoints()


@both
@pytest.mark.parametrize("mode", ["pilot", "RTL"])
def test_after_a_take_over_it_stays_off_until_a_new_hand_over(firmware, mode):
    rig = Rig(firmware).cruise(duration_s=4)
    mode = rig.controller.pilot_mode if mode == "pilot" else mode
    rig.switch(mode)
    rig.run(5)
    assert not any(speeds_sent(rig, 4.3))
    assert 176 not in [packet.command for _, packet in rig.up.packets("COMMAND_LONG")]
    assert (rig.controller.mode, rig.safety.state) == (mode, "ready")
    hand_over(rig)
    assert rig.run(1).safety.state == "flying"


def spoil(rig, fault):
    if fault == "dead planner":
        rig.twist = None
    elif fault == "nan":
        rig.twist = (math.nan, 0, math.inf)
    elif fault == "lost track":
        rig.target.confirmed = False
    elif fault == "blind radio":
        rig.target.blind = True
    elif fault == "no pose":
        rig.down.alter = lambda data: None if data[7] == 32 else data
    elif fault == "no estimate":
        rig.emulator.reports.position_valid = False
    else:
        rig.keep(rig.node.stop(rig.now_s, "test"))


@pytest.mark.parametrize(
    ("firmware", "fault"),
    [
        *(("arducopter", fault) for fault in ("dead planner", "nan", "blind radio", "no pose", "stop")),
        *(("px4", fault) for fault in ("lost track", "no pose", "no estimate", "stop")),
    ],
)
def test_it_brakes_with_setpoints_and_then_asks_for_a_hold(firmware, fault):
    rig = Rig(firmware).cruise(duration_s=5.02)
    spoil(rig, fault)
    rig.run(0.75)
    assert not rig.node.settled()
    speeds = speeds_sent(rig.run(6), 5.02 + 0.7)
    assert speeds[0] < 5.9
    assert speeds == sorted(speeds, reverse=True)
    assert speeds[-1] == 0
    assert (rig.controller.mode, rig.speed_m_s < 0.1) == (rig.controller.firmware.hold_mode, True)
    assert rig.node.settled() == (fault == "stop")
    states = [
        message.body.text.split(":")[0]
        for message in rig.messages("event", 5)
        if message.body.kind == "safety"
    ]
    assert states[:2] == ["braking", "holding"]
    assert violations(rig) == 0


@pytest.mark.parametrize(("latency_s", "flies"), [(0.4, True), (0.9, False)])
def test_a_slow_radio_is_allowed_for_but_plans_that_come_too_late_are_not_flown(latency_s, flies):
    rig = Rig()
    rig.latency_s = latency_s
    states = {message.body.state for message in rig.cruise(duration_s=3).messages("safety", 1)}
    assert states == {"flying" if flies else "waiting"}


def test_one_faulty_burst_is_flown_through():
    rig = Rig().cruise(duration_s=12)
    rig.target.blind = True
    rig.run(0.25).target.blind = False
    assert min(speeds_sent(rig.run(1), 12)) == pytest.approx(6, abs=0.01)


def test_flight_resumes_when_the_track_comes_back_soon():
    rig = Rig().cruise(duration_s=4)
    rig.target.confirmed = False
    assert rig.run(2).speed_m_s < 4
    rig.target.confirmed = True
    assert rig.run(4.5).speed_m_s > 5.5
    assert violations(rig) == 0


def test_it_waits_for_its_first_track_as_long_as_it_takes():
    rig = Rig()
    rig.target.confirmed = False
    assert (rig.cruise().safety.state, rig.controller.mode) == ("waiting", "GUIDED")
    assert rig.speed_m_s < 0.01


@pytest.mark.parametrize(("failsafes", "length_s"), [("stock", 1.3), ("tuned", 0.6)])
@pytest.mark.parametrize("fault", ["up", "down", "both", "frozen"])
def test_px4_is_never_called_back_from_its_failsafe(failsafes, fault, length_s):
    rig = Rig("px4", f"vehicle.failsafes={failsafes}").cruise(duration_s=3)
    for path in {"up": [rig.up], "down": [rig.down], "both": [rig.up, rig.down], "frozen": []}[fault]:
        path.cut()
    rig.frozen = fault == "frozen"
    modes = [rig.run(0.02).controller.mode for _ in range(round(length_s / 0.02))]
    rig.up.mend()
    rig.down.mend()
    rig.frozen = False
    modes += [rig.run(0.02).controller.mode for _ in range(200)]
    assert "OFFBOARD" not in modes[modes.count("OFFBOARD") :]
    assert modes[-1] != "OFFBOARD"
    assert not any(speeds_sent(rig, 3 + 0.85 * rig.controller.parameters["COM_OF_LOSS_T"]))
    # The pilot ends the failsafe by choosing a mode, and can then hand over again.
    rig.switch("POSCTL")
    hand_over(rig.run(1.5))
    assert rig.run(0.5).safety.state == "flying"


@both
@pytest.mark.parametrize("fault", ["cut downlink", "jammed uplink"])
def test_a_take_over_during_a_fault_of_the_link_stands(firmware, fault):
    rig = Rig(firmware).cruise(duration_s=3)
    if fault == "cut downlink":
        rig.down.cut()
    else:
        rig.up.delay_s = 3.0
    rig.run(0.1 if fault == "cut downlink" else 1.5).switch("RTL")
    assert rig.run(8).controller.mode == "RTL"
    rig.node.close()
    rig.frozen = True
    assert rig.run(4).controller.mode == "RTL"


@pytest.mark.parametrize(("stall_s", "mode"), [(0.5, "OFFBOARD"), (0.7, "OFFBOARD"), (0.85, "HOLD")])
def test_a_stall_within_stock_px4s_timeout_does_not_let_it_fail_safe(stall_s, mode):
    rig = Rig("px4", "vehicle.failsafes=stock").cruise(duration_s=3)
    rig.frozen = True
    rig.run(stall_s).frozen = False
    assert not any(rig.run(0.02).controller.critical for _ in range(350))
    assert (rig.controller.mode, rig.speed_m_s > 5) == (mode, mode == "OFFBOARD")


def test_a_stall_as_the_pilot_hands_over_leaves_stock_px4_in_hold():
    rig = Rig("px4", "vehicle.failsafes=stock", pilot=False).run(2)
    hand_over(rig)
    rig.frozen = True
    rig.run(0.55).frozen = False
    assert not any(rig.run(0.02).controller.critical for _ in range(250))
    assert rig.controller.mode == "HOLD"


def test_px4_with_a_timeout_shorter_than_ours_is_not_called_back_either():
    rig = Rig("px4", "safety.link_timeout_s=2").cruise(duration_s=3)
    rig.up.cut()
    rig.run(0.7).up.mend()
    assert {rig.run(0.02).controller.mode for _ in range(100)} == {"HOLD"}


@both
def test_a_restarted_link_leaves_the_vehicle_braked_and_wants_a_new_hand_over(firmware):
    rig = Rig(firmware, "vehicle.failsafes=stock").cruise(duration_s=5.5)
    rig.frozen = True
    rig.run(0.4).start_node(restarts=1)
    rig.run(6)
    assert not any(speeds_sent(rig, 5.6))
    assert (rig.controller.mode, rig.speed_m_s < 0.1) == (rig.controller.firmware.hold_mode, True)
    hand_over(rig)
    assert rig.run(1).safety.state == "flying"


def test_a_link_that_restarts_during_a_take_off_in_guided_does_not_cancel_it():
    rig = Rig("arducopter", "vehicle.position_m=[0,0,0]", pilot=False).run(1.5)
    console = Console(rig.emulator, take_off_m=20)
    for words in ("mode guided", "arm", "takeoff"):
        console.obey(words, rig.now_s)
    rig.run(2).start_node(restarts=1)
    assert -rig.run(12).body.down_m == pytest.approx(20, abs=0.3)
    assert (rig.setpoints(), rig.controller.mode) == ([], "GUIDED")


def test_a_link_that_closes_in_flight_asks_for_a_hold():
    rig = Rig().cruise(duration_s=2)
    rig.node.close()
    rig.frozen = True
    assert rig.run(0.1).controller.mode == "BRAKE"


def test_a_link_that_fails_as_it_learns_of_a_take_over_leaves_the_pilots_mode():
    rig = Rig().cruise(duration_s=2)
    rig.switch("RTL")
    rig.frozen = True
    rig.run(0.1).node._link.poll(rig.now_s)
    rig.node.close()
    assert rig.run(0.1).controller.mode == "RTL"


def test_after_a_long_freeze_guided_is_no_longer_a_hand_over():
    rig = Rig().cruise(duration_s=2)
    rig.frozen = True
    rig.switch("LOITER")
    hand_over(rig.run(3))
    rig.run(3).frozen = False
    assert not any(speeds_sent(rig.run(3), 2.1))
    assert rig.controller.mode == "BRAKE"


def test_after_a_pause_the_old_speed_is_not_sent_again():
    rig = Rig().cruise(duration_s=5)
    rig.frozen = True
    rig.run(2.5).frozen = False
    assert max(speeds_sent(rig.run(0.2), 5.1)) < 0.5


@both
def test_a_lossy_corrupt_link_still_flies(firmware):
    rig, rng = Rig(firmware), np.random.default_rng(0)

    def corrupt(data):
        flips = (rng.random(len(data)) < 0.002) * rng.integers(1, 256, len(data))
        return (np.frombuffer(data, np.uint8) ^ flips.astype(np.uint8)).tobytes()

    rig.up.alter = rig.down.alter = corrupt
    assert rig.cruise().speed_m_s == pytest.approx(6, abs=0.1)
    assert rig.node._link.wire.corrupt > 20
    assert "pose_jump" not in str(rig.messages("event"))


@both
def test_a_planner_that_ignores_the_fence_slides_along_it_into_the_corner(firmware):
    rig = Rig(firmware, FENCE, "vehicle.gust_m_s=0.5").cruise((40, 15, 0), 24)
    east_m, north_m, _ = rig.path("vehicle").T
    assert 150 < east_m.min() < 152
    assert 38 < north_m.max() < 40
    assert rig.safety.reason == "held back by the fence"
    assert violations(rig) == 0


@both
@pytest.mark.parametrize("east_m", [174, 165, 154])
def test_it_stops_inside_the_fence_if_the_link_dies_on_the_approach(firmware, east_m):
    rig = Rig(firmware, FENCE).cruise(duration_s=3)
    while rig.body.position_m.imag > east_m:
        rig.run(0.05)
    rig.frozen = True
    assert rig.run(5).path()[:, 0].min() > 150


@pytest.mark.parametrize("failsafes", ["tuned", "stock"])
@pytest.mark.parametrize(("room_m", "after_s"), [(2, 0.2), (4, 0.5), (12, 1.2), (30, 2), (60, 3), (60, 7)])
def test_arducopter_left_with_an_acceleration_keeps_the_speed_limit_and_the_fence(failsafes, room_m, after_s):
    fence = f"limits.fence_m=[[{200 - room_m},-40],[250,-40],[250,40],[{200 - room_m},40]]"
    rig = Rig("arducopter", fence, f"vehicle.failsafes={failsafes}").cruise((0, 0, 0), 3)
    rig.cruise(duration_s=after_s).frozen = True
    states = [message.body for message in rig.run(9).messages("true_vehicle")]
    assert max(np.linalg.norm(state.velocity_world_m_s) for state in states) < 6.3
    assert rig.path()[:, 0].min() > 200 - room_m


@pytest.mark.parametrize(("twist", "after_s"), [(None, 3), ((0, 0, 0), 2.6)], ids=["braking", "planned"])
def test_arducopter_left_with_a_deceleration_does_not_set_off_backwards(twist, after_s):
    rig = Rig("arducopter", "vehicle.failsafes=stock").cruise(duration_s=5)
    rig.cruise(twist, after_s).frozen = True
    assert max(message.body.velocity_world_m_s[0] for message in rig.run(6).messages("true_vehicle", 5)) < 0.3


def test_the_autopilots_timeout_is_taken_as_shipped_until_it_is_told_and_then_followed():
    rig = Rig()
    rig.up.alter = lambda data: None if data[7] == 20 else data  # PARAM_REQUEST_READ
    condition = rig.run(2).node._link.condition
    assert (condition.run_on_s, condition.parameters.agility.acceleration_m_s2) == (3, 1)
    rig.up.mend()
    rig.run(1.2)
    assert (condition.run_on_s, condition.parameters.agility.acceleration_m_s2) == (0.5, 2.5)
    rig.controller.parameters["GUID_TIMEOUT"] = 2.0
    rig.run(6)
    assert condition.run_on_s == 2


@both
@pytest.mark.parametrize("delay_s", [0.45, 0.6, 0.75, 1.0, 2.0])
def test_however_long_the_uplink_jams_full_speed_is_asked_for_under_three_quarters_of_a_second(
    firmware, delay_s
):
    rig = Rig(firmware).cruise(duration_s=5.013)
    rig.up.delay_s = delay_s
    unbraked = [abs(rig.run(0.01).controller.demand.velocity_m_s) > 5.95 for _ in range(700)]
    assert 0.01 * sum(unbraked) < 0.75
    assert rig.speed_m_s < 0.5


@both
@pytest.mark.parametrize(("east_m", "delay_s"), [(173, 2), (165, 4), (157, 2), (153, 1)])
def test_setpoints_that_come_late_after_a_jam_do_not_carry_it_over_the_fence(firmware, east_m, delay_s):
    rig = Rig(firmware, FENCE).cruise(duration_s=3)
    while rig.body.position_m.imag > east_m:
        rig.run(0.05)
    rig.up.delay_s = delay_s
    assert rig.run(delay_s + 6).path()[:, 0].min() > 150


@both
def test_a_hiccup_of_the_link_only_eases_the_speed(firmware):
    rig = Rig(firmware).cruise(duration_s=10)
    rig.up.cut()
    rig.run(0.2).up.mend()
    assert 5.4 < min(speeds_sent(rig.run(5), 10)) < 5.9
    assert speeds_sent(rig, 10)[-1] == pytest.approx(6, abs=0.01)
    assert {message.body.state for message in rig.messages("safety", 10)} == {"flying"}
    assert not rig.messages("event", 10)


def test_a_link_that_always_delivers_in_bursts_is_not_taken_as_late():
    rig = Rig().cruise(duration_s=0)
    for _ in range(1300):
        rig.down.delay_s = -rig.now_s % 0.15
        rig.run(0.01)
    assert min(speeds_sent(rig, 10)) == pytest.approx(6, abs=0.01)


@both
def test_an_autopilot_that_stops_reporting_on_its_estimator_is_not_healthy(firmware):
    rig = Rig(firmware).cruise(duration_s=2)
    rig.down.alter = lambda data: None if data[7] == rig.controller.firmware.estimator_report else data
    assert rig.run(5).safety.state == "braking"
    assert "stopped reporting on its estimator" in rig.safety.reason


def test_one_that_has_never_reported_on_it_is_warned_of():
    rig = Rig()
    rig.down.alter = lambda data: None if data[7] == rig.controller.firmware.estimator_report else data
    assert [message.body.kind for message in rig.run(6).messages("event", 1)] == ["no_estimator_report"]


@pytest.mark.parametrize("jump_m", [-10, 10])
def test_after_a_jump_the_fence_holds_whichever_estimate_was_right(jump_m):
    rig = Rig("arducopter", FENCE).cruise(duration_s=2)
    rig.emulator.navigation.reset((0, jump_m, 0))
    assert rig.run(14).path()[:, 0].min() + min(jump_m, 0) == pytest.approx(151, abs=1)


@both
@pytest.mark.parametrize("target_m_s", [0, 3], ids=["standing", "oncoming"])
def test_it_keeps_the_stand_off(firmware, target_m_s):
    rig = Rig(firmware, "limits.stand_off_m=10")
    rig.target.position_world_m, rig.target.steady_velocity_world_m_s = (
        np.array([140.0, 1.5, 0]),
        np.array([target_m_s, 0, 0]),
    )
    states = [message.body for message in rig.cruise(duration_s=16).messages("vehicle")]
    gaps_m = [math.dist(s.T_world_body[:2, 3], (140 + target_m_s * s.time_s, 1.5)) for s in states]
    assert 10 < min(gaps_m) < 14


@both
@pytest.mark.parametrize(
    ("place_m", "velocity_m_s"), [((140, 1.5), (0, 0)), ((70, 0), (8, 0)), ((150, 40), (0, -5))]
)
def test_it_keeps_the_stand_off_from_every_other_track(firmware, place_m, velocity_m_s):
    rig = Rig(firmware, "limits.stand_off_m=5")
    rig.target.confirmed_others = (SteadyTrack((*place_m, 0), (*velocity_m_s, 0)),)
    states = [message.body for message in rig.cruise(duration_s=18).messages("vehicle")]
    gaps_m = [math.dist(s.T_world_body[:2, 3], place_m + s.time_s * np.array(velocity_m_s)) for s in states]
    assert 5 < min(gaps_m) < 20


def test_a_search_stops_when_the_radio_fails():
    rig = Rig("arducopter", "planner.search=true", "limits.fence_m=[[-900,-900],[900,-900],[0,900]]")
    rig.target.confirmed, rig.coverage = False, "any"
    assert rig.cruise().safety.reason == "searching for the target"
    rig.target.blind = True
    assert (rig.run(1).safety.state, rig.safety.reason) == ("braking", "the track is stale")
