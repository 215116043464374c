"""Keeps a second process on this computer from touching a radio that one is using.

A claim is a socket in Linux's abstract namespace. It needs no file, and ends with its process.
"""

import hashlib
import os
import socket
import struct
import threading
from contextlib import suppress
from weakref import WeakValueDictionary

from firmware_bridge.errors import RunError
from firmware_bridge.radio.addresses import IIOD_PORT, host_and_port


class InUseError(RunError):
    """Another process has the radio. Nothing was done to it."""


class Claim:
    """It holds for as long as anyone in this process refers to it."""

    def __init__(self, name: str, uri: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.bind(name)
        except OSError:
            raise InUseError(
                f"the radio at {uri} is in use by {_holder(name)}: end that command first"
            ) from None
        self._socket.listen()

    def __del__(self) -> None:
        self._socket.close()


_held: WeakValueDictionary[str, Claim] = WeakValueDictionary()
_INHERITED = "ISAC_HIL_CLAIMS"
_lock = threading.Lock()


def claim(uri: str, serial: str | None = None) -> list[Claim]:
    """Of an address. Once a radio has answered there with a `serial`, even a blank one, also of the unit.

    USB and a network may both lead to one unit, and a name to the same one as a number.
    """
    host, port = host_and_port(uri) or (uri, IIOD_PORT)
    keys = {host, serial or host}
    if serial is not None and uri.startswith("ip:"):
        with suppress(OSError):
            keys |= {str(found[4][0]) for found in socket.getaddrinfo(host, port)}
    names = {hashlib.sha256(f"{key} {port}".encode()).hexdigest() for key in keys}
    with _lock:
        ours = sorted(names - {*os.environ.get(_INHERITED, "").split()})
        claims = {name: _held.get(name) or Claim(f"\0isac-hil radio {name}", uri) for name in ours}
        _held.update(claims)
    return list(claims.values())


def inheritance() -> dict[str, str]:
    """The environment with which a child may use the radios that this process has claimed."""
    with _lock:
        return {_INHERITED: " ".join(_held)}


def _holder(name: str) -> str:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        probe.connect(name)
        return (
            f"process {struct.unpack('3i', probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]}"
        )
    return "another process"
