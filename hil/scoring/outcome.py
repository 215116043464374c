"""Tells a run that did some of its job from one that did none."""

from collections import Counter
from typing import Any

from hil.config import Config
from hil.pipeline import topics as t
from hil.pipeline.messages import NO_TRACK_PREFIX, RECEIVER_FAILED, TRACKER_FAILED
from hil.pipeline.topics import Message
from hil.safety.records import IN_CONTROL

# A shorter run may simply have ended before its first pose, its first track or the hand-over.
_LONG_ENOUGH_S = 3.0
_ERRORS_KEPT = 10
_TOO_LOW = NO_TRACK_PREFIX + "low"


class JobRecord:
    """What each stage of a run achieved."""

    def __init__(self, config: Config) -> None:
        self.planner_failures = 0
        self.errors: list[str] = []  # the first few different ones
        self.stage_error = ""  # the first that a user's receiver or tracker raised
        self._config = config
        self._duration_s = 0.0
        self._counts: Counter[str] = Counter()
        self._burst_faults: Counter[str] = Counter()
        self._standby_ms: Counter[str] = Counter()  # by reason
        self._safety: Message[Any] | None = None
        self._planner_fault = self._receiver_fault = ""
        self._cause = ""  # the kind of event that last said why there is no track
        self._causes: Counter[str] = Counter()  # epochs without a track, by the kind of their cause
        self._cause_texts: dict[str, str] = {}

    @property
    def no_track_cause(self) -> str:
        """The commonest, as it was first told; or nothing."""
        # The wait before take-off may well be the longest time without a track, and says the least.
        kinds = sorted(self._causes, key=lambda kind: (kind == _TOO_LOW, -self._causes[kind]))
        return self._cause_texts[kinds[0]] if kinds else ""

    def observe(self, message: Message[Any]) -> None:
        body, counts = message.body, self._counts
        self._duration_s = max(self._duration_s, message.sent_s)
        match message.topic:
            case t.VEHICLE.name:
                counts["poses"] += message.valid
            case t.BURST.name:
                counts["sound bursts"] += message.valid
                self._burst_faults.update(body.faults)
            case t.TRACK.name:
                counts.update(tracks=1, seeing=not body.blind, confirmed=body.confirmed)
                self._cause = "" if body.confirmed else self._cause
                self._causes.update([self._cause] if self._cause else [])
            case t.PLAN.name:
                counts["plans"] += not body.braking_reason
                self.planner_failures += body.failed
                self._planner_fault = body.braking_reason if body.failed else self._planner_fault
            case t.DELIVERY.name:
                counts["delivered"] += body.intact and not self._config.communication.data_share
            case t.SAFETY.name:
                self._observe_safety(message)
            case t.EVENT.name:
                self._observe_event(body)

    def failure(self) -> str:
        """Why the run did none of its job, as an `end_reason`; or nothing."""
        if self.planner_failures and not self._counts["plans"]:
            return f"no plan was ever made: {self._planner_fault}"
        run = self._config.run
        if self._duration_s < _LONG_ENOUGH_S + self._config.tracker.confirm_epochs * run.epoch_s:
            return ""
        return self._sensing_failure() or self._flight_failure() or self._tracking_failure()

    def _sensing_failure(self) -> str:
        counts, config = self._counts, self._config
        if not config.vehicle.fixed and not counts["poses"]:
            return "the autopilot never gave a pose that it trusts: it may have no GPS fix; see hil doctor"
        if not counts["sound bursts"]:
            faults = " or ".join(self._burst_faults)
            return f"every burst was faulty ({faults})" if faults else "the radio never gave a burst"
        if not counts["tracks"]:
            lacking = "an origin, to place the first guess" if config.tracker.guess_position_deg else "a pose"
            return f"the tracker never started: no burst came with {lacking}"
        if not counts["seeing"]:
            return f"the receiver could use no burst. {self._receiver_fault}".strip().rstrip(".")
        return ""

    def _tracking_failure(self) -> str:
        if self._config.target.present and not (self._counts["confirmed"] or self._counts["delivered"]):
            hint = (
                self.stage_error.removeprefix("No track: ")
                or self.no_track_cause
                or "for a run with no target, set target.present = false"
            )
            return f"no track was ever confirmed ({hint})"
        return ""

    def _flight_failure(self) -> str:
        if self._counts["in control"] or not self._standby_ms:
            return ""
        reason = (
            "the pilot did not hand over" if self._counts["ready"] else self._standby_ms.most_common()[0][0]
        )
        return f"the testbed never flew the vehicle: {reason}"

    def _observe_safety(self, message: Message[Any]) -> None:
        before, self._safety = self._safety, message
        self._counts.update(
            {"in control": message.body.state in IN_CONTROL, "ready": message.body.state == "ready"}
        )
        if before and before.body.state in ("standby", "ready"):
            self._standby_ms[before.body.reason] += round(1e3 * (message.time_s - before.time_s))

    def _observe_event(self, event: Any) -> None:
        if event.no_track_cause:
            self._cause = event.kind
            self._causes[event.kind] += 1
            self._cause_texts.setdefault(event.kind, event.no_track_cause)
        if event.kind in (RECEIVER_FAILED, TRACKER_FAILED):
            self.stage_error = self.stage_error or event.text
        if event.kind in (RECEIVER_FAILED, "unusable_burst"):
            self._receiver_fault = event.text
        fresh = event.level == "error" and event.kind != "end" and event.text not in self.errors
        if fresh and len(self.errors) < _ERRORS_KEPT:
            self.errors.append(event.text)
