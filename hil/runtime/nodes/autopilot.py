"""The link to the autopilot, with the safety supervisor between the planner and the wire."""

import math
import time
from dataclasses import replace
from typing import Any

from firmware_bridge.autopilot.condition import Condition
from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.gps_clock import disagreement
from firmware_bridge.autopilot.link import AutopilotLink
from firmware_bridge.autopilot.setpoints import body_setpoint, world_setpoint
from firmware_bridge.autopilot.status import AutopilotStatus
from firmware_bridge.errors import RunError
from firmware_bridge.motion import VehicleState, tilt_rate_rad_s
from hil.geometry.frames import heading_of
from hil.pipeline.checklist import checklist
from hil.pipeline.flight_checks import FlightWarnings, guidance_of
from hil.pipeline.messages import SafetyStatus, Setpoint
from hil.pipeline.topics import AUTOPILOT, PLAN, SAFETY, SETPOINT, TRACK, VEHICLE, Message, Messages, event
from hil.planning.plan import Plan
from hil.runtime.node import Node, NodeContext
from hil.safety.records import IN_CONTROL, Autopilot, Inputs, PlannedTwist, Pose, SupervisorDecision, Target
from hil.safety.slew import Command, to_level
from hil.safety.supervisor import Supervisor
from hil.tracking.track import Track

_REPORT_PERIOD_S = 1.0


