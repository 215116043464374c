"""Which track is the target, and whether that is in doubt.

A *stranger* is a track that cannot be the target, since both have been seen at once. Any other track that
looks like the target may be the target, found again.
"""

import math
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.tracking.assignment import Assigned
from hil.tracking.association import NIS_GATE
from hil.tracking.track import TARGET_ID, Identity, Track

_STRANGER_EPOCHS, _REAL_HITS = 4, 8
# Two tracks are of one object if their places and velocities agree within this χ², of four degrees.
_SAME_OBJECT = 9.5
# For this long, a new track is checked against the guess, or against where the target was last seen.
_YOUNG_S = 3.0
# Two objects fit the guess about as well if their χ² differ by less than this.
_EVEN_FIT = 3.0
# Identity is in doubt after so many seconds of wrong echoes. Time in a stranger's cell counts by the
# first share, and other time is taken off by the second.
_CONFUSED_S, _HIDDEN_SHARE, _FORGIVEN_SHARE = 0.6, 0.075, 0.1
_LATELY_CONFUSED_S = 0.1
_BODY_M = 1.0
# A target that is found again lies this near to its old course, strays from it this fast, and has its old
# velocity this well. Beyond the χ², or after the time, nothing tells it from another object.
_PLACED_M, _STRAYING_M_S, _STEADY_M_S = 2.5, 0.6, 1.0
_ANOTHER_OBJECT, _LONGEST_UNSEEN_S = 11.0, 10.0
_FASTEST_M_S = 5.0  # of a tag that is unseen
_MIXED_UP = "its echoes have been mixed up with those of another object"
_FOUND_AGAIN = "it was lost, and what was found again does not clearly continue its course"


def is_stranger(track: Track) -> bool:
    return track.identity.apart >= _STRANGER_EPOCHS


def with_identity(track: Track, **changes: object) -> Track:
    return replace(track, identity=replace(track.identity, **changes))  # type: ignore[arg-type]


def level_state(track: Track) -> tuple[Real, Real]:
    """East, north and their rates, with the covariance. For a tentative track, they are its candidate's."""
    estimate = track.candidate or track.estimate
    T = track.vehicle.T_world_body @ estimate.T_body_target
    jacobian = np.zeros((4, 8))
    jacobian[:2, :3], jacobian[2:, 6:] = T[:2, :3], T[:2, :2]
    state = np.concatenate([T[:2, 3], T[:2, :3] @ estimate.velocity_target_m_s])
    return state, jacobian @ estimate.covariance @ jacobian.T


def surprise_of(track: Track, guess: Real) -> float:
    """The χ² of a track's place, by an `Identity.guess`."""
    state, covariance = level_state(track)
    return _chi_square(state[:2] - guess[0], covariance[:2, :2] + guess[1:])


def with_guess(followed: Track, before: Track) -> Track:
    """Keeps where the target was sought until it was found. `before` is the track as it was predicted."""
    if before.confirmed:
        return followed
    state, covariance = level_state(replace(before, candidate=None))
    return with_identity(followed, guess=np.vstack([state[:2], covariance[:2, :2]]))


def begun(track: Track, guess: Real | None) -> Track:
    """Notes how a track begins, at its first echo."""
    if track.hits != 1 or track.snr_db is None:
        return track
    surprise = None if guess is None else surprise_of(track, guess)
    return with_identity(track, since_s=track.vehicle.time_s, surprise=surprise)


def continues(new: Track, old: Track, extent_m: float) -> bool:
    """Whether a track that has just been confirmed is of the same object as an older one."""
    silent = old.last_hit_s < new.identity.since_s
    same_tag = bool(new.identity.tag_hz) and new.identity.tag_hz == old.identity.tag_hz
    return old.confirmed and ((same_tag and silent) or same_object(new, old, extent_m))


def same_object(first: Track, second: Track, extent_m: float) -> bool:
    return first.identity.tag_hz == second.identity.tag_hz and _apart(first, second, extent_m) < _SAME_OBJECT


def _apart(first: Track, second: Track, extent_m: float) -> float:
    """The χ² between two tracks, in place and velocity."""
    (state, covariance), (other, spread) = level_state(first), level_state(second)
    return _chi_square(state - other, covariance + spread + np.diag([1.0, 1.0, 0.1, 0.1]) * 2 * extent_m**2)


