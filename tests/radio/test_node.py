"""The radio node, stepped by hand."""

import math
import select
import time

import numpy as np
import pytest

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.motion import VehicleState
from hil.config import Config, with_overrides
from hil.pipeline.topics import BURST, EVENT, TRUTH, VEHICLE
from hil.runtime.node import NodeContext, RunSetup
from hil.runtime.nodes.radio import build
from hil.runtime.nodes.radio.bursts import BurstSchedule
from tests.radio.rig import comb_of, rig_config
from tests.support import ROOT, wait_for


def node_for(config, transmit=True, restarts=0):
    return build(NodeContext(RunSetup(config, ROOT, transmit), live=True, restarts=restarts))


@pytest.mark.parametrize("epoch_s", [0.05, 0.1, 0.25, 0.3, 1.1])
def test_each_burst_is_due_once(epoch_s):
    schedule = BurstSchedule(rig_config(f"run.epoch_s={epoch_s}", "run.epochs=5000").run)
    assert [schedule.take(schedule.due_s) for _ in range(5000)] == list(range(5000))
    assert schedule.due_s == math.inf


def test_a_late_node_skips_to_the_current_epoch_and_publishes_its_truth():
    config = rig_config("run.epochs=8")
    node = node_for(config, transmit=False)
    assert node.step(0.1, []) == []
    messages = node.step(1.3, [])
    (burst,), (truth,) = BURST.among(messages), TRUTH.among(messages)
    assert (burst.epoch, burst.valid, node.due_s()) == (4, True, 1.5)
    assert burst.time_s == pytest.approx(1.3 + comb_of(config).burst_s / 2)
    assert (truth.epoch, truth.time_s) == (4, burst.time_s)
    assert (node.step(2.3, []), node.due_s()) == ([], math.inf)


def test_clipped_bursts_are_invalid_and_warned_of_once():
    node = node_for(rig_config("radio.rx_gain_db=60"))
    messages = [message for _ in range(4) for message in node.step(node.due_s(), [])]
    assert [(burst.valid, burst.body.faults) for burst in BURST.among(messages)] == [
        (False, ("clipped",))
    ] * 4
    (warning,) = EVENT.among(messages)
    assert "lower radio.rx_gain_db" in warning.body.text


def test_no_burst_is_made_before_the_first_pose():
    node = node_for(with_overrides(Config(), ["autopilot.url=udpin:127.0.0.1:14550"]))
    assert (node.step(0.25, []), node.due_s()) == ([], 0.5)
    T_world_body = np.diag([1.0, -1, -1, 1])
    T_world_body[:3, 3] = 5, 6, 70
    pose = VEHICLE.message(VehicleState(0.49, T_world_body, np.zeros(3), np.zeros(3)), 0.49)
    (truth,) = TRUTH.among(node.step(0.5, [pose]))
    np.testing.assert_allclose(truth.body.T_world_body, T_world_body)


class Driven:
    """Steps a node on the wall clock, as its process would."""

    def __init__(self, node):
        self.node, self.messages, self._zero_s = node, [], time.monotonic()

    @property
    def now_s(self):
        return time.monotonic() - self._zero_s

    @property
    def events(self):
        kinds = [message.body.kind for message in EVENT.among(self.messages)]
        return [kind for kind in kinds if kind not in ("radio_still_lost", "radio_state")]

    def until(self, condition):
        while not condition():
            assert self.now_s < 90, self.events
            wait_s = min(max(self.node.due_s() - self.now_s, 0), 0.05)
            if select.select([self.node], [], [], wait_s)[0] or self.node.due_s() <= self.now_s:
                self.messages += self.node.step(self.now_s, [])

    def until_burst(self, valid):
        seen = len(self.messages)
        self.until(lambda: any(burst.valid == valid for burst in BURST.among(self.messages[seen:])))
        return BURST.among(self.messages)[-1]

    def stop(self):
        self.node.stop(self.now_s, "completed")
        self.until(self.node.settled)


@pytest.fixture
def running(serve, exits):
    def start(*overrides):
        server, config = serve("run.epoch_s=0.05", "run.epochs=10000", *overrides)
        node = node_for(config)
        exits.callback(node.close)
        assert server.board.left_on == []
        driven = Driven(node)
        driven.until_burst(valid=True)
        assert server.board.radiating
        return server, driven

    return start


