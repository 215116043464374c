"""One process of a live run: `python -m hil.runtime.live.child NAME CONTROL_FD`."""

import gc
import math
import os
import signal
import sys
import time
import traceback
from contextlib import ExitStack
from typing import Any

import zmq

from firmware_bridge.autopilot.connections import adopt_udp
from firmware_bridge.errors import InputError, RunError
from hil.pipeline.messages import Health
from hil.pipeline.topics import HEALTH, event
from hil.runtime.catalogue import ORCHESTRATOR, processes_of
from hil.runtime.ending import SETTLE_LIMIT_S, ending_signals
from hil.runtime.group import NodeGroup
from hil.runtime.live.bus import Bus
from hil.runtime.live.control import HEALTH_PERIOD_S, SILENCER, Assignment, ControlSocket
from hil.runtime.node import NodeContext

ORPHANED = "the orchestrator died"
# A restarted process waits no longer than this for peers, one of which may be dead too.
REJOIN_WAIT_S = 0.5
# The last messages of the processes that stopped earlier may still be on their way.
DRAIN_S = 0.05


class Child:
    def __init__(self, name: str, control: ControlSocket, assignment: Assignment) -> None:
        self._name, self._control, self._assignment = name, control, assignment
        processes = processes_of(assignment.setup)
        self._spec = next(process for process in processes if process.name == name)
        self._node_names = tuple(node.name for node in self._spec.nodes)
        self._stop_earlier = {
            process.name for process in processes if process.stop_stage < self._spec.stop_stage
        }
        topics = self._spec.reads | ({HEALTH.name} if self._stop_earlier else set())
        self._bus = Bus(assignment.bus_folder, name, [ORCHESTRATOR, *(p.name for p in processes)], topics)
        self._group = NodeGroup(self._now_s, self._bus.publish, assignment.setup.config.log.raw_iq)
        self._origin_s = math.nan
        self._stop_reason: str | None = None
        self._health_s = self._earlier_heard_s = -math.inf
        self._cpu_s = time.process_time()

    def run(self) -> None:
        for number in ending_signals():
            signal.signal(number, self._on_signal)
        with ExitStack() as exits:
            exits.callback(self._leave_bus)
            exits.callback(self._group.close)
            self._build()
            if not self._await_start():
                return
            while self._stop_reason is None and not self._control.ended:
                self._turn()
            if self._stop_reason is None:
                self._outlive_earlier_stages()
            self._settle(self._stop_reason or ORPHANED)

    def _leave_bus(self) -> None:
        if self._control.ended:  # whenever it died, it could not remove its own socket
            (self._assignment.bus_folder / ORCHESTRATOR).unlink(missing_ok=True)
        self._bus.close()

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s

    def _on_signal(self, number: int, frame: Any) -> None:
        self._stop_reason = f"the {self._name} process got {signal.Signals(number).name}"

    def _build(self) -> None:
        fd = self._assignment.mavlink_fd
        mavlink = None if fd is None else adopt_udp(fd)
        for node in self._spec.nodes:
            self._group.add(
                node, NodeContext(self._assignment.setup, True, self._assignment.restarts, mavlink)
            )
        # A full collection over the libraries' objects would take tens of milliseconds, in mid-flight.
        gc.freeze()
        self._control.send(state="built")

    def _await_start(self) -> bool:
        give_up_s = time.monotonic() + (REJOIN_WAIT_S if self._assignment.restarts else math.inf)
        ready = False
        while math.isnan(self._origin_s):
            if self._stop_reason is not None or self._control.ended:
                return False
            if not ready and (self._bus.everyone_listens() or time.monotonic() > give_up_s):
                self._control.send(state="ready")
                ready = True
            self._obey(self._control.receive(wait_s=0.01))
        time.sleep(max(-self._now_s(), 0))
        return True

    def _obey(self, order: dict[str, Any] | None) -> None:
        if order:
            self._origin_s = order.get("origin_s", self._origin_s)
            self._stop_reason = order.get("stop", self._stop_reason)

    def _turn(self, until_s: float = math.inf) -> None:
        """Waits for something to do, and does it."""
        wait_s = min(self._group.due_s(), self._health_s + HEALTH_PERIOD_S, until_s) - self._now_s()
        watched: list[Any] = [
            self._bus.incoming,
            *self._group.filenos(),
            *([] if self._control.ended else [self._control.fileno()]),
        ]
        timeout_ms = math.ceil(1e3 * max(wait_s, 0))
        readable: list[Any] = [
            source for source, _ in zmq.zmq_poll([(source, zmq.POLLIN) for source in watched], timeout_ms)
        ]
        messages = self._bus.receive() if self._bus.incoming in readable else []
        if any(sign.source in self._stop_earlier for sign in HEALTH.among(messages)):
            self._earlier_heard_s = self._now_s()
        self._group.deliver(messages)
        self._group.step(readable)
        if self._now_s() >= self._health_s + HEALTH_PERIOD_S:
            self._show_health()
            self._obey(self._control.receive(wait_s=0))
        elif self._control.fileno() in readable:
            self._obey(self._control.receive(wait_s=0))

    def _show_health(self) -> None:
        now_s, cpu_s = self._now_s(), time.process_time()
        load = (cpu_s - self._cpu_s) / (now_s - self._health_s)
        self._health_s, self._cpu_s = now_s, cpu_s
        self._bus.pulse()
        health = Health(os.getpid(), self._node_names, load, self._bus.dropped)
        self._group.say(self._name, [HEALTH.message(health, now_s)])

    def _outlive_earlier_stages(self) -> None:
        """With no orchestrator to keep the order of stopping, wait until the earlier stages fall silent."""
        if self._name == "logger":
            self._group.say(self._name, [event("error", "end", ORPHANED, self._now_s())])
        give_up_s = self._now_s() + SETTLE_LIMIT_S * self._spec.stop_stage
        while self._stop_reason is None and self._now_s() < min(
            self._earlier_heard_s + 4 * HEALTH_PERIOD_S, give_up_s
        ):
            self._turn()

    def _settle(self, reason: str) -> None:
        drained_s = self._now_s() + (DRAIN_S if self._stop_earlier else 0)
        while self._now_s() < drained_s:
            self._turn(drained_s)
        self._group.stop(self._node_names, reason)
        give_up_s = self._now_s() + SETTLE_LIMIT_S
        while not self._group.settled(self._node_names) and self._now_s() < give_up_s:
            self._turn()


def main(name: str, control: ControlSocket) -> int:
    try:
        while (order := control.receive(wait_s=1)) is None and not control.ended:
            pass
        if order is None or "stop" in order:
            return 0
        assignment = Assignment.model_validate(order)
        if name == SILENCER:
            from hil.pipeline.radio import silence_radio

            silence_radio(assignment.setup.config)
        else:
            Child(name, control, assignment).run()
    except (InputError, RunError) as error:
        control.send(error=str(error), kind="input" if isinstance(error, InputError) else "run")
        return 1
    except Exception as error:
        control.send(error=f"unexpected {error!r}", kind="bug")
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], ControlSocket(int(sys.argv[2]))))