class AutopilotNode(Node):
    def __init__(self, context: NodeContext) -> None:
        self._config = config = context.config
        url = config.autopilot.url
        transport = context.mavlink if url is None else open_transport(url)
        assert transport is not None, "the driver links this node to the emulated autopilot"
        self._link = AutopilotLink(transport, config.autopilot)
        self._warnings = FlightWarnings(config) if url is not None and context.setup.fly else None
        self._compares_clocks = context.live
        self._restarted = context.restarts > 0
        self._guidance = guidance_of(config)
        self._supervisor = Supervisor(self._guidance, url is None or context.setup.fly, self._restarted)
        self._decision = SupervisorDecision("standby", "", Command())
        self._vehicle: VehicleState | None = None
        self._plan: Message[Plan] | None = None
        self._request: PlannedTwist | None = None
        self._target: Target | None = None
        self._others: tuple[Target, ...] = ()
        self._stop = ""
        self._late = False  # a reply was overdue at the last tick
        self._ever_in_control = self._restarted  # for all we know
        self._status: AutopilotStatus | None = None
        self._tick_s = self._report_s = 0.0
        self._next_plan_s = -math.inf
        self._first_step_s = math.inf

    def step(self, now_s: float, inbox: Messages) -> Messages:
        update = self._link.poll(now_s)
        condition = self._link.condition
        trusted = condition is not None and not condition.estimator_fault
        out: Messages = [VEHICLE.message(state, state.time_s, trusted) for state in update.states]
        out += [event(notice.level, notice.kind, notice.text, now_s) for notice in update.notices]
        if update.states:
            self._vehicle = update.states[-1]
        self._check_found(now_s)
        if self._warnings and condition:
            out += [
                event("warning", "failsafe", text, now_s) for text in self._warnings.new(condition, now_s)
            ]

        for track in TRACK.among(inbox):
            self._take(track, now_s)
        for plan in PLAN.among(inbox)[-1:]:
            self._plan, self._request = plan, _request_of(plan, self._dated_s(plan, now_s))
            self._tick_s, self._next_plan_s = now_s, now_s + self._config.run.epoch_s
        if not (self._target and self._target.confirmed) and self._decision.state not in IN_CONTROL:
            # Most resets come with the first GPS fix and the take-off, and need not bend the whole flight.
            self._link.poses.accept_jumps()
        status = self._link.status
        newly_late = now_s >= self._link.overdue_s and not self._late
        if now_s >= self._tick_s or status != self._status or newly_late:
            out += self._tick(now_s)
        if now_s >= self._report_s or status != self._status:
            self._status, self._report_s = status, now_s + _REPORT_PERIOD_S
            out += [AUTOPILOT.message(status, now_s), self._safety_message(now_s)]
            if self._compares_clocks and (text := disagreement(status.start_unix_s, time.time() - now_s)):
                self._compares_clocks = False
                out.append(event("warning", "clock_wrong", f"The run is dated by the GPS: {text}.", now_s))
        return out

    def due_s(self) -> float:
        return min(self._tick_s, self._link.due_s())

    def fileno(self) -> int | None:
        return self._link.wire.transport.fileno()

    def stop(self, now_s: float, reason: str) -> Messages:
        out: Messages = []
        if not self._ever_in_control and self._decision.state in ("standby", "ready"):
            text = f"The testbed never flew the vehicle: {self._decision.reason or 'the run was too short'}."
            out.append(event("warning", "never_handed_over", text, now_s))
        self._stop, self._tick_s = f"the run is ending ({reason})", now_s
        return out + self.step(now_s, [])

    def settled(self) -> bool:
        return self._decision.state == "stopped"

    def close(self) -> None:
        # An error cut the braking short. On a link in doubt the pilot may have taken over unseen.
        if self._decision.state in IN_CONTROL and not self._late:
            self._link.ask_for_hold()
        self._link.close()

    def _take(self, message: Message[Track], now_s: float) -> None:
        """While the radio fails, a track or a search goes stale, as it would if the radio had died."""
        track, time_s = message.body, self._dated_s(message, now_s)
        if not track.blind:
            self._target, *others = (
                _target_of(each, message.time_s, time_s) for each in (track, *track.confirmed_others)
            )
            self._others = tuple(others)
        elif self._target and not track.confirmed:
            self._target = replace(self._target, confirmed=False)

    def _dated_s(self, message: Message[Any], now_s: float) -> float:
        """When it begins to age: on arrival, unless that is late. A Pluto's transfer can take an epoch."""
        return message.time_s + min(max(now_s - message.time_s, 0.0), self._config.run.epoch_s)

    def _check_found(self, now_s: float) -> None:
        self._first_step_s = min(self._first_step_s, now_s)
        settings = self._config.autopilot
        if self._link.condition is None and now_s - self._first_step_s > settings.connect_timeout_s:
            where = settings.url or "the emulator"
            raise RunError(
                f"no vehicle was heard at {where} in {settings.connect_timeout_s:g} s: "
                "`hil doctor` looks for the cause"
            )

    def _tick(self, now_s: float) -> Messages:
        period_s = 1 / self._config.safety.setpoint_rate_hz
        self._tick_s = now_s + period_s
        # A new plan goes out at once, so the tick that falls near it waits for it, to keep the mean rate.
        if abs(self._tick_s - self._next_plan_s) < period_s / 2:
            self._tick_s = self._next_plan_s + period_s / 2

        before, decision = self._decision, self._supervisor.step(self._inputs(now_s))
        self._decision, self._late = decision, now_s >= self._link.overdue_s
        self._link.watch_closely = decision.state in IN_CONTROL
        self._ever_in_control |= decision.state in IN_CONTROL
        if decision.send:
            self._send(decision.command, now_s)
        if decision.ask_for_hold:
            self._link.ask_for_hold()
        # The zeros that PX4 wants before a hand-over command nothing.
        sent = decision.send and decision.state in IN_CONTROL
        body = Setpoint(decision.command.twist, decision.command.heading_rad, sent, now_s)
        plan = self._plan
        out: Messages = [
            SETPOINT.message(body, plan.time_s, True, plan.epoch) if plan else SETPOINT.message(body, now_s)
        ]
        return out + self._tell_change(before, decision, now_s)

    def _tell_change(
        self, before: SupervisorDecision, decision: SupervisorDecision, now_s: float
    ) -> Messages:
        if (decision.state, decision.reason) == (before.state, before.reason):
            return []
        if decision.state == before.state == "flying":  # a wall can come and go at every tick
            return [self._safety_message(now_s)]
        text = f"{decision.state}: {decision.reason}"
        if decision.state != "observing":
            self._link.announce(decision.state in ("ready", *IN_CONTROL), f"hil {text}")
        taken_over = before.state in IN_CONTROL and decision.state == "standby"
        unplanned = not self._stop and (taken_over or decision.state in ("braking", "holding"))
        return [self._safety_message(now_s), event("warning" if unplanned else "info", "safety", text, now_s)]

    def _safety_message(self, now_s: float) -> Message[SafetyStatus]:
        decision = self._decision
        if checks := checklist(self._guidance, self._inputs(now_s), decision):
            # These are the crew's to judge: none of them keeps the supervisor from flying.
            standing = self._warnings.standing if self._warnings else []
            checks += tuple(replace(each, verdict="warning") for each in standing if each.check != "site")
        return SAFETY.message(SafetyStatus(decision.state, decision.reason, checks), now_s)

    def _send(self, command: Command, now_s: float) -> None:
        v, a, system = command.velocity_m_s, command.feed_forward_m_s2, self._link.system
        if self._config.autopilot.setpoint_form == "body":
            v = to_level(v, self._link.poses.reported_heading_rad)
            packet = body_setpoint(
                now_s, system, (v.real, v.imag, -command.climb_m_s), command.yaw_rate_rad_s
            )
        else:
            velocity = (v.real, v.imag, command.climb_m_s)
            packet = world_setpoint(now_s, system, velocity, (a.real, a.imag, 0.0), command.yaw_rate_rad_s)
        self._link.wire.send(packet)

    def _inputs(self, now_s: float) -> Inputs:
        link, condition = self._link, self._link.condition
        autopilot = pose = None
        # A restarted supervisor brakes at the first update of GUIDED, which must not cancel a take-off.
        if condition and condition.mode and (condition.landed_state_known or not self._restarted):
            autopilot = _autopilot_of(condition, link)
            if self._vehicle:
                pose = _pose_of(self._vehicle, condition, link, self._config.least_pose_rate_hz)
        return Inputs(now_s, autopilot, pose, self._request, self._target, self._stop, self._others)


