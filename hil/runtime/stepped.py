"""Runs every node in one process on a virtual clock, repeatably and as fast as they compute."""

from collections.abc import Callable

from firmware_bridge.autopilot.transport import Transport, memory_pair
from hil.pipeline.messages import COMPLETED, INTERRUPTED
from hil.pipeline.topics import Messages, event
from hil.runtime.catalogue import ORCHESTRATOR, ProcessSpec, processes_of, stop_stages
from hil.runtime.ending import SETTLE_LIMIT_S
from hil.runtime.flight_timer import FlightTimer
from hil.runtime.group import NodeGroup
from hil.runtime.node import NodeContext, RunSetup


class _VirtualClock:
    def __init__(self) -> None:
        self.now_s = 0.0

    def __call__(self) -> float:
        return self.now_s

    def run(self, group: NodeGroup, until_s: float, done: Callable[[], bool]) -> None:
        while not done() and (due_s := group.due_s()) <= until_s:
            self.now_s = max(self.now_s, due_s)
            group.step()


def run_stepped(
    setup: RunSetup,
    observe: Callable[[Messages], None],
    interrupted: Callable[[], bool] = lambda: False,
    failure: Callable[[], str] = str,
    logged: bool = True,
    processes: list[ProcessSpec] | None = None,
) -> str:
    """Runs to the end, or until `interrupted`, and returns the reason. `observe` sees every message.

    `failure` is asked at the end whether the run did none of its job, and its answer is then the reason.
    """
    config = setup.config
    clock = _VirtualClock()
    processes = [
        process for process in processes or processes_of(setup) if logged or process.name != "logger"
    ]
    links: dict[str, Transport] = dict(zip(("vehicle", "autopilot"), memory_pair(), strict=True))
    timer = FlightTimer(config.run.flight_s)

    def watch(messages: Messages) -> None:
        timer.observe(messages)
        observe(messages)

    group = NodeGroup(clock, watch, config.log.raw_iq)
    try:
        for process in processes:
            for spec in process.nodes:
                group.add(spec, NodeContext(setup, live=False, mavlink=links.get(spec.name)))
        clock.run(group, config.run.length_s, lambda: timer.run_out or interrupted())
        reason = INTERRUPTED if interrupted() else COMPLETED
        failed = failure()
        group.say(ORCHESTRATOR, [event("error" if failed else "info", "end", failed or reason, clock.now_s)])
        for stage in stop_stages(processes):
            _settle(group, clock, [spec.name for process in stage for spec in process.nodes], reason)
        return failed or reason
    finally:
        group.close()


def _settle(group: NodeGroup, clock: _VirtualClock, names: list[str], reason: str) -> None:
    group.stop(names, reason)
    clock.run(group, clock.now_s + SETTLE_LIMIT_S, lambda: group.settled(names))
