"""Loads libiio and pyadi-iio, which only a real radio needs."""

import ctypes.util
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from firmware_bridge.errors import RunError

_VERSION_0 = "libiio.so.0"


def load_libraries() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        with _preferring_version_0():
            return importlib.import_module("iio"), importlib.import_module("adi")
    except (ImportError, OSError, AttributeError, TypeError) as error:
        if not ctypes.util.find_library("iio"):  # pylibiio would speak of an undefined symbol
            raise RunError("libiio was not found: install Debian's package libiio0") from error
        raise RunError(
            f"libiio 0.2x cannot be loaded ({error}): install Debian's package libiio0, which may stand "
            "beside libiio 1.0, and pylibiio==0.25 with pip"
        ) from error


@contextmanager
def _preferring_version_0() -> Iterator[None]:
    """The binding takes the newest libiio that is installed, and cannot load 1.0."""
    usual = ctypes.util.find_library

    def find(name: str) -> str | None:
        found = usual(name)
        return _VERSION_0 if name == "iio" and found and found.startswith("libiio.so.1") else found

    ctypes.util.find_library = find
    try:
        yield
    finally:
        ctypes.util.find_library = usual
