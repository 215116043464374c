"""A GPS track in a run's time and frame, at any time between its fixes, and how uncertain that is."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import frames, se3
from hil.pipeline.messages import TrueMover, Truth
from hil.pipeline.topics import TRACK, TRUTH, Message
from hil.telemetry.truth.offset import OffsetFit

MAX_GAP_S = 20.0
SPARSE_S = 2.5
_ROUNDING_S = 1e-3


@dataclass(frozen=True)
class GpsTruth:
    """A GPS track, placed in a run's time and frame."""

    times_s: Real  # (n,), rising, on the run's clock
    positions_m: Real  # (n, 3): east, north, up
    notes: tuple[str, ...]  # what was assumed, for the user to check
    others: tuple["GpsTruth", ...] = ()
    accuracies_m: Real | None = None  # (n,): each fix's rms level error, or 0 where that is not known
    wander_m2_s3: float = 0.0  # how much the target accelerates at random between fixes
    fit: OffsetFit | None = None  # the offset that was fitted, and is in `times_s`

    def at(self, time_s: float) -> tuple[Real, Real] | None:
        """Position and velocity on the line between two fixes. None outside the track and in its gaps."""
        after = self._after(time_s)
        before_s, after_s = self.times_s[after - 1 : after + 1]
        between = before_s - _ROUNDING_S <= time_s <= after_s + _ROUNDING_S
        if not between or after_s - before_s > MAX_GAP_S + _ROUNDING_S:
            return None
        velocity = (self.positions_m[after] - self.positions_m[after - 1]) / (after_s - before_s)
        return self.positions_m[after - 1] + velocity * (time_s - before_s), velocity

    def accuracy_m(self, time_s: float) -> float:
        """The rms level error of `at`: that of the fixes, and that of the straight line between them."""
        after = self._after(time_s)
        since_s, until_s = np.abs(self.times_s[after - 1 : after + 1] - time_s)
        own_m = 0.0 if self.accuracies_m is None else self.accuracies_m[after - 1 : after + 1].max()
        return math.sqrt(own_m**2 + self.wander_m2_s3 * bridge_s3(since_s, until_s))

    def substituted(self, messages: Iterable[Message[Any]]) -> Iterator[Message[Any]]:
        """`messages` with this truth ahead of each track, in place of any that was logged."""
        count = 0
        for message in messages:
            if message.topic == TRACK.name and (state := self.at(message.time_s)):
                truth = self._truth(message.body.vehicle.T_world_body, message.time_s, *state)
                yield Message(
                    TRUTH.name, truth, message.time_s, True, message.epoch, "gps", count, message.sent_s
                )
                count += 1
            if message.topic != TRUTH.name:
                yield message

    def _truth(self, T_world_body: Real, time_s: float, position_m: Real, velocity: Real) -> Truth:
        R = frames.from_roll_pitch_yaw(0.0, 0.0, math.atan2(velocity[1], velocity[0]))
        states = ((number, other.at(time_s)) for number, other in enumerate(self.others, 1))
        movers = tuple(TrueMover(number, *state) for number, state in states if state)
        return Truth(
            T_world_body, se3.pose(R, position_m), velocity, movers, accuracy_m=self.accuracy_m(time_s)
        )

    def _after(self, time_s: float) -> int:
        return min(max(int(np.searchsorted(self.times_s, time_s)), 1), len(self.times_s) - 1)


def bridge_s3(since_s: Any, until_s: Any) -> Any:
    """The variance about the line between two fixes, for a random acceleration of unit density."""
    return (since_s * until_s) ** 2 / (3 * (since_s + until_s))


def wander_m2_s3(times_s: Real, places_m: Real) -> float:
    """From how far each fix lies off the line between its neighbours, taken some seconds apart."""
    thinned = np.unique(times_s // SPARSE_S, return_index=True)[1]
    times_s, places_m = times_s[thinned], places_m[thinned]
    since_s, until_s = np.diff(times_s)[:-1], np.diff(times_s)[1:]
    line_m = places_m[:-2] + (since_s / (since_s + until_s))[:, None] * (places_m[2:] - places_m[:-2])
    wanders = np.sum((places_m[1:-1] - line_m) ** 2, axis=1) / bridge_s3(since_s, until_s)
    return float(wanders.mean()) if len(wanders) else 0.0
