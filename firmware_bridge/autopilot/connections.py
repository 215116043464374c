"""Transports to outside devices: UDP, TCP and serial. Each finds its peer again after losing it."""

import errno
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

import serial

from firmware_bridge.autopilot.address import FORMS, Address, parse_address
from firmware_bridge.autopilot.transport import Transport
from firmware_bridge.errors import InputError, RunError

__all__ = ["open_transport"]

_RETRY_S = 0.5
_PEER_TIMEOUT_S = 5.0
_MOST_PEERS = 16
_MOST_READS = 2000  # so that a flood cannot keep its reader from sending
_SEND_BUFFER_BYTES = 4096  # what cannot go now is dropped, since a late setpoint is worse than none


def open_transport(url: str) -> Transport:
    """The byte pipe that an `autopilot.url` names."""
    address = parse_address(url)
    if address is None:
        raise InputError(f'"{url}" is no MAVLink address: allowed are {FORMS}')
    try:
        return _TRANSPORTS[address.scheme](address)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        hints = {
            errno.EADDRINUSE: "another program has that port; give each its own",
            errno.EAGAIN: "another program has that device",
            errno.EACCES: "no permission; a serial device needs the group dialout",
        }
        cause = hints.get(number or 0) or (os.strerror(number) if number and number > 0 else error)
        raise RunError(f"cannot open {url}: {cause}") from error


class UdpTransport:
    """As a server it sends to all that it has heard lately, so a ground station cannot take the link."""

    def __init__(self, bound: socket.socket, server: tuple[str, int] | None) -> None:
        """With no `server` to send to, it is one."""
        self._socket, self._server = bound, server
        self._socket.setblocking(False)
        self._heard_s: dict[tuple[str, int], float] = {}

    def send(self, data: bytes) -> None:
        for peer in [self._server] if self._server else self._heard_s:
            with suppress(OSError):
                self._socket.sendto(data, peer)

    def receive(self) -> list[bytes]:
        packets, now_s = [], time.monotonic()
        with suppress(OSError):
            for _ in range(_MOST_READS):
                data, peer = self._socket.recvfrom(65536)
                packets.append(data)
                self._heard_s[peer] = now_s
        if len(self._heard_s) > 1:
            latest = sorted(self._heard_s.items(), key=lambda item: -item[1])[:_MOST_PEERS]
            self._heard_s = {peer: at_s for peer, at_s in latest if at_s > latest[0][1] - _PEER_TIMEOUT_S}
        return packets

    def pending(self) -> bool:
        return False

    def fileno(self) -> int | None:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()


def udp_pair() -> tuple[socket.socket, socket.socket]:
    """Two loopback UDP sockets on free ports, connected to each other, so that two runs cannot collide."""
    first, second = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    first.bind(("127.0.0.1", 0))
    second.bind(("127.0.0.1", 0))
    first.connect(second.getsockname())
    second.connect(first.getsockname())
    return first, second


def adopt_udp(fd: int) -> UdpTransport:
    """One end of a `udp_pair`, from the descriptor that a process has inherited."""
    end = socket.socket(fileno=fd)
    return UdpTransport(end, end.getpeername())


def _open_udp(address: Address) -> UdpTransport:
    place = (socket.gethostbyname(address.place), address.number)
    server = place if address.scheme == "udpout" else None
    end = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        # With no SO_REUSEADDR, a second program on the port fails instead of taking the traffic.
        end.bind((_facing(place), 0) if server else place)
    except OSError:
        end.close()
        raise
    return UdpTransport(end, server)


def _facing(place: tuple[str, int]) -> str:
    """The address to bind, so that a client of a local server is not open to the network."""
    return "127.0.0.1" if place[0].startswith("127.") else ""


class _StreamTransport(ABC):
    """A descriptor that is opened again when it fails or ends."""

    def __init__(self, stream: socket.socket | serial.Serial | None) -> None:
        self._stream = stream
        self._retry_s = 0.0
        self._heard_s = time.monotonic()

    @abstractmethod
    def _open(self) -> socket.socket | serial.Serial: ...

    def send(self, data: bytes) -> None:
        if self._stream is not None:
            with suppress(OSError):  # reading finds out what is wrong
                os.write(self._stream.fileno(), data)

    def receive(self) -> list[bytes]:
        now_s = time.monotonic()
        if self._stream is None and now_s >= self._retry_s:
            with suppress(OSError):
                self._stream, self._heard_s = self._open(), now_s
        if self._stream is None:
            return []
        try:
            if data := os.read(self._stream.fileno(), 2**20):
                self._heard_s = now_s
                return [data]
        except BlockingIOError:
            # A peer that lost power or its cable never says so.
            if now_s - self._heard_s < _PEER_TIMEOUT_S:
                return []
        except OSError:
            pass
        self._drop()
        self._retry_s = now_s + _RETRY_S
        return []

    def pending(self) -> bool:
        return False

    def fileno(self) -> int | None:
        return None if self._stream is None else int(self._stream.fileno())

    def close(self) -> None:
        self._drop()

    def _drop(self) -> None:
        if self._stream is not None:
            with suppress(OSError):
                self._stream.close()
        self._stream = None


def _prompt(stream: socket.socket) -> socket.socket:
    stream.setblocking(False)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    return stream


class TcpClientTransport(_StreamTransport):
    def __init__(self, address: Address) -> None:
        super().__init__(None)
        self._server = (socket.gethostbyname(address.place), address.number)

    def _open(self) -> socket.socket:
        stream = _prompt(socket.socket())
        stream.connect_ex(self._server)
        return stream


class TcpServerTransport:
    """Serves every client, so that a pilot's ground station and the testbed can share an emulator."""

    def __init__(self, address: Address) -> None:
        self._listener = socket.create_server((address.place, address.number))
        self._listener.setblocking(False)
        self._clients: list[socket.socket] = []

    def send(self, data: bytes) -> None:
        for client in self._clients:
            with suppress(OSError):
                client.send(data)

    def receive(self) -> list[bytes]:
        with suppress(OSError):
            self._clients.append(_prompt(self._listener.accept()[0]))
        if len(self._clients) > _MOST_PEERS:
            self._clients.pop(0).close()
        chunks = []
        for client in list(self._clients):
            try:
                data = client.recv(2**20)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if data:
                chunks.append(data)
            else:
                self._clients.remove(client)
                client.close()
        return chunks

    def pending(self) -> bool:
        return False

    def fileno(self) -> int | None:
        """The newest client's. The others are read at the owner's next poll."""
        return (self._clients[-1] if self._clients else self._listener).fileno()

    def close(self) -> None:
        for stream in (*self._clients, self._listener):
            stream.close()


class SerialTransport(_StreamTransport):
    def __init__(self, address: Address) -> None:
        self._address = address
        super().__init__(self._open())

    def _open(self) -> serial.Serial:
        # The timeout between bytes makes an empty read fail with EAGAIN, so that no bytes means unplugged.
        return serial.Serial(
            self._address.place, self._address.number, exclusive=True, inter_byte_timeout=0.1
        )


_TRANSPORTS: dict[str, Callable[[Address], Transport]] = {
    "udpin": _open_udp,
    "udpout": _open_udp,
    "tcp": TcpClientTransport,
    "tcpin": TcpServerTransport,
    "serial": SerialTransport,
}
