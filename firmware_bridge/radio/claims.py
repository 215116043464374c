"""Keeps a second process on this computer from touching a radio that one is using.

A claim is a socket in Linux's abstract namespace. It needs no file, and ends with its process.
"""

import hashlib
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
_lock = threading.Lock()


def claim(uri: str, serial: str = "") -> Claim:
    """Of an address, or of the unit with this `serial`, which USB and a network may both lead to."""
    host, port = host_and_port(uri) or (uri, IIOD_PORT)
    name = "\0isac-hil radio " + hashlib.sha256(f"{serial or host} {port}".encode()).hexdigest()
    with _lock:
        _held[name] = held = _held.get(name) or Claim(name, uri)
    return held


def _holder(name: str) -> str:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        probe.connect(name)
        return (
            f"process {struct.unpack('3i', probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]}"
        )
    return "another process"
