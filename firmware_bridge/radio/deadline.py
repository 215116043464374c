"""A limit on a whole exchange with a radio.

libiio's timeout starts again with each byte, and Python sees no signal until a call returns. So a link that
trickles could hold a command for hours. Cutting its sockets makes the call fail at once.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path

from firmware_bridge.errors import RunError
from firmware_bridge.radio.addresses import host_and_port


class LinkError(RunError):
    """The radio does not answer. The connection is of no further use."""


class NoReplyError(LinkError):
    """The request waited out its timeout, as each further one would."""


@contextmanager
def deadline(uri: str, limit_s: float, doing: str) -> Iterator[None]:
    """Raises `NoReplyError` if the block takes longer. On USB each transfer has a limit of its own."""
    if (address := host_and_port(uri)) is None:
        yield
        return
    done, passed = threading.Event(), threading.Event()

    def watch() -> None:
        wait_s = limit_s
        while not done.wait(wait_s):  # the block may open another connection
            passed.set()
            _cut(*address)
            wait_s = 0.1

    watcher = threading.Thread(target=watch, name="radio deadline", daemon=True)
    try:
        with suppress(RuntimeError):  # Python starts no thread while it exits
            watcher.start()
        yield
    except (RunError, OSError):
        if not passed.is_set():
            raise
    finally:
        done.set()
        with suppress(RuntimeError):
            watcher.join()
    if passed.is_set():
        raise NoReplyError(f"the radio took over {limit_s:.0f} s while {doing}: check its link and its power")


def _cut(host: str, port: int) -> None:
    """libiio does not give out its sockets, so they are found by their peer."""
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if not entry.readlink().name.startswith("socket:"):
                continue
            with socket.fromfd(int(entry.name), socket.AF_INET6, socket.SOCK_STREAM) as link:
                peer = link.getpeername()
                if isinstance(peer, tuple) and peer[1] == port and _may_be(host, peer[0]):
                    link.shutdown(socket.SHUT_RDWR)


def _may_be(host: str, address: str) -> bool:
    """A name is not looked up again, which could take as long as the link does."""
    try:
        return ip_address(host) == ip_address(address)
    except ValueError:
        return True
