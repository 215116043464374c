"""What a byte pipe for MAVLink is, and one inside a process. No method of any blocks."""

from collections import deque
from typing import Protocol


class Transport(Protocol):
    """A pipe for MAVLink's bytes."""

    def send(self, data: bytes) -> None:
        """Sends, or drops the bytes if the peer is not there."""

    def receive(self) -> list[bytes]:
        """All that has arrived, oldest first."""

    def pending(self) -> bool:
        """Whether bytes wait that no file descriptor announces."""

    def fileno(self) -> int | None:
        """A descriptor that turns readable when bytes arrive, if there is one now."""

    def close(self) -> None: ...


class MemoryTransport:
    """One end of a pipe inside a process, for stepped runs."""

    def __init__(self, incoming: deque[bytes], outgoing: deque[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, data: bytes) -> None:
        self._outgoing.append(data)

    def receive(self) -> list[bytes]:
        return [self._incoming.popleft() for _ in range(len(self._incoming))]

    def pending(self) -> bool:
        return bool(self._incoming)

    def fileno(self) -> int | None:
        return None

    def close(self) -> None:
        self._incoming.clear()


def memory_pair() -> tuple[MemoryTransport, MemoryTransport]:
    forth: deque[bytes] = deque(maxlen=4096)
    back: deque[bytes] = deque(maxlen=4096)
    return MemoryTransport(forth, back), MemoryTransport(back, forth)
