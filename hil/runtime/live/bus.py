"""The ZeroMQ bus. Each process publishes on its own ipc socket, so that no broker can fail."""

import contextlib
import zlib
from collections.abc import Iterable
from pathlib import Path

import zmq

from hil.pipeline import codec
from hil.pipeline.topics import Messages

# Several seconds of any process's messages. Past this a slow subscriber loses them, and no sender waits.
HIGH_WATER_MARK = 2000
LINGER_MS = 500
# ZeroMQ sends a new peer its subscriptions in byte order, so this one, after all topics, means "all are in".
_GREETING = b"~"
_PULSE = b"!"
# ZeroMQ never opens a connection again after a breach of its protocol, such as a damaged length, so we do.
_MISSED_PULSES = 8


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


class Bus:
    def __init__(self, folder: Path, name: str, everyone: Iterable[str], topics: Iterable[str]) -> None:
        peers = [peer for peer in everyone if peer != name]
        self.dropped = 0
        self._path = folder / name
        self._silences = dict.fromkeys(peers, 0)  # in our own pulses, so that our own pause does not count
        self._topics = {topic.encode() for topic in topics}
        self._awaited = {b"\x01" + _GREETING + peer.encode() for peer in peers}
        self._next_seq: dict[tuple[str, str], int] = {}
        self._context = zmq.Context()
        self._out = self._context.socket(zmq.XPUB)
        self._out.sndhwm, self._out.linger = HIGH_WATER_MARK, LINGER_MS
        self._out.bind(f"ipc://{self._path}")
        self.incoming = self._context.socket(zmq.SUB)
        self.incoming.rcvhwm, self.incoming.linger = HIGH_WATER_MARK, 0
        self.incoming.maxmsgsize, self.incoming.reconnect_ivl = codec.MAX_MESSAGE_BYTES, 50
        for prefix in (*self._topics, _PULSE, _GREETING + name.encode()):
            self.incoming.subscribe(prefix)
        for peer in peers:
            self.incoming.connect(f"ipc://{folder / peer}")

    def everyone_listens(self) -> bool:
        """Whether every peer has subscribed. What is published before that is lost to the latecomers."""
        while self._out.poll(0):
            self._awaited.discard(self._out.recv())
        return not self._awaited

    def publish(self, messages: Messages) -> None:
        for message in messages:
            data = codec.encode(message)
            self._out.send_multipart([message.topic.encode(), data, _checksum(data)], copy=False)

    def pulse(self) -> None:
        """Tells the peers that this end works, and reconnects to any that has not. Call it at about 4 Hz."""
        self._out.send(_PULSE + self._path.name.encode())
        for peer in self._silences:
            self._silences[peer] += 1
            if self._silences[peer] % _MISSED_PULSES == 0:
                address = f"ipc://{self._path.with_name(peer)}"
                with contextlib.suppress(zmq.ZMQError):
                    self.incoming.disconnect(address)
                self.incoming.connect(address)

    def receive(self) -> Messages:
        """What has arrived, up to one queue's worth. It never waits, and a damaged message is lost."""
        messages = []
        with contextlib.suppress(zmq.Again):
            for _ in range(HIGH_WATER_MARK):
                topic, *rest = self.incoming.recv_multipart(zmq.NOBLOCK)
                if (peer := topic.removeprefix(_PULSE).decode("latin-1")) in self._silences and not rest:
                    self._silences[peer] = 0
                # ZeroMQ itself matches by prefix.
                elif topic in self._topics and len(rest) == 2 and rest[1] == _checksum(rest[0]):
                    messages.append(codec.decode(rest[0]))
        for message in messages:
            key = (message.source, message.topic)
            self.dropped += max(message.seq - self._next_seq.get(key, message.seq), 0)
            self._next_seq[key] = message.seq + 1
        return messages

    def close(self) -> None:
        """Whoever closes last removes the folder, so that it goes even if the orchestrator was killed."""
        self._context.destroy()
        self._path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self._path.parent.rmdir()
