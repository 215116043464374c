"""Echoes in, tracks out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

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
            out.append(TRACK.message(track, message.time_s, track.trusted, message.epoch))
            if self._tracker.failure and not failed_before:
                out.append(
                    event("error", TRACKER_FAILED, f"No track: {self._tracker.failure}", message.time_s)
                )
            out += (event(*news, message.time_s) for news in _news(previous, track))
        return out


def _news(previous: Track | None, track: Track) -> Iterator[tuple[Literal["info", "warning"], str, str]]:
    """The level, kind and text of an event for each change."""
    was_confirmed = previous is not None and previous.confirmed
    if track.confirmed and not was_confirmed:
        yield "info", "track_confirmed", "The track is confirmed."
    elif was_confirmed and not track.confirmed:
        yield "warning", "track_lost", "The track is lost."
    if track.identity.doubt and not (previous and previous.identity.doubt):
        yield "warning", "identity_in_doubt", f"The track may be a stranger's: {track.identity.doubt}."
    known = {other.id for other in previous.confirmed_others} if previous else set()
    for other in track.confirmed_others:
        if other.id not in known:
            tag_hz, (east_m, north_m, _) = other.identity.tag_hz, other.position_world_m
            what = f"a tag at {tag_hz:g} Hz" if tag_hz else "another object"
            text = f"Track {other.id} is {what}, {east_m:z.0f} m east and {north_m:z.0f} m north."
            # One that looks like the target could be taken for it.
            yield "warning" if tag_hz == track.identity.tag_hz else "info", "other_track", text


def build(context: NodeContext) -> TrackerNode:
    return TrackerNode(TrackerStage(context.config), None, doubts_about_guess(context.config))
