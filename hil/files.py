"""Paths as people type them, and files as they save them."""

import codecs
import io
import os
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError
from hil.text import to_json


def expanded(path: str | Path) -> Path:
    """`path` with `~` as the home folder. A name such as `~backup`, which is no user's, stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib's raises for such a name


def first_bytes(path: Path, count: int) -> bytes:
    """At most `count` bytes, however long the file is. Raises `InputError` if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def writable_file(path: Path) -> Path:
    """`path`, expanded. Raises `InputError` if it cannot be written, before a measurement is lost."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, and a file's name is needed")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {path.parent} is no folder that may be written to") from error
    return path


def writable_ancestor(folder: Path) -> Path:
    """`folder`, or else the nearest one above it that exists. It leaves nothing behind.

    Raises `InputError` if that takes no file, so that a command can find out before it does its work.
    """
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is no folder")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {nearest} takes no new file ({error.strerror})"
        ) from error
    return nearest


def wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that `data` starts as, if any."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Writes strict JSON, whole or not at all: a number that is not finite becomes null."""
    partial = path.with_name(path.name + ".part")
    partial.write_text(to_json(data, indent=2) + "\n", encoding="utf-8")
    partial.replace(path)


def kml_in(archive_data: bytes, most_bytes: int) -> bytes | None:
    """The start of the KML in a KMZ file. None if it holds none that can be read."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive_data)) as archive:
            name = next(name for name in archive.namelist() if name.lower().endswith(".kml"))
            return archive.open(name).read(most_bytes)
    except (StopIteration, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        return None
