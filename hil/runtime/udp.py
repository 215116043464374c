"""The UDP ends of the coded link."""

import socket
from collections.abc import Iterator
from contextlib import suppress

from firmware_bridge.errors import InputError
from hil.communication.coded.records import MAX_DATAGRAM_BYTES

_SO_MEMINFO, _DROPS = 55, 8  # Linux's counters of a socket, and the place of the drops among them
_BUFFER_BYTES = 2**20  # the kernel charges about a kilobyte for even the shortest datagram
_MOST_AT_ONCE = 2000  # so that a flood cannot hold up a burst


def udp_socket(address: str) -> socket.socket:
    opened = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    opened.setblocking(False)
    return opened


class DatagramPort:
    def __init__(self, address: str, port: int) -> None:
        """Raises `InputError` if it cannot be opened."""
        self._socket = udp_socket(address)
        try:
            self._socket.bind((address, port))
        except OSError as error:
            self.close()
            raise InputError(
                f"communication.udp_in_port = {port} cannot be opened on {address}: {error.strerror}"
            ) from error
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)

    @property
    def dropped(self) -> int:
        """By the kernel, whose buffer was full."""
        return memoryview(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 64)).cast("I")[_DROPS]

    def waiting(self) -> Iterator[bytes]:
        """One that is too long is cut to one byte more than is allowed."""
        with suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                yield self._socket.recv(MAX_DATAGRAM_BYTES + 1)

    def close(self) -> None:
        self._socket.close()