def after_assignment(
    before: list[Track], followed: Track, assigned: Assigned, hidden: bool, epoch_s: float
) -> Track:
    """Adds the chance that it has changed places with a stranger. `before` are all tracks as predicted.

    A wrong echo does that only to tracks that move alike, and after a gap one echo decides for the whole gap.
    While it is `hidden` in one cell with a stranger, either may also turn unseen. So it must come out nearer
    to its own course than to the stranger's.
    """
    identity = followed.identity
    if not (before[0].confirmed and (assigned.rivals or hidden or identity.confusion_s)):
        return followed
    chance = sum(
        chance * min(math.exp((_SAME_OBJECT / 2 - _apart(before[0], before[rival], _BODY_M)) / 2), 1.0)
        for rival, chance in assigned.rivals
        if is_stranger(before[rival])
    )
    unseen_s = followed.vehicle.time_s - before[0].last_hit_s
    gained_s = chance * unseen_s + (_HIDDEN_SHARE * hidden - _FORGIVEN_SHARE * (not hidden)) * epoch_s
    confusion = max(identity.confusion_s + gained_s, 0.0)
    mixed = _MIXED_UP if confusion > _CONFUSED_S else ""
    met = identity.met if confusion else None
    alike = [track for track in before[1:] if is_stranger(track) and track.identity.tag_hz == identity.tag_hz]
    if confusion and met is None and alike:
        nearest = min(alike, key=lambda track: math.dist(track.position_world_m, before[0].position_world_m))
        met = np.array([[followed.vehicle.time_s, *level_state(track)[0]] for track in (before[0], nearest)])
    if met is not None and followed.status == "tracking":
        own, its = (_off_course(each, followed.vehicle.time_s, *level_state(followed)) for each in met)
        mixed = _MIXED_UP if own > its + _EVEN_FIT else mixed
    return with_identity(followed, confusion_s=confusion, met=met, doubt=identity.doubt or mixed)


def after_departures(before: list[Track], followed: Track, others: list[Track]) -> Track:
    """If two tracks went into one cell and only one comes out, it may be either object's."""
    if followed.identity.confusion_s < _LATELY_CONFUSED_S or followed.identity.doubt:
        return followed
    alike = (old for old in before[1:] if old.identity.tag_hz == followed.identity.tag_hz)
    gone = any(
        is_stranger(old) and old.confirmed and all(new.id != old.id for new in others) for old in alike
    )
    return with_identity(followed, doubt=_MIXED_UP) if gone else followed


def settled(
    followed: Track, others: list[Track], before: Track, extent_m: float
) -> tuple[Track, list[Track]]:
    """The tracks with the target in its place. `before` is the followed one as it was predicted."""
    followed = _after_loss(followed, before)
    others = [_counted(other, followed) for other in others]
    for index, other in enumerate(others):
        if other.identity.tag_hz != followed.identity.tag_hz:
            continue
        if _fits_the_guess_better(other, followed):
            surprise, its = other.identity.surprise, other.identity
            others[index] = replace(followed, identity=replace(its, surprise=followed.identity.surprise))
            followed = replace(other, identity=replace(followed.identity, surprise=surprise))
        elif not other.confirmed:
            continue
        elif followed.identity.doubt == _FOUND_AGAIN and _resumes_course(other, followed):
            # What was found first is another object after all, and gets a number of its own.
            others[index] = replace(followed, identity=replace(other.identity, id=0, apart=0))
            found = replace(followed.identity, since_s=other.identity.since_s, doubt="")
            return replace(other, identity=found), others
        elif is_stranger(other):
            followed = _beside_stranger(followed, other)
        elif followed.confirmed and (
            same_object(followed, other, extent_m) or _is_tag_again(other, followed)
        ):
            fresher = other.identity.since_s > followed.last_hit_s
            followed = replace(other, identity=followed.identity) if fresher else followed
            return _checked(followed), others[:index] + others[index + 1 :]
        elif not followed.confirmed and _may_be_the_target(other, followed):
            identity = replace(
                followed.identity, since_s=followed.vehicle.time_s, surprise=other.identity.surprise
            )
            return _checked(replace(other, identity=identity)), others[:index] + others[index + 1 :]
    return _checked(followed), others


def _after_loss(followed: Track, before: Track) -> Track:
    """A track that is lost before it is of age is remembered too, unless it may have been of clutter."""
    if (
        followed.confirmed
        or not before.confirmed
        or before.hits < _REAL_HITS
        or before.identity.last_seen is not None
    ):
        return followed
    return with_identity(followed, last_seen=np.array([before.vehicle.time_s, *level_state(before)[0]]))


def _may_be_the_target(other: Track, sought: Track) -> bool:
    """A tag that has no double is the target wherever it is. A better tentative track goes first."""
    own = sought.identity
    if own.guess is None or -math.inf < _lead(other, sought) < 0:
        return False
    if own.tag_hz and not own.company:
        return True
    # One that was seen while the target still was, and far from its course, is not the target.
    apart = own.last_seen is not None and other.identity.since_s <= own.last_seen[0]
    return surprise_of(other, own.guess) < NIS_GATE and not (apart and not _is_on_course(other, own))