@pytest.mark.libiio
def test_a_real_radio_needs_transmit_and_a_connection(serve):
    server, config = serve()
    with pytest.raises(InputError, match="--transmit"):
        node_for(config, transmit=False)
    with pytest.raises(InputError, match="band_hz"):
        node_for(with_overrides(config, ["waveform.carrier_hz=2.4e9"]))
    assert server.board.started_s is None
    server.stop()
    with pytest.raises(RunError, match=f"no radio answers at {server.uri}"):
        node_for(config)


@pytest.mark.libiio
@pytest.mark.parametrize("stop_first", [True, False])
def test_stop_and_close_each_turn_it_off(running, stop_first):
    server, driven = running()
    if stop_first:
        driven.stop()
        assert driven.events == ["transmitter_off"]
    else:
        driven.node.close()
    assert server.board.left_on == []


@pytest.mark.libiio
@pytest.mark.parametrize("reboot", [False, True])
def test_it_reconnects_to_a_radio_that_died(running, reboot):
    server, driven = running()
    server.stop()
    burst = driven.until_burst(valid=False)
    assert (burst.body.samples, burst.body.faults, driven.events) == (None, ("link",), ["radio_link_lost"])
    if reboot:
        server.board.boot()
    server.start()
    burst = driven.until_burst(valid=True)
    assert np.std(burst.body.samples) > 0.01
    assert driven.events == ["radio_link_lost", "radio_link_restored"]
    epochs = [burst.epoch for burst in BURST.among(driven.messages)]
    assert epochs == sorted(set(epochs))


@pytest.mark.libiio
@pytest.mark.parametrize("epoch_s", [0.25, 2])
def test_a_stall_is_reported_within_a_second_of_the_runs_clock(serve, exits, epoch_s):
    server, config = serve(f"run.epoch_s={epoch_s}", "radio.link_timeout_s=0.5")
    node = node_for(config)
    exits.callback(node.close)
    node.step(0.0, [])
    select.select([node], [], [], 60)
    assert node.step(0.0, []) == []
    server.faults.stall = True
    events = []
    while not events:
        events = EVENT.among(node.step(node.due_s(), []))
    server.faults.stall = False
    assert events[0].body.kind == "radio_link_lost"
    assert events[0].time_s < 1


@pytest.mark.libiio
def test_bursts_go_on_as_invalid_through_a_stall(running):
    server, driven = running("radio.link_timeout_s=0.1")
    server.faults.stall = True
    for _ in range(3):
        driven.until_burst(valid=False)
    server.faults.stall = False
    driven.until_burst(valid=True)
    assert driven.events[-1] == "radio_link_restored"


@pytest.mark.libiio
def test_another_unit_at_the_same_address_is_left_off(running):
    server, driven = running()
    server.stop()
    server.set_scene(rig_config("channel.seed=1"))
    server.start()
    driven.until(lambda: any("has taken the place" in e.body.text for e in EVENT.among(driven.messages)))
    assert not server.board.radiating
    driven.until_burst(valid=False)
    assert driven.events == ["radio_link_lost"]
    driven.stop()
    assert driven.events[-1] == "transmitter_unconfirmed"
    assert "emulated-pluto-2x2-0 may still be on" in EVENT.among(driven.messages)[-1].body.text


@pytest.mark.libiio
def test_it_turns_off_unasked_when_nobody_ends_the_run(running):
    server, driven = running()
    driven.node.step(10001 * 0.05 + 3.1, [])
    wait_for(lambda: server.board.left_on == [], "the transmitter to be off")
    driven.stop()
    assert server.board.left_on == []


@pytest.mark.libiio
def test_a_shut_off_that_cannot_be_confirmed_says_so(running):
    server, driven = running()
    server.stop()
    driven.stop()
    assert driven.events[-1] == "transmitter_unconfirmed"
    with pytest.raises(RunError, match="cut the radio's power"):
        driven.node.close()
    server.start()
    driven.node.close()
    wait_for(lambda: server.board.left_on == [], "the transmitter to be off")


@pytest.mark.libiio
def test_a_restarted_node_waits_for_its_radio(serve, exits):
    server, config = serve("run.epoch_s=0.05", "run.epochs=10000")
    server.stop()
    driven = Driven(node_for(config, restarts=1))
    exits.callback(driven.node.close)
    driven.until_burst(valid=False)
    server.start()
    assert driven.until_burst(valid=True).body.serial == server.board.radio.serial
