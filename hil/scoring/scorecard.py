"""Scores a run from its messages, live or from a log."""

import math
from array import array
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import tilt_rate_rad_s
from hil.config import Config
from hil.pipeline import topics as t
from hil.pipeline.hardware import antennas_of
from hil.pipeline.messages import COMPLETED, IMPORTED, Truth
from hil.pipeline.topics import Message, Messages
from hil.scoring.errors import SCORE_NAMES, epoch_errors, scores_of, world_errors, world_scores_of
from hil.scoring.limit_audit import LimitAudit
from hil.scoring.link import LinkScores
from hil.scoring.objects import ObjectScores
from hil.scoring.outcome import JobRecord

SUMMARY_VERSION = 1
# Messages of one epoch that wait for each other are given up after this many more.
_PATIENCE_EPOCHS = 64


class Scorecard:
    """Works out a run's summary from its messages.

    It keeps about a hundred bytes an epoch, since the second half is known only at the end.
    """

    def __init__(self, config: Config) -> None:
        self._epoch_s, self._T_body_array = config.run.epoch_s, antennas_of(config).T_body_array
        self._last_topic = t.TRACK.name if config.vehicle.fixed else t.SETPOINT.name
        self._audit = LimitAudit(config)
        self._epochs = self._setpoints_sent = 0
        self._waiting: dict[int, dict[str, Message[Any]]] = {}
        self._errors = array("d")  # rows of the epoch and its EpochErrors
        self._world_errors = array("d")  # rows of WorldErrors, of the confirmed epochs
        self._tracked = array("q")
        self._latencies_s = array("d")
        self._met_deadlines, self._has_deadlines = 0, True
        self._next_seq: dict[tuple[str, str], int] = {}
        self._dropped: Counter[str] = Counter()
        self._link = LinkScores(config)
        self._job, self._label, self._plans = JobRecord(config), config.run.label, not config.vehicle.fixed
        self._flying_since_s: float | None = None
        self._flying_s = self._tilt_squares = 0.0
        self._tilt_count = 0
        self._closest_m = self._closest_other_m = self._first_track_s = math.inf
        self._objects = ObjectScores()

    def observe(self, messages: Messages) -> None:
        for message in messages:
            key = (message.source, message.topic)
            if (gap := message.seq - self._next_seq.get(key, message.seq)) > 0:
                self._dropped[message.topic] += gap
            self._next_seq[key] = message.seq + 1
            self._job.observe(message)
            match message.topic:
                case t.VEHICLE.name if self._flying_since_s is not None:
                    self._tilt_squares += tilt_rate_rad_s(message.body) ** 2
                    self._tilt_count += 1
                case t.TRUTH.name if self._flying_since_s is not None:
                    self._count_distances(message.body)
                case t.SAFETY.name:
                    self._count_flying(message)
                case t.SETPOINT.name:
                    self._count_setpoint(message)
                case t.EVENT.name if message.body.kind == IMPORTED:
                    self._has_deadlines = self._plans = False
                case t.DELIVERY.name | t.LINK.name:
                    self._link.observe(message)
            if message.epoch != t.NO_EPOCH:
                self._join(message)

    def failure(self) -> str:
        """Why the run so far has done none of its job, or nothing."""
        return self._job.failure()

    def stage_error(self) -> str:
        """The first error that a user's receiver or tracker raised, or nothing."""
        return self._job.stage_error

    def epoch_errors(self) -> Real:
        """A row for each epoch that has a track and truth: the epoch, and then its `EpochErrors`."""
        return np.array(self._errors).reshape(-1, 1 + len(SCORE_NAMES))

    def summary(self, end_reason: str) -> dict[str, Any]:
        """The content of summary.json."""
        half = self._epochs // 2
        errors = self.epoch_errors()
        tracked = sum(epoch >= half for epoch in self._tracked)
        # The last burst of a run that was cut short never got its time.
        unfinished = end_reason != COMPLETED and self._last_topic not in self._waiting.get(
            self._epochs - 1, ()
        )
        missed = self._epochs - self._met_deadlines - unfinished
        return {
            "format_version": SUMMARY_VERSION,
            "label": self._label,
            "end_reason": end_reason,
            "epochs": self._epochs,
            **world_scores_of(np.array(self._world_errors)),
            **scores_of(errors[errors[:, 0] >= half, 1:]),
            "tracked_fraction": tracked / (self._epochs - half) if self._epochs else None,
            "first_track_s": _if_any(self._first_track_s),
            **self._objects.scores(),
            "no_track_cause": self._job.no_track_cause,
            "flying_s": self._flying_s if self._plans else None,
            "tilt_rate_rms_rad_s": math.sqrt(self._tilt_squares / self._tilt_count)
            if self._tilt_count
            else None,
            "closest_approach_m": _if_any(self._closest_m),
            "closest_other_m": _if_any(self._closest_other_m),
            "planner_failures": self._job.planner_failures,
            "setpoints_sent": self._setpoints_sent,
            "limit_violations": self._audit.violations,
            "missed_deadlines": max(missed, 0) if self._has_deadlines else None,
            "latency_p99_ms": 1e3 * float(np.percentile(self._latencies_s, 99))
            if self._latencies_s
            else None,
            **self._link.scores(self._epochs),
            "dropped_messages": dict(self._dropped),
            "errors": list(self._job.errors),
        }

    def _count_flying(self, safety: Message[Any]) -> None:
        if self._flying_since_s is not None:
            self._flying_s += safety.time_s - self._flying_since_s
        self._flying_since_s = safety.time_s if safety.body.state == "flying" else None

    def _count_distances(self, truth: Truth) -> None:
        vehicle_m = truth.T_world_body[:2, 3]
        self._closest_m = min(self._closest_m, math.dist(truth.T_world_target[:2, 3], vehicle_m))
        for mover in truth.movers:
            self._closest_other_m = min(
                self._closest_other_m, math.dist(mover.position_world_m[:2], vehicle_m)
            )

    def _count_setpoint(self, message: Message[Any]) -> None:
        setpoint = message.body
        if not setpoint.sent:
            self._audit.forget()
            return
        self._setpoints_sent += 1
        # The paper forbids climbing in order to keep the height, which is all that the height hold does.
        level = setpoint.twist * [1, 1, 0, 1, 1, 1]
        self._audit.check(setpoint.issued_s, level, setpoint.heading_rad)

    def _join(self, message: Message[Any]) -> None:
        """Pairs the first message of each topic in an epoch with the others, in whatever order they come."""
        epoch = message.epoch
        if epoch < self._epochs - _PATIENCE_EPOCHS:
            return
        if epoch >= self._epochs:
            self._epochs = epoch + 1
            self._waiting = {k: v for k, v in self._waiting.items() if k >= self._epochs - _PATIENCE_EPOCHS}
        seen = self._waiting.setdefault(epoch, {})
        if message.topic in seen or message.topic in (t.ECHO.name, t.RANGE_DOPPLER.name):
            return
        seen[message.topic] = message if message.topic != t.BURST.name else replace(message, body=None)
        if message.topic == t.TRACK.name and message.body.confirmed:
            self._tracked.append(epoch)
            self._first_track_s = min(self._first_track_s, message.time_s)

        def completes(*topics: str) -> bool:
            return message.topic in topics and all(topic in seen for topic in topics)

        if completes(t.TRACK.name, t.TRUTH.name):
            track, truth = seen[t.TRACK.name].body, seen[t.TRUTH.name].body
            self._errors.extend([epoch, *epoch_errors(track, truth, self._T_body_array)])
            self._objects.add(track, truth)
            if track.confirmed:
                self._world_errors.extend(world_errors(track, truth))
        if self._has_deadlines and completes(t.BURST.name, self._last_topic):
            done_s = seen[self._last_topic].sent_s
            self._latencies_s.append(done_s - seen[t.BURST.name].sent_s)
            self._met_deadlines += done_s <= (epoch + 2) * self._epoch_s


def _if_any(least: float) -> float | None:
    return least if least < math.inf else None