def _resumes_course(other: Track, followed: Track) -> bool:
    """Whether `other` began after the target was last seen, and is where the target would be."""
    own = followed.identity
    return (
        own.last_seen is not None and other.identity.since_s > own.last_seen[0] and _is_on_course(other, own)
    )


def _is_on_course(other: Track, own: Identity) -> bool:
    as_found = replace(own, since_s=other.identity.since_s)
    return _discontinuity(as_found, other.vehicle.time_s, *level_state(other)) < _ANOTHER_OBJECT


def _is_tag_again(other: Track, followed: Track) -> bool:
    """Whether the followed track has only strayed from its tag, which `other` has picked up."""
    own = followed.identity
    if not own.tag_hz or own.last_seen is None or other.identity.since_s <= followed.last_hit_s:
        return False
    return _discontinuity(own, other.vehicle.time_s, *level_state(other)) < _ANOTHER_OBJECT


def _counted(other: Track, followed: Track) -> Track:
    both = followed.status == "tracking" and other.snr_db is not None
    return with_identity(other, apart=other.identity.apart + 1) if both and not is_stranger(other) else other


def _lead(other: Track, followed: Track) -> float:
    """How much better `other` fits the guess, if both were found while the target was first sought."""
    own, its = followed.identity, other.identity
    if own.last_seen is not None or own.surprise is None or its.surprise is None or not followed.hits:
        return -math.inf
    return own.surprise - its.surprise


def _fits_the_guess_better(other: Track, followed: Track) -> bool:
    return _lead(other, followed) > 0 and other.hits > 1 and (other.confirmed or other.hits >= followed.hits)


def _beside_stranger(followed: Track, stranger: Track) -> Track:
    even = _lead(stranger, followed) > -_EVEN_FIT
    doubt = "another object fits the first guess about as well; narrow tracker.prior_position_m" * even
    return with_identity(followed, doubt=followed.identity.doubt or doubt, company=True)


def _checked(followed: Track) -> Track:
    """A track that is found again must continue the last one. Once it is of age, it is remembered."""
    identity, now_s = followed.identity, followed.vehicle.time_s
    if not followed.confirmed:
        return with_identity(followed, doubt="") if identity.doubt == _FOUND_AGAIN else followed
    if followed.status != "tracking" or identity.doubt:
        return followed
    state, covariance = level_state(followed)
    if now_s - identity.since_s > _YOUNG_S:
        return with_identity(followed, last_seen=np.array([now_s, *state]))
    if (
        identity.last_seen is not None
        and _discontinuity(identity, now_s, state, covariance) > _ANOTHER_OBJECT
    ):
        return with_identity(followed, doubt=_FOUND_AGAIN)
    return followed


def _discontinuity(identity: Identity, now_s: float, state: Real, covariance: Real) -> float:
    """A χ². A tag that has no double may have gone anywhere that it can reach."""
    assert identity.last_seen is not None
    if identity.tag_hz and not identity.company:
        reach_m = _FASTEST_M_S * (now_s - identity.last_seen[0])
        return _chi_square(
            state[:2] - identity.last_seen[1:3], covariance[:2, :2] + np.eye(2) * (reach_m / 2) ** 2
        )
    if identity.since_s - identity.last_seen[0] > _LONGEST_UNSEEN_S:
        return math.inf
    return _off_course(identity.last_seen, now_s, state, covariance)


def _off_course(seen: Real, now_s: float, state: Real, covariance: Real) -> float:
    """The χ² of a `level_state`, for an object that was `seen` at a time and state, and went straight on."""
    unseen_s, change = now_s - seen[0], state - seen[1:]
    change[:2] -= unseen_s * seen[3:]
    place_m = math.hypot(_PLACED_M, _STRAYING_M_S * unseen_s)
    return _chi_square(change, covariance + np.diag(np.square([place_m, place_m, _STEADY_M_S, _STEADY_M_S])))


def with_ids(followed: Track, others: list[Track], tags_hz: tuple[float, ...]) -> tuple[Track, list[Track]]:
    """Numbers each newly confirmed track. A tag has the same number whenever it is found."""
    named: list[Track] = []
    for other in others:
        if other.confirmed and not other.id:
            number = TARGET_ID + tags_hz.index(other.identity.tag_hz) if tags_hz else TARGET_ID
            if number == TARGET_ID or any(each.id == number for each in (*named, *others)):
                number = max(followed.identity.last_id, len(tags_hz), TARGET_ID) + 1
                followed = with_identity(followed, last_id=number)
            other = with_identity(other, id=number)
        named.append(other)
    return followed, named


def _chi_square(difference: Real, covariance: Real) -> float:
    return float(difference @ np.linalg.solve(covariance, difference))
