"""The supervisor alone, against an adversary who chooses every input and every time."""

import cmath
import math
from dataclasses import replace
from itertools import groupby, pairwise

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from firmware_bridge.autopilot.parameters import Agility
from firmware_bridge.errors import InputError
from firmware_bridge.projection import Origin
from hil.config import load_config
from hil.pipeline.flight_checks import guidance_of
from hil.safety.boundaries import stopping_of
from hil.safety.records import IN_CONTROL, Autopilot, Inputs, PlannedTwist, Pose, Target
from hil.safety.settings import SafetySettings
from hil.safety.slew import Command, to_level
from hil.safety.supervisor import Supervisor
from hil.scoring.limit_audit import LimitAudit

FENCE = "limits.fence_m=[[-12,-9],[12,-9],[20,14],[-12,9]]"
CORNERS = (-12 - 9j, 12 - 9j, 20 + 14j, -12 + 9j)
CONFIGS = [
    load_config("paper", [FENCE, *overrides])
    for overrides in (
        [],
        ["limits.stand_off_m=4"],
        ["limits.speed_m_s=15", "limits.array_velocity_step_m_s=3", "limits.velocity_step_m_s=1"],
        ["limits.yaw_rate_rad_s=2", "limits.yaw_rate_step_rad_s=2", "array.position_m=[2,-1,0]"],
        ["run.epoch_s=0.1", "safety.setpoint_rate_hz=50"],
    )
]
LAG_S = 0.7
anything = st.floats() | st.floats(-20, 20)


def supervisor_for(config, may_fly=True, restarted=False):
    return Supervisor(guidance_of(config), may_fly, restarted)


class World:
    """A lagging vehicle, and fresh, healthy inputs unless they are spoilt."""

    def __init__(self, config=CONFIGS[0], px4=False, run_on_s=0.5, **options):
        self.run_on_s = run_on_s  # for which the autopilot keeps to a setpoint, acceleration and all
        self.config, self.px4, self.supervisor = config, px4, supervisor_for(config, **options)
        self.now_s, self.position_m, self.velocity_m_s, self.heading_rad = 0.0, 0j, 0j, 0.0
        self.external, self.stop, self.twist, self.target_m = False, "", (6 + 0j, 0.0), 8 + 0j
        self.spoilt = {}  # changes to the fields of the inputs' parts
        self.decision, self.others = None, ()

    def inputs(self):
        now_s = self.now_s
        parts = {
            "autopilot": Autopilot(
                *("MODE", self.external, self.px4, True, True, "", now_s, now_s, math.inf, self.run_on_s),
                agility=Agility(2.5, 5.0),
            ),
            "pose": Pose(
                now_s, self.position_m, self.position_m, 30, 30, self.velocity_m_s, self.heading_rad, 0.0, 2.5
            ),
            "request": PlannedTwist(now_s, True, to_level(self.twist[0], self.heading_rad), self.twist[1]),
            "target": Target(now_s, True, self.target_m, 0j),
        }
        for name, changes in self.spoilt.items():
            parts[name] = changes and replace(parts[name], **changes)
        return Inputs(now_s, stop=self.stop, others=self.others, **parts)

    def step(self, dt_s=0.05):
        last = self.decision
        command = last.command if last and last.send and self.external else Command()
        kept_s = min(dt_s, self.run_on_s)
        parts = [
            (command.velocity_m_s + command.feed_forward_m_s2 * kept_s * x, kept_s / 2) for x in (0.25, 0.75)
        ]
        for wanted_m_s, part_s in [*parts, (0j, dt_s - kept_s)]:
            closed = (self.velocity_m_s - wanted_m_s) * -math.expm1(-part_s / LAG_S)
            self.position_m += wanted_m_s * part_s + closed * LAG_S
            self.velocity_m_s -= closed
        self.now_s += dt_s
        self.decision = self.supervisor.step(self.inputs())
        return self.decision

    def run(self, duration_s):
        return [self.step() for _ in range(round(duration_s / 0.05))]

    def flying(self):
        self.step()
        self.external = True
        assert self.run(1)[-1].state == "flying"
        return self


