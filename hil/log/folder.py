"""Gives each run a folder of its own."""

import fcntl
import itertools
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.files import expanded, writable_ancestor

_RESULTS = ("summary.json", "study.json")


@contextmanager
def run_folder(path: Path | None, kind: str = "run", label: str = "") -> Iterator[Path]:
    """`prepare_run_folder`, but a folder that was made under runs/ goes again if it stays empty."""
    folder = prepare_run_folder(path, kind, label)
    try:
        yield folder
    finally:
        if path is None:
            with suppress(OSError):
                folder.rmdir()


def prepare_run_folder(path: Path | None, kind: str = "run", label: str = "") -> Path:
    """Claims `path`, or else a new folder under runs/. Raises `InputError` rather than overwrite a run."""
    try:
        folder = _new_folder(Path("runs"), kind, label) if path is None else expanded(path)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file: --out needs a new or empty folder")
        writable_ancestor(folder)
        folder.mkdir(parents=True, exist_ok=True)
        if any(entry.suffix.lower() == ".mcap" or entry.name in _RESULTS for entry in folder.iterdir()):
            raise InputError(f"{folder} already holds a run, which is never overwritten: give another --out")
        _claim(folder)
    except OSError as error:
        raise InputError(f"cannot write to {path or 'runs/'}: {error.strerror}") from error
    return folder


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


def _claim(folder: Path) -> None:
    """Locks the folder until this process ends. A start that fails thus leaves it free for the next try."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder} is in use by another run: give another --out") from None
    except OSError:
        os.close(descriptor)  # a file system without locks; segments are still never overwritten
