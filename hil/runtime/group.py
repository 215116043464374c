"""Steps the nodes that share a process, and passes messages among them. Both drivers use it."""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field

from hil.pipeline.topics import Message, Messages, without_samples
from hil.runtime.catalogue import NodeSpec
from hil.runtime.node import Node, NodeContext


class Stamper:
    """Fills in the source, sequence number and sending time of outgoing messages."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()

    def stamp(self, source: str, messages: Messages, now_s: float) -> Messages:
        stamped = []
        for m in messages:
            seq = self._counts[source, m.topic]
            self._counts[source, m.topic] += 1
            stamped.append(Message(m.topic, m.body, m.time_s, m.valid, m.epoch, source, seq, now_s))
        return stamped


@dataclass
class _Member:
    node: Node
    reads: frozenset[str]
    inbox: Messages = field(default_factory=list)


class NodeGroup:
    def __init__(self, clock: Callable[[], float], publish: Callable[[Messages], None], raw_iq: bool) -> None:
        """`publish` gets each node's messages as soon as its step ends."""
        self._clock, self._publish, self._raw_iq = clock, publish, raw_iq
        self._members: dict[str, _Member] = {}
        self._closers = ExitStack()
        self._stamper = Stamper()

    def add(self, spec: NodeSpec, context: NodeContext) -> None:
        node = spec.build(context)
        self._closers.callback(node.close)
        self._members[spec.name] = _Member(node, frozenset(topic.name for topic in spec.reads))

    def deliver(self, messages: Messages) -> None:
        for member in self._members.values():
            member.inbox.extend(message for message in messages if message.topic in member.reads)

    def due_s(self) -> float:
        return min(-math.inf if member.inbox else member.node.due_s() for member in self._members.values())

    def filenos(self) -> list[int]:
        return [fd for member in self._members.values() if (fd := member.node.fileno()) is not None]

    def step(self, readable: Container[object] = ()) -> None:
        """Steps, once, each node that has a reason to."""
        for name, member in self._members.items():
            now_s = self._clock()
            if member.inbox or member.node.due_s() <= now_s or member.node.fileno() in readable:
                inbox, member.inbox = member.inbox, []
                self.say(name, member.node.step(now_s, inbox))

    def stop(self, names: Iterable[str], reason: str) -> None:
        for name in names:
            self.say(name, self._members[name].node.stop(self._clock(), reason))

    def settled(self, names: Iterable[str]) -> bool:
        return all(self._members[name].node.settled() and not self._members[name].inbox for name in names)

    def close(self) -> None:
        """Closes every node, even if one of them raises."""
        self._closers.close()

    def say(self, source: str, messages: Messages) -> None:
        """Sends messages to the nodes here and to the outside, in the name of a node or of the driver."""
        if not messages:
            return
        stamped = self._stamper.stamp(source, messages, self._clock())
        self.deliver(stamped)
        self._publish(stamped if self._raw_iq else [without_samples(message) for message in stamped])