FAULTS = st.one_of(
    st.tuples(st.sampled_from(["pose", "request", "target"]), st.none() | st.just({"time_s": -9.0})),
    st.tuples(st.sampled_from(["pose", "request", "target"]), st.just({"time_s": 1e6})),
    st.tuples(
        st.sampled_from(["pose", "request", "target"]), st.just({"velocity_m_s": complex(math.nan, 0)})
    ),
    st.sampled_from(
        [
            ("pose", {"height_m": 1.0}),
            ("pose", {"height_m": 900.0}),
            ("pose", {"heading_rad": math.inf}),
            ("pose", {"rate_share": 0.4}),
            ("request", {"valid": False}),
            ("request", {"failed": True}),
            ("target", {"confirmed": False}),
            ("target", {"doubted": True}),
            ("autopilot", {"armed": False}),
            ("autopilot", {"airborne": False}),
            ("autopilot", {"fault": "broken"}),
            ("autopilot", {"contact_s": -9.0}),
            ("autopilot", {"overdue_s": -9.0}),
            ("autopilot", {"heartbeat_s": -9.0}),
        ]
    ),
)


class Adversary(RuleBasedStateMachine):
    @initialize(config=st.sampled_from(CONFIGS), px4=st.booleans(), run_on_s=st.sampled_from([0.5, 1.0, 3.0]))
    def begin(self, config, px4, run_on_s):
        self.world, self.audit = World(config, px4, run_on_s), LimitAudit(config)
        self.handed_over, self.was_external = False, False
        self.tick(0.05)
        self.world.external = True

    @rule(forward=anything, right=anything, yaw_rate=anything, ticks=st.integers(0, 60))
    def plan(self, forward, right, yaw_rate, ticks):
        self.world.twist = (complex(forward, right), yaw_rate)
        self.wait([0.05] * ticks)

    @rule(course_rad=st.floats(-4, 4), ticks=st.integers(40, 120))
    def charge_the_fence(self, course_rad, ticks):
        self.world.spoilt, self.world.twist = {}, (cmath.rect(30, course_rad), 0.0)
        self.wait([0.05] * ticks)

    @rule(gaps_s=st.lists(st.floats(0, 0.1) | st.floats(0, 4), max_size=10))
    def wait(self, gaps_s):
        for gap_s in gaps_s:
            self.tick(gap_s)

    @rule(turn_rad=st.floats(-4, 4))
    def spin(self, turn_rad):
        self.world.heading_rad += turn_rad
        self.tick(0.05)

    @rule(fault=FAULTS, ticks=st.integers(1, 30), lasting=st.booleans())
    def spoil(self, fault, ticks, lasting):
        self.world.spoilt = dict([fault])
        self.wait([0.05] * ticks)
        if not lasting:
            self.world.spoilt = {}

    @rule(ticks=st.integers(1, 60), back=st.booleans())
    def take_over(self, ticks, back):
        self.world.external = False
        self.wait([0.05] * ticks)
        self.world.external = back

    @rule(really=st.integers(0, 9))
    def stop(self, really):
        self.world.stop = self.world.stop or "stop" * (really == 9)

    def tick(self, gap_s):
        world, before = self.world, self.world.decision
        decision = world.step(gap_s)
        command = decision.command
        if not world.external:
            self.handed_over = False
        elif not self.was_external:
            self.handed_over = before.state == "ready"
        self.was_external = world.external

        if not self.handed_over:
            assert not decision.ask_for_hold or (world.px4 and world.external and not decision.send)
            assert not decision.send or (world.px4 and command.at_rest and command.climb_m_s == 0)
        if (world.spoilt or world.stop) and before:
            assert abs(command.velocity_m_s) <= abs(before.command.velocity_m_s)
        if decision.send and decision.state in IN_CONTROL:
            self.audit.check(world.now_s, command.twist, command.heading_rad)
            left_alone_m_s = command.velocity_m_s + command.feed_forward_m_s2 * world.run_on_s
            assert abs(left_alone_m_s) <= world.config.limits.speed_m_s + 1e-9
            assert abs(command.climb_m_s) <= 1
        else:
            self.audit.forget()
        assert self.audit.violations == 0
        for a, b in zip(CORNERS, CORNERS[1:] + CORNERS[:1], strict=True):
            assert ((world.position_m - a) / (b - a)).imag > 0, "outside the fence"
        assert abs(world.position_m - world.target_m) >= world.config.limits.stand_off_m


TestAdversary = Adversary.TestCase
TestAdversary.settings = settings(max_examples=60, stateful_step_count=15)


@pytest.mark.parametrize("px4", [False, True])
def test_a_mode_that_was_set_before_the_start_is_no_hand_over(px4):
    world = World(px4=px4)
    world.external = True
    assert {(decision.state, decision.send) for decision in world.run(3)} == {("standby", False)}


