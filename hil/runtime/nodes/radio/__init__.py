"""Takes a burst each epoch, from the emulator or from a real radio. Only the one in use is loaded."""

from hil.pipeline.captures import check_may_radiate
from hil.pipeline.downlink import Sender
from hil.runtime.node import Node, NodeContext


def build(context: NodeContext) -> Node:
    config = context.config
    sender = Sender(config)
    if not config.radio.real:
        from hil.runtime.nodes.radio.emulated import EmulatedRadioNode

        return EmulatedRadioNode(config, sender)
    check_may_radiate(config, context.setup.transmit)
    from hil.runtime.nodes.radio.device import DeviceRadioNode

    return DeviceRadioNode(config, sender, patient=context.restarts > 0)
