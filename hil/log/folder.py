"""Gives each run a folder of its own."""

import fcntl
import itertools
import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.files import expanded, writable_ancestor

_RESULTS = ("summary.json", "study.json")


@contextmanager
def run_folder(
    path: Path | None, kind: str = "run", label: str = "", resumed: bool = False
) -> Iterator[Path]:
    """Claims `path`, or else a new folder under runs/, which goes again if it stays empty.

    Raises `InputError` rather than overwrite a run, unless the caller knows that it is `resumed`.
    """
    with ExitStack() as exits:
        try:
            folder = _new_folder(Path("runs"), kind, label) if path is None else expanded(path)
            if path is None:
                exits.callback(_remove_if_empty, folder)
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file: --out needs a new or empty folder")
            writable_ancestor(folder)
            folder.mkdir(parents=True, exist_ok=True)
            if not resumed:
                check_unused(folder)
            exits.callback(os.close, _claim(folder))
        except OSError as error:
            raise InputError(f"cannot write to {path or 'runs/'}: {error.strerror}") from error
        yield folder


def check_unused(folder: Path) -> None:
    """Raises `InputError` if the folder holds a log or results."""
    entries = folder.iterdir() if folder.is_dir() else ()
    if any(
        (entry.suffix.lower() == ".mcap" or entry.name in _RESULTS) and not entry.is_dir()
        for entry in entries
    ):
        raise InputError(f"{folder} already holds a run, which is never overwritten: give another --out")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _new_folder(parent: Path, kind: str, label: str) -> Path:
    parent.mkdir(exist_ok=True)
    stem = "-".join([kind, time.strftime("%Y%m%d-%H%M%S"), *re.findall(r"\w+", label[:40].lower())])
    for count in itertools.count(1):
        folder = parent / (stem if count == 1 else f"{stem}-{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _claim(folder: Path) -> int:
    """Locks the folder until the descriptor is closed, or this process ends."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder} is in use by another run: give another --out") from None
    except OSError:
        pass  # a file system without locks; segments are still never overwritten
    return descriptor