def test_hold_is_not_asked_for_on_an_old_heartbeat_and_a_stop_does_not_wait_for_ever():
    world = World().flying()
    world.stop, decisions = "stop", []
    for _ in range(200):
        world.spoilt = {"autopilot": {"heartbeat_s": world.now_s - 0.5}}
        decisions.append(world.step())
    assert not any(decision.ask_for_hold for decision in decisions)
    assert (decisions[-1].state, decisions[-1].send) == ("stopped", False)


def test_hold_is_asked_for_again_until_the_mode_changes():
    world = World().flying()
    world.spoilt = {"request": None}
    assert sum(decision.ask_for_hold for decision in world.run(7)) > 3
    world.spoilt = {}
    assert world.step().state == "holding"


@pytest.mark.parametrize(("pause_s", "state"), [(4.9, "flying"), (5.1, "holding")])
def test_a_pause_counts_as_braking_does(pause_s, state):
    world = World().flying()
    world.step(pause_s)
    assert world.step().state == state


def test_the_height_is_held_clear_of_the_bands_edge():
    world = World()
    world.spoilt = {"pose": {"height_m": 3.1}}
    assert world.flying().decision.command.climb_m_s == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("known", "unheard_s", "sends"), [(False, 0.5, False), (True, 0.7, True), (True, 0.9, False)]
)
def test_px4_gets_no_setpoint_once_it_may_have_failed_safe(known, unheard_s, sends):
    world = World(px4=True, run_on_s=1.0).flying()
    world.spoilt = {"autopilot": {"run_on_known": known, "contact_s": world.now_s + 0.05 - unheard_s}}
    decision = world.step()
    assert (decision.send, decision.ask_for_hold) == (sends, False)
    world.spoilt = {}
    assert {decision.send for decision in world.run(1)} == {sends}


def test_an_overdue_reply_slows_the_vehicle_for_just_as_long():
    world = World(load_config("paper")).flying()
    speeds = [abs(world.step().command.velocity_m_s)]
    for spoilt in ({"autopilot": {"overdue_s": 0.0}}, {}):
        world.spoilt = spoilt
        speeds.append(abs(world.step().command.velocity_m_s))
        assert world.decision.state == "flying"
    assert speeds[0] > speeds[1] < speeds[2]


def test_px4_that_took_the_switch_as_readiness_ended_is_asked_to_hold():
    world = World(px4=True)
    world.step()
    world.spoilt = {"pose": None}
    world.step()
    world.spoilt, world.external = {}, True
    decisions = world.run(1)
    assert {(decision.state, decision.send) for decision in decisions} == {("holding", False)}
    assert decisions[0].ask_for_hold


def test_the_height_is_not_held_on_an_estimate_that_the_autopilot_doubts():
    world = World().flying()
    world.spoilt = {"pose": {"up_m": 20.0}}
    assert world.run(3)[-1].command.climb_m_s == 1
    world.spoilt["autopilot"] = {"fault": "no height"}
    assert world.run(3)[-1].command.climb_m_s == 0


def test_right_above_the_target_it_moves_off():
    world = World(CONFIGS[1])
    world.target_m, world.twist = 0j, (0j, 0.0)
    world.flying().run(10)
    assert abs(world.position_m) > 4


def test_an_observer_brakes_its_logged_twist_when_the_plan_ends():
    world = World(may_fly=False)
    assert not world.run(1)[-1].command.at_rest
    world.spoilt = {"request": None}
    assert world.run(2)[-1].command.at_rest


def test_a_restart_with_the_pilot_flying_changes_nothing():
    world = World(restarted=True)
    world.spoilt = {"autopilot": None}
    assert world.step().reason == "no autopilot is heard"
    world.spoilt = {}
    assert {(d.state, d.send, d.ask_for_hold) for d in world.run(1)} == {("ready", False, False)}


@pytest.mark.parametrize("px4", [False, True])
def test_a_restart_in_the_external_mode_asks_for_a_hold_and_sends_px4_nothing(px4):
    world = World(px4=px4, restarted=True)
    world.external = True
    decisions = world.run(1)
    assert {(d.state, d.send, d.command.at_rest) for d in decisions} == {("holding", not px4, True)}
    assert any(decision.ask_for_hold for decision in decisions)


