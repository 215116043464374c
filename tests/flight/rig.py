"""The autopilot node and the emulated vehicle on a virtual clock, with a scripted planner and tracker."""

import heapq
import math
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_bridge.autopilot.transport import MemoryTransport
from firmware_bridge.autopilot.wire import mavlink
from hil.config import load_config
from hil.pipeline.topics import PLAN, TRACK
from hil.planning.plan import Plan
from hil.runtime.group import Stamper
from hil.runtime.node import NodeContext, RunSetup
from hil.runtime.nodes import autopilot, vehicle
from hil.tracking.track import Identity, Track

FIRMWARES = ["arducopter", "px4"]


class OneWay:
    """One direction of a link, which a test can cut, delay or corrupt."""

    def __init__(self, clock):
        self.clock, self.arrived, self.sent = clock, deque(), []
        self.delay_s, self.alter = 0.0, lambda data: data
        self._under_way = []

    def append(self, data):
        self.sent.append((self.clock(), data))
        if data := self.alter(data):
            heapq.heappush(self._under_way, (self.clock() + self.delay_s, len(self.sent), data))

    def due_s(self):
        return self._under_way[0][0] if self._under_way else math.inf

    def deliver(self):
        while self.due_s() <= self.clock():
            self.arrived.append(heapq.heappop(self._under_way)[2])

    def cut(self):
        self.alter = lambda data: None

    def mend(self):
        self.delay_s, self.alter = 0.0, lambda data: data

    def packets(self, kind, since_s=0.0):
        message_id = getattr(mavlink, f"MAVLINK_MSG_ID_{kind}").to_bytes(3, "little")
        decode = mavlink.MAVLink(None).decode
        return [(t, decode(bytearray(d))) for t, d in self.sent if t >= since_s and d[7:10] == message_id]


class SteadyTrack:
    """What the autopilot's node reads of a `Track`."""

    confirmed, blind, identity, confirmed_others = True, False, Identity(), ()
    level_motion = Track.level_motion

    def __init__(self, position_m, velocity_m_s=(0, 0, 0)):
        self.position_world_m, self.steady_velocity_world_m_s = np.array(position_m), np.array(velocity_m_s)


class Rig:
    def __init__(self, firmware="arducopter", *overrides, pilot=True):
        self.config = load_config("paper", [f"vehicle.firmware={firmware}", *overrides])
        self.now_s, self.log = 0.0, []
        self.up, self.down = OneWay(lambda: self.now_s), OneWay(lambda: self.now_s)
        self.setup = RunSetup(self.config, Path())
        self.vehicle = vehicle.build(
            NodeContext(self.setup, False, 0, MemoryTransport(self.up.arrived, self.down))
        )
        self.emulator = self.vehicle.autopilot
        self.controller, self.body = self.emulator.controller, self.emulator.body
        if not pilot:
            self.vehicle._pilot.step = lambda now_s: None
        self.start_node()
        self.twist = (0.0, 0.0, 0.0)  # forward, right, yaw rate; None for a dead planner
        self.target = SteadyTrack(np.array([1e4, 1e4, 0]))
        self.coverage = None  # anything else makes the plans those of a search
        self.latency_s = 0.01  # from a burst to its plan
        self._epoch, self._stamper = 0, Stamper()

    def start_node(self, restarts=0):
        self.down.arrived.clear()
        link = MemoryTransport(self.down.arrived, self.up)
        self.node = autopilot.build(NodeContext(self.setup, False, restarts, link))
        self.frozen = False

    def run(self, duration_s):
        end_s = self.now_s + duration_s
        while True:
            plan_s = (self._epoch + 1) * self.config.run.epoch_s + self.latency_s
            node_s = math.inf if self.frozen else self.node.due_s()
            due_s = min(plan_s, node_s, self.vehicle.due_s(), self.up.due_s(), self.down.due_s())
            if due_s > end_s:
                self.now_s = end_s
                return self
            self.now_s = max(self.now_s, due_s)
            self.up.deliver()
            self.down.deliver()
            inbox = self._sense(plan_s - self.latency_s) if plan_s <= self.now_s else []
            if self.vehicle.due_s() <= self.now_s:
                self.keep(self.vehicle.step(self.now_s, []))
            if not self.frozen and (inbox or self.node.due_s() <= self.now_s):
                self.keep(self.node.step(self.now_s, inbox))

    def keep(self, messages):
        self.log += self._stamper.stamp("rig", messages, self.now_s)

    def _sense(self, time_s):
        self._epoch += 1
        target = self.target
        for each in (target, *target.confirmed_others):
            each.position_world_m = (
                each.position_world_m + each.steady_velocity_world_m_s * self.config.run.epoch_s
            )
        inbox = [TRACK.message(target, time_s, True, self._epoch - 1)]
        if self.twist is not None:
            forward, right, yaw_rate = self.twist
            heading_rad = math.pi / 2 - self.body.yaw_rad - self.body.yaw_rate_rad_s * self.config.run.epoch_s
            twist = np.array([forward, right, 0, 0, 0, yaw_rate], dtype=float)
            plan = Plan(twist, heading_rad, coverage=self.coverage)
            inbox.append(PLAN.message(plan, time_s, True, self._epoch - 1))
        return inbox

    def cruise(self, twist=(6.0, 0.0, 0.0), duration_s=8.0):
        self.twist = twist
        return self.run(duration_s)

    def switch(self, mode):
        """As the pilot does. Returns why the autopilot refused, if it did."""
        return self.controller.set_mode(mode, self.now_s)

    def messages(self, topic, since_s=0.0):
        return [m for m in self.log if m.topic == topic and m.sent_s >= since_s]

    def events(self, kind, since_s=0.0):
        return [m.body.text for m in self.messages("event", since_s) if m.body.kind == kind]

    def setpoints(self, since_s=0.0):
        return self.up.packets("SET_POSITION_TARGET_LOCAL_NED", since_s)

    def path(self, topic="true_vehicle", since_s=0.0):
        return np.array([m.body.T_world_body[:3, 3] for m in self.messages(topic, since_s)])

    @property
    def safety(self):
        return self.messages("safety")[-1].body

    @property
    def speed_m_s(self):
        return abs(self.body.velocity_m_s)


def as_outside(rig, monkeypatch, fly):
    """Starts the node again, with the rig's emulator behind an `autopilot.url`."""
    outside = rig.config.autopilot.model_copy(update={"url": "udpin:127.0.0.1:14550"})
    rig.setup = replace(rig.setup, config=rig.config.model_copy(update={"autopilot": outside}), fly=fly)
    transport = rig.node._link.wire.transport
    monkeypatch.setattr(autopilot, "open_transport", lambda url: transport)
    rig.start_node(restarts=1)
    return rig
