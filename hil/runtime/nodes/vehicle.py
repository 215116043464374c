"""The emulated autopilot, airborne from the start, with a pilot who hands over at once."""

import time

from firmware_bridge.autopilot.wire import read_signing_key
from hil.pipeline.topics import TRUE_VEHICLE, Messages
from hil.runtime.node import Node, NodeContext
from sim_fallback.vehicle.emulator import EmulatedAutopilot
from sim_fallback.vehicle.pilot import Pilot


class VehicleNode(Node):
    def __init__(self, context: NodeContext) -> None:
        assert context.mavlink is not None, "the driver links this node to the testbed"
        config, self._transport = context.config, context.mavlink
        settings = config.vehicle
        if settings.failsafes == "auto":
            settings = settings.model_copy(update={"failsafes": "tuned"})
        key = read_signing_key(config.autopilot.signing_key_file)
        self.autopilot = EmulatedAutopilot(self._transport, settings, config.run.seed, key)
        self._pilot, self._live = Pilot(self.autopilot), context.live

    def step(self, now_s: float, inbox: Messages) -> Messages:
        if self._live and self.autopilot.start_unix_s is None:
            self.autopilot.start_unix_s = time.time() - now_s
        states = self.autopilot.step(now_s)
        self._pilot.step(now_s)
        return [TRUE_VEHICLE.message(state, state.time_s) for state in states]

    def due_s(self) -> float:
        return self.autopilot.due_s()

    def fileno(self) -> int | None:
        return self._transport.fileno()

    def close(self) -> None:
        self._transport.close()


def build(context: NodeContext) -> Node:
    return VehicleNode(context)