def test_with_no_fence_the_plan_is_flown_as_it_is():
    world = World(load_config("paper")).flying()
    assert world.run(15)[-1].command.twist == pytest.approx([6, 0, 0, 0, 0, 0])


def test_a_vehicle_that_is_landing_gets_no_setpoints():
    world = World().flying()
    world.spoilt = {"autopilot": {"airborne": False}}
    assert {(d.state, d.send) for d in world.run(1)} == {("braking", False)}


@pytest.mark.parametrize("spoilt", [{"pose": {"reported_m": 99j}}, {"autopilot": {"fault": "broken"}}])
def test_a_switch_while_not_ready_is_no_hand_over_even_once_all_is_well(spoilt):
    world = World()
    world.spoilt = spoilt
    world.step()
    world.spoilt, world.external = {}, True
    assert {(d.state, d.send) for d in world.run(1)} == {("standby", False)}


def test_a_vehicle_that_is_blown_towards_the_fence_is_not_helped_along():
    world = World()
    world.twist = (1 + 0j, 0.0)
    assert world.flying().run(4)[-1].command.velocity_m_s == pytest.approx(1, abs=0.01)
    world.spoilt = {"pose": {"velocity_m_s": 12 + 0j}}
    last = world.run(1)[-1]
    assert (last.command.at_rest, last.reason) == (True, "held back by the fence")


def test_an_empty_height_band_is_refused():
    with pytest.raises(InputError, match=r"safety\.max_height_m = 2"):
        load_config("paper", ["safety.max_height_m=2"])


def states(decisions):
    return [state for state, _ in groupby(decision.state for decision in decisions)]


@pytest.mark.parametrize(("flying", "expected"), [(False, ["standby"]), (True, ["braking", "holding"])])
def test_a_fault_that_flickers_counts_as_one_that_lasts(flying, expected):
    world, decisions = World().flying() if flying else World(), []
    world.run(1)
    for _ in range(10):
        world.spoilt = {"pose": {"rate_share": 0.9}}
        decisions += world.run(0.1)
        world.spoilt = {}
        decisions += world.run(0.8)
    assert states(decisions) == expected
    assert world.run(0.3)[-1].state == ("holding" if flying else "ready")


@pytest.mark.parametrize("ever_flew", [False, True])
def test_a_planner_that_fails_leads_to_the_hold(ever_flew):
    world = World().flying() if ever_flew else World()
    world.spoilt = {"request": {"failed": True}}
    world.step()
    world.external = True
    decisions = world.run(6)
    assert (states(decisions), decisions[-1].reason) == (["braking", "holding"], "the planner has failed")


@pytest.mark.parametrize(
    ("rate_rad_s", "for_s", "expected"),
    [(2.0, 1.0, ["flying", "braking", "holding"]), (9.0, 0.4, ["flying"]), (0.5, 9.0, ["flying"])],
)
def test_an_oscillation_ends_the_flight_and_one_jolt_does_not(rate_rad_s, for_s, expected):
    world = World().flying()
    world.spoilt = {"pose": {"tilt_rate_rad_s": rate_rad_s}}
    decisions = world.run(for_s)
    world.spoilt = {}
    assert states(decisions + world.run(7)) == expected
    world.external = False
    world.run(1)
    world.flying()


@pytest.mark.parametrize(
    ("setting", "origin", "words"),
    [
        ("limits.keep_out_m=[[[-1,-1],[1,-1],[0,2]]]", None, "in a keep-out zone"),
        ("limits.fence_deg=[[47,8],[47.001,8],[47,8.001]]", None, "no origin yet"),
        ("limits.fence_deg=[[8,47],[8.001,47],[8,47.001]]", Origin(47, 8, "px4"), "latitude first"),
    ],
)
def test_it_is_not_ready_where_it_may_not_fly(setting, origin, words):
    world = World(load_config("paper", [setting]))
    world.spoilt = {"autopilot": {"origin": origin}}
    assert (world.step().state, words in world.decision.reason) == ("standby", True)


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [({"target": {"doubted": True}}, "stranger"), ({"request": {"valid": False}}, "not valid")],
)
def test_a_doubted_track_or_an_invalid_plan_brakes(spoilt, words):
    world = World().flying()
    world.spoilt = spoilt
    assert (world.step().state, words in world.decision.reason) == ("braking", True)


def test_a_second_step_at_one_moment_changes_no_velocity():
    world = World().flying()
    before = world.decision.command
    assert world.step(0.0).command.velocity_m_s == before.velocity_m_s


