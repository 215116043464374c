"""Every message in, a web page out."""

from hil.pipeline.topics import Messages, event
from hil.runtime.dashboard import DashboardServer, Timeline
from hil.runtime.dashboard.timeline import FRAME_S
from hil.runtime.node import Node, NodeContext


class DashboardNode(Node):
    def __init__(self, context: NodeContext) -> None:
        setup, config = context.setup, context.config
        self._timeline = Timeline(config, setup.out_dir.name, live=True)
        port = setup.dashboard_port or 0
        self._server = DashboardServer(self._timeline.state_at, config.log.dashboard_address, port)
        self._frame_due_s = 0.0
        self._announced = False

    def due_s(self) -> float:
        return self._frame_due_s

    def step(self, now_s: float, inbox: Messages) -> Messages:
        self._timeline.observe(inbox)
        if now_s >= self._frame_due_s:
            self._timeline.take_frame(now_s)
            # Half way between bursts of the usual epoch, the work keeps out of the control loop's way.
            self._frame_due_s = (round(now_s / FRAME_S - 0.5) + 1.5) * FRAME_S
        if self._announced:
            return []
        self._announced = True
        return [event("info", "dashboard", f"The dashboard is at {self._server.url}", now_s)]

    def close(self) -> None:
        self._server.close()


def build(context: NodeContext) -> DashboardNode:
    return DashboardNode(context)
