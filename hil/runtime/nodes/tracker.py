"""Echoes in, tracks out."""

from collections.abc import Iterable
from dataclasses import replace

from hil.config.site import doubts_about_guess
from hil.pipeline.messages import TRACKER_FAILED
from hil.pipeline.topics import ECHO, TRACK, Messages, event
from hil.pipeline.tracker import TrackerStage
from hil.runtime.node import Node, NodeContext
from hil.sensing.echo import Observation
from hil.tracking.track import Track


class TrackerNode(Node):
    """The last track is all its state, so a replay can resume anywhere. `seq` 0 marks a fresh start."""

    def __init__(
        self, tracker: TrackerStage, previous: Track | None = None, doubts: Iterable[str] = ()
    ) -> None:
        self._tracker = tracker
        self._track = previous
        self._doubts = list(doubts)

    def step(self, now_s: float, inbox: Messages) -> Messages:
        out: Messages = [event("warning", "degrees_as_metres", f"{text}.", now_s) for text in self._doubts]
        self._doubts = []
        for message in ECHO.among(inbox):
            vehicle, previous = message.body.vehicle, self._track
            if vehicle is None or (previous and vehicle.time_s <= previous.vehicle.time_s):
                continue
            if previous is None and not self._tracker.can_start(vehicle):
                continue
            failed_before = self._tracker.failure
            heard = message.body if message.valid else Observation(vehicle, ())
            height_m = heard.conditions.height_m if heard.conditions else None
            track = self._tracker.step(previous, vehicle, heard.echoes, heard.faint, height_m)
            self._track = track = replace(track, blind=not message.valid)
            # A faulty echo was not used, so the coasting track does not inherit its fault.
            out.append(TRACK.message(track, message.time_s, track.confirmed, message.epoch))
            if self._tracker.failure and not failed_before:
                out.append(
                    event("error", TRACKER_FAILED, f"No track: {self._tracker.failure}", message.time_s)
                )
            was_confirmed = previous is not None and previous.confirmed
            if track.confirmed and not was_confirmed:
                out.append(event("info", "track_confirmed", "The track is confirmed.", message.time_s))
            elif was_confirmed and not track.confirmed:
                out.append(event("warning", "track_lost", "The track is lost.", message.time_s))
        return out


def build(context: NodeContext) -> TrackerNode:
    return TrackerNode(TrackerStage(context.config), None, doubts_about_guess(context.config))