def _autopilot_of(condition: Condition, link: AutopilotLink) -> Autopilot:
    return Autopilot(
        condition.mode,
        condition.external,
        condition.firmware.needs_stream,
        condition.armed,
        condition.airborne,
        condition.fault,
        condition.heartbeat_s,
        link.contact_s,
        link.overdue_s,
        condition.run_on_s,
        condition.timeout_s is not None,
        condition.parameters.agility,
        condition.georeference.origin,
    )


def _pose_of(state: VehicleState, condition: Condition, link: AutopilotLink, least_rate_hz: float) -> Pose:
    east_m, north_m, above_ground_m = state.T_world_body[:3, 3].tolist()
    shift_north_m, shift_east_m, shift_down_m = link.poses.shift_ned_m.tolist()
    up_m = above_ground_m + condition.georeference.ground_up_m  # so that the held level never jumps
    return Pose(
        state.time_s,
        complex(east_m, north_m),
        complex(east_m - shift_east_m, north_m - shift_north_m),
        up_m,
        up_m + shift_down_m - condition.home_up_m,
        complex(*state.velocity_world_m_s[:2]),
        heading_of(state.T_world_body),
        tilt_rate_rad_s(state),
        link.pose_rate_hz / least_rate_hz,
    )


def _request_of(plan: Message[Plan], time_s: float) -> PlannedTwist:
    forward, right, _, _, _, yaw_rate = twist = plan.body.twist.tolist()
    sound = math.isfinite(sum(twist) + plan.body.heading_rad)
    velocity_m_s = to_level(complex(forward, right), plan.body.heading_rad) if sound else 0j
    body, valid = plan.body, plan.valid and sound
    searching = body.coverage is not None
    return PlannedTwist(time_s, valid, velocity_m_s, yaw_rate, body.failed, body.holds_course, searching)


def _target_of(track: Track, measured_s: float, time_s: float) -> Target:
    position_m, velocity_m_s = track.level_motion
    position_m += velocity_m_s * (time_s - measured_s)
    return Target(time_s, track.confirmed, position_m, velocity_m_s, bool(track.identity.doubt))


def build(context: NodeContext) -> Node:
    return AutopilotNode(context)
