"""The UDP ends of the coded link."""

import socket
import sys
from collections.abc import Iterator
from contextlib import suppress

from firmware_bridge.errors import InputError
from hil.communication.coded.records import MAX_DATAGRAM_BYTES

_SO_RXQ_OVFL = 40  # Linux then tells, with each datagram, how many it has dropped so far
_MOST_AT_ONCE = 2000  # so that a flood cannot hold up a burst


def udp_socket(address: str) -> socket.socket:
    opened = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    opened.setblocking(False)
    return opened


class DatagramPort:
    def __init__(self, address: str, port: int) -> None:
        """Raises `InputError` if it cannot be opened."""
        self.dropped = 0  # by the kernel, whose buffer was full
        self._socket = udp_socket(address)
        try:
            self._socket.bind((address, port))
        except OSError as error:
            self.close()
            raise InputError(
                f"communication.udp_in_port = {port} cannot be opened on {address}: {error.strerror}"
            ) from error
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)

    def waiting(self) -> Iterator[bytes]:
        """One that is too long is cut to one byte more than is allowed."""
        with suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                datagram, notes, *_ = self._socket.recvmsg(MAX_DATAGRAM_BYTES + 1, socket.CMSG_SPACE(4))
                self.dropped = int.from_bytes(notes[0][2], sys.byteorder) if notes else self.dropped
                yield datagram

    def close(self) -> None:
        self._socket.close()