def test_an_observer_that_hears_no_autopilot_stays_at_rest():
    world = World(may_fly=False)
    world.spoilt = {"autopilot": None, "pose": None}
    assert world.run(1)[-1].command.at_rest


def test_whatever_the_planner_asks_the_jerk_is_limited():
    world, accelerations = World(load_config("paper")).flying(), []
    for twist in 5 * [6j, -6, 0, 6, -6j]:
        world.twist = (twist, 0.0)
        accelerations += [decision.command.acceleration_m_s2 for decision in world.run(0.75)]
    jerk_m_s3 = max(abs(after - before) / 0.05 for before, after in pairwise(accelerations))
    assert jerk_m_s3 == pytest.approx(world.config.safety.jerk_m_s3)


def test_a_gentle_autopilot_needs_more_room_to_stop():
    stopping = stopping_of(SafetySettings(), 4.0, 0.5, Agility(acceleration_m_s2=1.0, jerk_m_s3=5.0))
    assert stopping.distance_m(6.0) == pytest.approx(6 * SafetySettings().reaction_s + 6**2 / (2 * 0.75))


@pytest.mark.parametrize("speed_m_s", [2, 4, 5.5])
def test_a_target_that_is_followed_from_astern_may_stop_at_once(speed_m_s):
    def follow(told_m_s):
        world = World(load_config("paper", ["limits.stand_off_m=5"])).flying()
        world.target_m, world.spoilt = 25 + 0j, {"target": {"velocity_m_s": complex(told_m_s)}}
        for _ in range(800):
            world.target_m += 0.05 * speed_m_s
            world.run(0.05)
        return world

    world, unaware = follow(speed_m_s), follow(0)
    assert abs(world.target_m - world.position_m) < abs(unaware.target_m - unaware.position_m) - speed_m_s / 2
    world.spoilt = {}
    for _ in range(200):
        world.run(0.05)
        assert abs(world.target_m - world.position_m) >= 5


SEARCHING = {"target": {"confirmed": False}, "request": {"searching": True}}


def searching_world(*overrides):
    world = World(load_config("paper", ["limits.fence_m=[[-900,-900],[900,-900],[0,900]]", *overrides]))
    world.step()
    world.external, world.spoilt = True, SEARCHING
    return world


def test_without_the_key_no_plan_moves_the_vehicle_with_no_track():
    decisions = searching_world().run(3)
    assert {(d.state, d.command.velocity_m_s) for d in decisions} == {("waiting", 0j)}


def test_a_search_gives_up_after_its_time_and_holds():
    world = searching_world("planner.search=true", "planner.search_s=4")
    assert world.run(3)[-1].reason == "searching for the target"
    world.spoilt = {}  # a track starts the time afresh
    world.run(0.5)
    world.spoilt = SEARCHING
    states = [(state, len(list(group))) for state, group in groupby(d.state for d in world.run(15))]
    assert [state for state, _ in states] == ["flying", "braking", "holding"]
    assert states[0][1] * 0.05 == pytest.approx(4, abs=0.1)
    assert "found nothing in 4 s" in world.decision.reason


def test_with_the_key_it_flies_only_a_search_without_a_track():
    world = searching_world("planner.search=true")
    world.spoilt = {"target": {"confirmed": False}}
    assert world.run(1)[-1].state == "waiting"


def test_another_track_that_is_not_a_number_brakes():
    world = World().flying()
    world.others = (Target(world.now_s, True, complex(math.nan, 0), 0j),)
    assert world.step().state == "braking"


@pytest.mark.parametrize("lane_m", [-1, 1])
def test_the_vehicle_steps_out_of_the_lane_of_an_oncoming_object(lane_m):
    fence = "limits.fence_m=[[-900,-900],[900,-900],[0,900]]"
    world = World(load_config("paper", [fence, "limits.stand_off_m=5"]))
    world.twist, world.target_m = (0j, 0.0), -100 + 0j
    world.flying()
    object_m, distances_m = complex(40, lane_m), []
    for _ in range(400):
        object_m -= 0.05 * 3
        world.others = (Target(world.now_s + 0.05, True, object_m, -3 + 0j),)
        world.step()
        distances_m.append(abs(object_m - world.position_m))
    assert min(distances_m) >= 5
    assert world.position_m.imag * lane_m < 0
    assert abs(world.position_m.real) < abs(world.position_m.imag)
