"""Tracks all that is seen, and keeps the target's track apart from the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo, nominal_hz
from hil.sensing.in_flight.result import FlightCalibration
from hil.tracking import blur, identity
from hil.tracking.assignment import Assigned, assign
from hil.tracking.association import Expectation, Heard, heard_among, is_alias, roughly_fits
from hil.tracking.life import INFORMATION_SMOOTHING, TrackLife
from hil.tracking.settings import TrackerSettings
from hil.tracking.sighting import Viewpoint, viewpoint_of
from hil.tracking.track import TARGET_ID, Identity, TargetEstimate, Track

__all__ = ["Tracker"]

MOST_OBJECTS = 8
# An echo within this χ² of a track is that object's, and starts no other.
_CLAIMED = 16.0


class Tracker:
    """Holds only settings. Its state is the `Track` that `step` takes and returns."""

    def __init__(
        self,
        settings: TrackerSettings,
        antennas: AntennaArray,
        flight: FlightCalibration | None = None,
        tags_hz: Sequence[float] = (),
    ) -> None:
        """With a `flight`, its uncertainty replaces the tolerances of all that it has measured.

        `tags_hz` are the nominal rates of the tags that are sought, with the target's first.
        """
        self._settings, self._antennas, self._tags_hz = settings, antennas, tuple(tags_hz)
        self._periods = antennas.direction_periods
        self._life, self._extent_m = TrackLife(settings, antennas, flight), settings.tolerances.extent_m
        # Nobody knows how another object moves, so the state must have a velocity.
        self._tracks_others = settings.motion == "unknown"

    def can_start(self, vehicle: VehicleState) -> bool:
        """False while the guess is in degrees and the vehicle does not know its origin."""
        return vehicle.origin is not None or self._settings.guess_position_deg is None

    def step(
        self,
        previous: Track | None,
        vehicle: VehicleState,
        echoes: Sequence[Echo],
        faint: Sequence[Echo] = (),
        height_m: float | None = None,
    ) -> Track:
        """The track at the vehicle's time. Without `previous` it starts from the guess, made for time 0.

        `faint` echoes are those that the receiver found at the tracks' cues, below its own threshold.
        `height_m` is the array's height above the ground, if the receiver has measured it.
        """
        life, view = self._life, viewpoint_of(vehicle, self._antennas.T_body_array)
        previous = previous or self._guess(vehicle)
        tracks = life.predicted(previous, vehicle)
        strong = heard_among(echoes, life.model, self._tags_hz)
        weak = heard_among(faint, life.model, self._tags_hz, len(echoes))
        expected = [life.expect(track, view) for track in tracks]
        # An echo in the shadow of a stronger one counts only where a track expects it.
        strong = [
            heard
            for heard in strong
            if not blur.overshadowed(heard, _like(heard, strong)) or self._is_claimed(heard, tracks, expected)
        ]
        expected, hidden = self._blurred(tracks, expected, strong or weak, view)
        assigned = self._assigned(tracks, expected, [self._alike(strong, track) for track in tracks], view)
        taken = [each.hit.heard for each in assigned if each.hit]
        weak = [heard for heard in weak if not _repeats(heard, _like(heard, taken), _like(heard, weak))]
        cued = [
            [] if each.hit else self._alike(weak, track) for track, each in zip(tracks, assigned, strict=True)
        ]
        if any(cued):
            rescued = self._assigned(tracks, expected, cued, view, faint=True)
            assigned = [
                first if first.hit else second for first, second in zip(assigned, rescued, strict=True)
            ]
        followed, *others = (
            life.corrected(track, each.hit, view, bool(at_cue), is_hidden, height_m)
            for track, each, at_cue, is_hidden in zip(tracks, assigned, cued, hidden, strict=True)
        )
        free = [heard for heard in strong if heard not in taken]
        count = sum(heard.echo.detected_at is not None for heard in self._alike(free, followed))
        strangers = previous.strangers + INFORMATION_SMOOTHING * (count - previous.strangers)
        if self._tracks_others and (others or followed.snr_m4 or free):
            others = [other for other in others if other.hits]
            others += self._newcomers(free, tracks, expected, view, height_m)
            followed = self._named(tracks, followed, others, assigned[0], hidden[0], previous.vehicle.time_s)
        return replace(followed, strangers=strangers)

    def adopt(
        self,
        previous: Track | None,
        vehicle: VehicleState,
        echoes: Sequence[Echo],
        target: TargetEstimate | None,
    ) -> Track:
        """Another tracker's estimate as a `Track`, with the information that the planner needs from `echoes`.

        Its covariance stands for the bound. Without an estimate the track is searching, or lost.
        """
        (track,) = self._life.predicted(replace(previous or self._guess(vehicle), others=()), vehicle)
        return self._life.adopt(track, echoes, target, viewpoint_of(vehicle, self._antennas.T_body_array))

    def _guess(self, vehicle: VehicleState) -> Track:
        return replace(self._life.guess(vehicle), identity=Identity(tag_hz=nominal_hz(None, self._tags_hz)))

    def _alike(self, echoes: Sequence[Heard], track: Track) -> list[Heard]:
        tag_hz = nominal_hz(track.identity.tag_hz, self._tags_hz)
        return [heard for heard in echoes if heard.tag_hz == tag_hz]

    def _is_claimed(self, heard: Heard, tracks: list[Track], expected: list[Expectation]) -> bool:
        return any(
            (track.status == "tracking" or (track.status == "tentative" and track.id == TARGET_ID))
            and track.identity.tag_hz == heard.tag_hz
            and roughly_fits(expectation, heard, self._life.floor, _CLAIMED)
            for track, expectation in zip(tracks, expected, strict=True)
        )

    def _is_alias(self, heard: Heard, tracks: list[Track], expected: list[Expectation]) -> bool:
        return any(
            track.confirmed
            and track.identity.tag_hz == heard.tag_hz
            and is_alias(expectation, heard, self._periods, self._life.floor, _CLAIMED)
            for track, expectation in zip(tracks, expected, strict=True)
        )

    def _blurred(
        self, tracks: list[Track], expected: list[Expectation], heard: list[Heard], view: Viewpoint
    ) -> tuple[list[Expectation], list[bool]]:
        """Each expectation with its blur, and whether its track is hidden in a neighbour's echo."""
        shares: Real = np.zeros((len(tracks), len(tracks)))
        if heard and len({track.identity.tag_hz for track in tracks}) < len(tracks):
            shares = blur.intrusions(tracks, expected, heard)
        elif not self._extent_m:
            return expected, [False] * len(tracks)
        # A track that may be the target itself, picked up again, must not keep the followed one coasting.
        distinct = [track.id == TARGET_ID or identity.is_stranger(track) for track in tracks]
        blurred = [
            blur.blurred(own, expected, row, view, self._extent_m)
            for own, row in zip(expected, shares, strict=True)
        ]
        return blurred, [blur.hidden(row * distinct) for row in shares]

    def _assigned(
        self,
        tracks: list[Track],
        expected: list[Expectation],
        echoes: list[list[Heard]],
        view: Viewpoint,
        faint: bool = False,
    ) -> list[Assigned]:
        strangers = 0.0 if faint else tracks[0].strangers
        hits = [
            self._life.hits(expectation, own, view, faint, strangers * track.confirmed)
            if track.confirmed or track.candidate or not faint
            else []
            for track, expectation, own in zip(tracks, expected, echoes, strict=True)
        ]
        return assign(hits, [track.confirmed for track in tracks])

    def _newcomers(
        self,
        free: list[Heard],
        tracks: list[Track],
        expected: list[Expectation],
        view: Viewpoint,
        height_m: float | None,
    ) -> list[Track]:
        """A tentative track for each free echo, unless it may be of an object that has a track."""
        life, found = self._life, []
        for heard in free[:MOST_OBJECTS]:
            if heard.point is None or self._is_claimed(heard, tracks, expected):
                continue
            if self._is_alias(heard, tracks, expected):
                continue
            seed = replace(life.seed(heard.point, tracks[0], view), identity=Identity(0, heard.tag_hz))
            (expectation,), _ = self._blurred([seed], [life.expect(seed, view)], [], view)
            for hit in life.hits(expectation, [heard], view, False, 0.0):
                found.append(life.corrected(seed, hit, view, False, False, height_m))
        return found

    def _named(
        self,
        before: list[Track],
        followed: Track,
        others: list[Track],
        assigned: Assigned,
        hidden: bool,
        last_s: float,
    ) -> Track:
        """The followed track, holding the others, with all identities brought up to date."""
        now_s, extent_m, sought = followed.vehicle.time_s, self._extent_m, before[0]
        followed = identity.after_assignment(before, followed, assigned, hidden, now_s - last_s)
        followed = identity.after_departures(before, followed, others)
        followed = identity.with_guess(followed, sought)
        followed, *others = (identity.begun(track, followed.identity.guess) for track in (followed, *others))
        followed, others = identity.settled(replace(followed, others=()), others, sought, extent_m)
        followed, others = identity.with_ids(followed, self._thinned(others), self._tags_hz)
        return replace(followed, others=tuple(others))

    def _thinned(self, others: list[Track]) -> list[Track]:
        """Without doubles, and with no more confirmed ones than there is room for. The nearest are kept."""
        kept: list[Track] = []
        for track in others:
            newly = track.confirmed and not track.id
            double = next((k for k in kept if newly and identity.continues(track, k, self._extent_m)), None)
            if double is None:
                kept.append(track)
            elif track.last_hit_s > double.last_hit_s:
                kept = [replace(track, identity=k.identity) if k is double else k for k in kept]
        confirmed = sorted(
            (track for track in kept if track.confirmed), key=lambda track: track.parameters[0]
        )
        dropped = {id(track) for track in confirmed[MOST_OBJECTS - 1 :]}
        return [track for track in kept if id(track) not in dropped]


def _like(heard: Heard, echoes: Sequence[Heard]) -> list[Heard]:
    return [other for other in echoes if other is not heard and other.tag_hz == heard.tag_hz]


def _repeats(faint: Heard, taken: list[Heard], other_faint: list[Heard]) -> bool:
    """Whether a search at a cue has only found an echo that is taken, or that another cue heard better."""
    if (own := faint.point) is None:
        return False
    better = (other for other in other_faint if other.point and other.point.snr > own.snr)
    return any(
        other.point and abs(other.point.sighting[3] - own.sighting[3]) < 2 * faint.lobes[3]
        for other in (*taken, *better)
    )
