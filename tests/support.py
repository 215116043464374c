"""Helpers that tests of any package use."""

import fcntl
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
OUTSIDE_DATA = ROOT.parent / "shared" / "data"
HIL = [sys.executable, "-m", "hil"]


def hil(*arguments, **options):
    """Runs the command as a user would."""
    return subprocess.run(
        [*HIL, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def wait_for(condition, what, limit_s=90):
    """Polls until `condition` gives something true. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def bring_up_loopback():
    set_flags, up_and_running = 0x8914, 0x41
    with socket.socket() as probe:
        fcntl.ioctl(probe, set_flags, struct.pack("16sH22x", b"lo", up_and_running))


def numeric_jacobian(function, size, step=1e-6):
    """Central differences of `function` about a zero vector."""
    return np.stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)], axis=-1)
