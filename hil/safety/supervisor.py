"""The state machine that decides who flies. It does no I/O and reads no clock.

    standby ⇄ ready ─hand-over→ waiting → flying ⇄ braking → holding

Any change of mode leads back to standby, and only ready leads on from there.
"""

import math

from hil.safety.guidance import PLANNER_FAILED, Guidance
from hil.safety.records import IN_CONTROL, Autopilot, Inputs, Pose, State, SupervisorDecision
from hil.safety.slew import Command
from hil.safety.watches import OscillationWatch, Recovery

_QUIET_S = 2.0  # after PX4 leaves OFFBOARD: long enough for its heartbeat to show a failsafe
_MODE_KNOWN_S = 0.25  # Hold is asked for only this soon after a heartbeat, lest it undo the pilot's choice
_ASK_EVERY_S = 0.3
_SAFE_SHARE = 0.8  # of PX4's timeout, within which a setpoint still reaches it before its failsafe
_STILL_M_S = 0.5
_SEARCH_REGAINED = 10.0  # seconds of search for each with a track, so that a brief false one gives few
_SETTLE_S = 2.0  # for the vehicle to follow a command of rest
_GIVE_UP_S = 4.0  # on an autopilot that will not hold, when the run is ending


class Supervisor:
    def __init__(self, guidance: Guidance, may_fly: bool, restarted: bool = False) -> None:
        """`restarted` tells that an earlier supervisor may have left the vehicle moving."""
        self._guidance = guidance
        self._state: State = "standby" if may_fly else "observing"
        self._reason = ""
        self._since_s = 0.0
        self._inherited = restarted
        self._command = Command()
        self._level_m: float | None = None
        self._muted = False
        self._recovery = Recovery(guidance.settings.recover_s)
        self._oscillation = OscillationWatch(guidance.settings.max_tilt_rate_rad_s)
        self._fault = ""  # of the vehicle
        self._oscillated = ""  # since the hand-over
        self._searched_s = 0.0  # since the hand-over, less what tracks have given back
        self._last_s = self._sent_s = self._moving_s = self._asked_s = self._released_s = (
            self._primed_s
        ) = -math.inf

    def step(self, inputs: Inputs) -> SupervisorDecision:
        now_s, autopilot = inputs.now_s, inputs.autopilot
        pose = self._guidance.fresh_pose(inputs)
        gap_s, self._last_s = max(now_s - self._last_s, 0.0), max(now_s, self._last_s)
        if gap_s > max(self._guidance.settings.link_timeout_s, self._guidance.epoch_s):
            self._rest(pose)  # the autopilot has been stopping by itself, so the old speed would be a lurch
        dt_s = min(gap_s, 2 / self._guidance.settings.setpoint_rate_hz)
        self._oscillation.add(pose, dt_s)
        if autopilot:
            self._fault = self._recovery.fault(self._guidance.vehicle_fault(autopilot, pose, now_s), now_s)

        if self._state in IN_CONTROL and autopilot and not (autopilot.external and autopilot.armed):
            self._release(autopilot, now_s)
        if self._state not in IN_CONTROL:
            self._stand_by(inputs, pose, dt_s)
        if self._state in IN_CONTROL:
            return self._control(inputs, pose, dt_s, gap_s)
        priming = self._state == "ready" and autopilot is not None and autopilot.needs_stream
        if priming:
            self._primed_s = self._sent_s = now_s
        return SupervisorDecision(self._state, self._reason, self._command, send=priming)

    def _enter(self, state: State, reason: str, now_s: float) -> None:
        if state != self._state:
            self._since_s = now_s
        self._state, self._reason = state, reason

    def _rest(self, pose: Pose | None) -> None:
        self._command = Command(pose.heading_rad if pose else self._command.heading_rad)

    def _release(self, autopilot: Autopilot, now_s: float) -> None:
        self._released_s, self._primed_s, self._muted, self._level_m = now_s, -math.inf, False, None
        self._oscillated, self._searched_s = "", 0.0
        self._enter("standby", f"the autopilot is in {autopilot.mode}", now_s)

    def _stand_by(self, inputs: Inputs, pose: Pose | None, dt_s: float) -> None:
        now_s, autopilot = inputs.now_s, inputs.autopilot
        if self._state == "observing" and not inputs.stop:
            self._observe(inputs, pose, dt_s)
            return
        self._rest(pose)
        ours = autopilot is not None and autopilot.external and autopilot.armed and autopilot.airborne
        if ours and self._state == "ready":
            self._enter("waiting", "handed over", now_s)
        elif ours and self._state == "standby" and self._inherited:
            self._muted = autopilot is not None and autopilot.needs_stream
            self._enter("holding", "the link's process was restarted", now_s)
        elif ours and self._state == "standby" and now_s - self._primed_s < _QUIET_S:
            # PX4 took the switch on our last zeros. Left alone it fails safe, and as shipped then sinks.
            self._muted = True
            self._enter("holding", f"handed over as this came up: {self._reason}", now_s)
        elif inputs.stop or self._state == "stopped":
            self._enter("stopped", inputs.stop, now_s)
        elif obstacle := self._obstacle(inputs, pose):
            self._enter("standby", obstacle, now_s)
        else:
            self._enter("ready", "the pilot may hand over", now_s)
        self._inherited &= autopilot is None

    def _obstacle(self, inputs: Inputs, pose: Pose | None) -> str:
        """Why a change of mode now would be no hand-over."""
        now_s, autopilot = inputs.now_s, inputs.autopilot
        if autopilot is None:
            return "no autopilot is heard"
        if fault := self._fault or self._guidance.site_fault(autopilot, pose) or self._oscillation.fault:
            return fault
        if autopilot.external:
            return f"{autopilot.mode} was not a hand-over: switch out of it, and back"
        if now_s == self._released_s or (
            autopilot.needs_stream and autopilot.heartbeat_s < self._released_s + _QUIET_S
        ):
            return f"the mode is now {autopilot.mode}"
        return ""

    def _observe(self, inputs: Inputs, pose: Pose | None, dt_s: float) -> None:
        """Works out what would be sent, for the log."""
        self._reason = "nothing is commanded without --fly"
        task = self._guidance.task(inputs)
        if pose is None or isinstance(task, str):
            self._command = self._guidance.brake(self._command, pose, None, inputs, dt_s)
        else:
            self._command, _ = self._guidance.follow(self._command, pose, task, None, inputs, dt_s)

    def _control(self, inputs: Inputs, pose: Pose | None, dt_s: float, gap_s: float) -> SupervisorDecision:
        now_s, autopilot, guidance = inputs.now_s, inputs.autopilot, self._guidance
        assert autopilot is not None, "an autopilot once heard is never forgotten"
        if self._level_m is None and pose:
            self._level_m = guidance.level_to_hold_m(pose)
        paused = gap_s > guidance.settings.link_timeout_s
        cut_off = paused or bool(guidance.link_fault(autopilot, now_s))
        if not self._muted and self._may_have_failed_safe(autopilot, now_s):
            # One more setpoint would call PX4 back. Nor may we ask for Hold unseen: the pilot may be flying.
            self._muted = True
            self._enter("holding", "contact with the autopilot was lost", now_s)
        if paused and gap_s >= guidance.settings.hold_after_s:
            # The mode may have been taken away unseen, and be set now for somebody else.
            self._enter("holding", "the link's process was frozen", now_s)

        # Calm comes back as soon as we brake, but flying on would only start the oscillation again.
        self._oscillated = self._oscillated or self._oscillation.fault
        tracking = inputs.target is not None and inputs.target.confirmed
        pace = -_SEARCH_REGAINED if tracking else float(self._state == "flying")
        self._searched_s = max(self._searched_s + pace * gap_s, 0.0)
        task = guidance.task(inputs, self._searched_s)
        fault = inputs.stop or self._fault or self._oscillated
        if self._state == "holding" or fault or pose is None or isinstance(task, str):
            level_m = None if autopilot.fault else self._level_m  # its height may be what is wrong
            self._command = guidance.brake(self._command, pose, level_m, inputs, dt_s)
            self._slow_down(inputs, pose, fault or str(task), urgent=bool(fault) or task == PLANNER_FAILED)
        elif now_s >= autopilot.overdue_s:
            # Most such doubts end within a tick. If the link has jammed, it then holds little but braking.
            self._command = guidance.brake(self._command, pose, self._level_m, inputs, dt_s)
            self._enter("flying", "held back by the autopilot's late replies", now_s)
        else:
            self._command, wall = guidance.follow(self._command, pose, task, self._level_m, inputs, dt_s)
            doing = "following the planner" if tracking else "searching for the target"
            self._enter("flying", f"held back by the {wall}" if wall else doing, now_s)
        if not self._command.at_rest:
            self._moving_s = now_s

        known = now_s - autopilot.heartbeat_s <= _MODE_KNOWN_S and not cut_off
        ask = self._state == "holding" and known and now_s - self._asked_s >= _ASK_EVERY_S
        if ask:
            self._asked_s = now_s
        # A setpoint would cancel ArduCopter's take-off.
        send = self._state != "stopped" and autopilot.airborne and not self._muted
        if send:
            self._sent_s = now_s
        return SupervisorDecision(self._state, self._reason, self._command, send, ask)

    def _may_have_failed_safe(self, autopilot: Autopilot, now_s: float) -> bool:
        timeout_s = self._guidance.settings.link_timeout_s
        safe_s = _SAFE_SHARE * autopilot.run_on_s if autopilot.run_on_known else timeout_s
        unheard_s = now_s - min(autopilot.contact_s, self._sent_s)
        return autopilot.needs_stream and unheard_s > safe_s

    def _slow_down(self, inputs: Inputs, pose: Pose | None, reason: str, urgent: bool) -> None:
        now_s = inputs.now_s
        if self._state == "holding":
            if inputs.stop and now_s - self._since_s > _GIVE_UP_S:
                self._enter("stopped", "the autopilot did not confirm that it holds", now_s)
            return
        self._enter("waiting" if self._state == "waiting" and not urgent else "braking", reason, now_s)
        still = (
            pose is not None and abs(pose.velocity_m_s) < _STILL_M_S
        ) or now_s - self._moving_s > _SETTLE_S
        lasted = bool(inputs.stop) or now_s - self._since_s >= self._guidance.settings.hold_after_s
        if self._state == "braking" and self._command.at_rest and still and lasted:
            self._enter("holding", reason, now_s)
