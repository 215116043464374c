"""A node is a step function: messages and a time in, messages out."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.autopilot.transport import Transport
from hil.config import Config
from hil.pipeline.topics import Messages

__all__ = ["RunSetup"]


@dataclass(frozen=True)
class RunSetup:
    """All that the user decided for a run."""

    config: Config
    out_dir: Path
    transmit: bool = False  # a real radio may radiate
    fly: bool = False  # an outside autopilot may be commanded
    dashboard_port: int | None = None


@dataclass(frozen=True)
class NodeContext:
    """What a node is built from."""

    setup: RunSetup
    live: bool  # on the wall clock, as opposed to stepped
    restarts: int = 0  # how often this node's process has been started again
    mavlink: Transport | None = None  # this node's end of the link between testbed and emulated autopilot

    @property
    def config(self) -> Config:
        return self.setup.config


class Node(ABC):
    """Time is in seconds on the run's clock, which starts at 0 once every node is built.

    Burst k is due at (k + 1) epochs. A restarted node joins a clock that is already running.
    """

    @abstractmethod
    def step(self, now_s: float, inbox: Messages) -> Messages:
        """Called when messages have come, when `due_s` is reached, or when `fileno` turns readable."""

    def due_s(self) -> float:
        """When to step even without a message. A step at or after this time must move it on."""
        return math.inf

    def fileno(self) -> int | None:
        """A descriptor whose input the next step reads."""
        return None

    def stop(self, now_s: float, reason: str) -> Messages:
        """The run is ending. Steps go on until the node is `settled`."""
        return []

    def settled(self) -> bool:
        """Whether the node, once told to stop, can be closed safely."""
        return True

    def close(self) -> None:
        """Lets go of devices and files. It is called on every way out, after an exception too."""
        return
