"""Turns each burst into echoes, and attaches the vehicle's state at its time."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from firmware_bridge.motion import MotionHistory, VehicleState
from hil.config import Config
from hil.pipeline.hardware import antennas_of, start_pose_of
from hil.pipeline.messages import RECEIVER_FAILED, Burst
from hil.pipeline.receiver import ReceiverFailedError, ReceiverInput, ReceiverStage
from hil.pipeline.topics import BURST, ECHO, RANGE_DOPPLER, TRACK, VEHICLE, Message, Messages, event
from hil.runtime.node import Node, NodeContext
from hil.sensing.burst.receiver import UnusableBurstError
from hil.sensing.echo import Observation
from hil.tracking.cue import cue_of
from hil.tracking.track import Track

# How long a burst waits for a vehicle state from after its time, before one is extrapolated.
STATE_WAIT_S = 0.025
WARN_AGAIN_S = 5.0


class BurstProcessor:
    """A burst's message to those of its echoes, picture and warnings. A replay uses it too."""

    def __init__(self, config: Config) -> None:
        self._receiver = ReceiverStage(config)
        self._T_body_array = antennas_of(config).T_body_array
        self._warned_s: dict[str, float] = {}

    def cued(self, track: Track | None, vehicle: VehicleState | None) -> Observation:
        """What is known of a burst before it is processed."""
        if track is None or vehicle is None:
            return Observation(vehicle, ())
        corrected = self._receiver.corrected(vehicle)
        cue, *others = (cue_of(each, corrected, self._T_body_array) for each in (track, *track.others))
        return Observation(vehicle, (), cue=cue, other_cues=tuple(filter(None, others)))

    def process(self, burst: Message[Burst], known: Observation | None) -> Messages:
        """The burst's ECHO first. Of `known`, it takes the vehicle's state and the cues.

        Raises `InputError` if the calibration is of another radio.
        """
        known = known or Observation(None, ())
        vehicle, cue, other_cues = known.vehicle, known.cue, known.other_cues
        body, warnings = burst.body, self._warn(self._receiver.warnings, burst)
        nothing = ECHO.derived(Observation(vehicle, (), cue=cue, other_cues=other_cues), burst, valid=False)
        if body.samples is None or body.faults or not burst.valid:
            return [nothing, *warnings]
        try:
            found = self._receiver.receive(
                ReceiverInput(body.samples, vehicle, burst.epoch, body.packet, body.serial, cue, other_cues)
            )
        except UnusableBurstError as error:
            kind = RECEIVER_FAILED if isinstance(error, ReceiverFailedError) else "unusable_burst"
            dropped = [(kind, f"A burst was dropped: {error}.")]
            return [nothing, *warnings, *self._warn(dropped, burst, WARN_AGAIN_S)]
        pictures = [RANGE_DOPPLER.derived(found.picture, burst)] if found.picture else []
        echo = ECHO.derived(
            Observation(vehicle, found.echoes, found.faint, found.conditions, cue, other_cues), burst
        )
        return [echo, *pictures, *warnings, *self._warn(found.warnings, burst)]

    def _warn(
        self, warnings: Iterable[tuple[str, str]], burst: Message[Burst], again_s: float = math.inf
    ) -> Messages:
        """An event for each, unless one of its kind went out within `again_s`."""
        out: Messages = []
        for kind, text in warnings:
            if kind not in self._warned_s or burst.time_s - self._warned_s[kind] >= again_s:
                self._warned_s[kind] = burst.time_s
                out.append(event("error" if kind == RECEIVER_FAILED else "warning", kind, text, burst.time_s))
        return out


class ReceiverNode(Node):
    """Holds each burst until the vehicle's state at its time is known, or `STATE_WAIT_S` has passed."""

    def __init__(self, config: Config) -> None:
        self._T_world_stand = start_pose_of(config) if config.vehicle.fixed else None
        self._processor = BurstProcessor(config)
        self._history = MotionHistory()
        self._track: Track | None = None
        self._waiting: deque[tuple[float, Message[Burst]]] = deque()  # with the time to give up

    def step(self, now_s: float, inbox: Messages) -> Messages:
        for state in VEHICLE.among(inbox):
            if state.valid:
                self._history.add(state.body)
        for track in TRACK.among(inbox):
            self._track = track.body
        self._waiting.extend((now_s + STATE_WAIT_S, burst) for burst in BURST.among(inbox))
        out: Messages = []
        while self._waiting and (now_s >= self.due_s() or self._has_state(self._waiting[0][1].time_s)):
            _, burst = self._waiting.popleft()
            known = self._processor.cued(self._track, self._vehicle_at(burst.time_s))
            out += self._processor.process(burst, known)
        return out

    def due_s(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def settled(self) -> bool:
        return not self._waiting

    def _has_state(self, time_s: float) -> bool:
        latest = self._history.latest
        return self._T_world_stand is not None or (latest is not None and latest.time_s >= time_s)

    def _vehicle_at(self, time_s: float) -> VehicleState | None:
        if self._T_world_stand is None:
            return self._history.at(time_s)
        return VehicleState(time_s, self._T_world_stand, np.zeros(3), np.zeros(3))


def build(context: NodeContext) -> Node:
    return ReceiverNode(context.config)
