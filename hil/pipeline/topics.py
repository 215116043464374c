"""The one table of topics, and the envelope of every message."""

from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, TypeVar

from firmware_bridge.autopilot.status import AutopilotStatus
from firmware_bridge.motion import VehicleState
from hil.pipeline.messages import Burst, Delivery, Event, Health, SafetyStatus, SentFrame, Setpoint, Truth
from hil.planning.plan import Plan
from hil.sensing.echo import Observation, RangeDoppler
from hil.tracking.track import Track

__all__ = [
    "AUTOPILOT",
    "BURST",
    "DELIVERY",
    "ECHO",
    "EVENT",
    "HEALTH",
    "LINK",
    "PLAN",
    "RANGE_DOPPLER",
    "SAFETY",
    "SETPOINT",
    "TOPICS",
    "TRACK",
    "TRUE_VEHICLE",
    "TRUTH",
    "VEHICLE",
    "Message",
    "Topic",
]

Body = TypeVar("Body")
NO_EPOCH = -1


@dataclass(frozen=True)
class Message(Generic[Body]):
    """A body in its envelope."""

    topic: str
    body: Body
    time_s: float  # of the measurement that it stems from, on the run's clock
    valid: bool = True  # False if it, or anything that it stems from, is not to be trusted
    epoch: int = NO_EPOCH  # of the burst that it stems from
    # The driver fills in the rest as the message leaves its node.
    source: str = ""
    seq: int = 0  # counts from 0 for each source and topic, and again after a restart
    sent_s: float = 0.0


# Messages of any topics.
Messages = list[Message[Any]]


@dataclass(frozen=True)
class Topic(Generic[Body]):
    """A name on the bus, with the type of its bodies."""

    name: str
    body_type: type[Body]
    rate: str

    def message(self, body: Body, time_s: float, valid: bool = True, epoch: int = NO_EPOCH) -> Message[Body]:
        """A message on this topic, measured at `time_s` on the run's clock."""
        return Message(self.name, body, time_s, valid, epoch)

    def derived(self, body: Body, cause: Message[Any], valid: bool = True) -> Message[Body]:
        """A message that inherits the time, epoch and validity of its cause."""
        return Message(self.name, body, cause.time_s, cause.valid and valid, cause.epoch)

    def among(self, messages: list[Message[Any]]) -> list[Message[Body]]:
        """Those of `messages` that are on this topic, in order."""
        return [message for message in messages if message.topic == self.name]


BURST = Topic("burst", Burst, "each epoch")
ECHO = Topic("echo", Observation, "each epoch")
RANGE_DOPPLER = Topic("range_doppler", RangeDoppler, "each epoch")
TRACK = Topic("track", Track, "each epoch")
PLAN = Topic("plan", Plan, "each epoch")
SETPOINT = Topic("setpoint", Setpoint, "20 Hz")
VEHICLE = Topic("vehicle", VehicleState, "50 Hz")
AUTOPILOT = Topic("autopilot", AutopilotStatus, "1 Hz and on change")
SAFETY = Topic("safety", SafetyStatus, "1 Hz and on change")
LINK = Topic("link", SentFrame, "each epoch of the coded link")
EVENT = Topic("event", Event, "as they happen")
HEALTH = Topic("health", Health, "4 Hz from each process")
# Only the emulators, the log, the scoring and the dashboard may read these three.
TRUE_VEHICLE = Topic("true_vehicle", VehicleState, "50 Hz")
TRUTH = Topic("truth", Truth, "each epoch")
DELIVERY = Topic("delivery", Delivery, "each packet")

_ALL: tuple[Topic[Any], ...] = (
    *(BURST, ECHO, RANGE_DOPPLER, TRACK, PLAN, SETPOINT),
    *(VEHICLE, AUTOPILOT, SAFETY, EVENT, HEALTH, TRUE_VEHICLE, TRUTH, DELIVERY, LINK),
)
# Every topic, by its name.
TOPICS: dict[str, Topic[Any]] = {topic.name: topic for topic in _ALL}


def event(level: Literal["info", "warning", "error"], kind: str, text: str, time_s: float) -> Message[Event]:
    return EVENT.message(Event(level, kind, text), time_s)


def without_samples(message: Message[object]) -> Message[object]:
    if isinstance(message.body, BURST.body_type):
        return replace(message, body=replace(message.body, samples=None))
    return message
