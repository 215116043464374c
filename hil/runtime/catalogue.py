"""Which nodes a run has, what each may read, and which process it lives in."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from hil.pipeline import topics as t
from hil.runtime.node import Node, NodeContext, RunSetup

ORCHESTRATOR = "orchestrator"


@dataclass(frozen=True)
class NodeSpec:
    name: str  # also its module in hil.runtime.nodes, unless it has a `builder`
    reads: tuple[t.Topic[Any], ...]
    builder: Callable[[NodeContext], Node] | None = None

    def build(self, context: NodeContext) -> Node:
        # Imported late, so that each process loads only the libraries of its own nodes.
        return (self.builder or importlib.import_module(f"hil.runtime.nodes.{self.name}").build)(context)


@dataclass(frozen=True)
class ProcessSpec:
    name: str
    nodes: tuple[NodeSpec, ...]
    # Processes stop in this order: the emulated vehicle must outlive the braking, and the log everything.
    stop_stage: int = 0
    restartable: bool = True
    essential: bool = True  # the run ends without it

    @property
    def reads(self) -> set[str]:
        return {topic.name for node in self.nodes for topic in node.reads}


def processes_of(setup: RunSetup) -> list[ProcessSpec]:
    """The processes in the order of the data's flow, which is the order in which a stepped run steps them."""
    config = setup.config
    flying = not config.vehicle.fixed
    emulated_vehicle = flying and config.autopilot.url is None
    # The emulated channel follows the emulated vehicle's true pose, or else the pose that is reported.
    channel_reads: tuple[t.Topic[Any], ...]
    channel_reads = () if config.radio.real else (t.TRUE_VEHICLE if emulated_vehicle else t.VEHICLE,)
    if config.communication.data_share:  # for the track that it may send, and for the modulation
        channel_reads += (t.TRACK,)
    cues = (t.TRACK,) if config.radio.long_bursts else ()
    diagnosis = (NodeSpec("diagnosis", (t.ECHO, t.TRACK, t.EVENT)),) if config.radio.long_bursts else ()
    everything = tuple(t.TOPICS.values())

    def alone(name: str, *reads: t.Topic[Any], **options: Any) -> ProcessSpec:
        return ProcessSpec(name, (NodeSpec(name, reads),), **options)

    wanted = [
        (emulated_vehicle, alone("vehicle", stop_stage=1, restartable=False)),
        (flying, alone("autopilot", t.PLAN, t.TRACK)),
        # One process for both saves copying the samples.
        (
            True,
            ProcessSpec(
                "radio", (NodeSpec("radio", channel_reads), NodeSpec("receiver", (t.BURST, t.VEHICLE, *cues)))
            ),
        ),
        (True, ProcessSpec("tracker", (NodeSpec("tracker", (t.ECHO,)), *diagnosis))),
        (flying, alone("planner", t.TRACK)),
        (setup.dashboard_port is not None, alone("dashboard", *everything, stop_stage=1, essential=False)),
        (True, alone("logger", *everything, stop_stage=2, essential=False)),
    ]
    return [process for needed, process in wanted if needed]


def playback_processes(setup: RunSetup, recording: NodeSpec) -> list[ProcessSpec]:
    """Those of a run whose bursts and poses come from a `recording`. Nothing flies, and nothing radiates."""
    return [
        replace(process, nodes=tuple(recording if node.name == "radio" else node for node in process.nodes))
        for process in processes_of(setup)
        if process.name not in ("vehicle", "autopilot", "planner")
    ]


def stop_stages(processes: list[ProcessSpec]) -> list[list[ProcessSpec]]:
    stages = sorted({process.stop_stage for process in processes})
    return [[process for process in processes if process.stop_stage == stage] for stage in stages]
