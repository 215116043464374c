"""Checks what is installed."""

import platform
from importlib import metadata

from firmware_bridge.errors import RunError
from firmware_bridge.finding import Finding
from firmware_bridge.radio.libraries import load_libraries

PACKAGES = ("numpy", "scipy", "cvxpy", "pymavlink", "pyzmq", "msgpack", "mcap", "pyadi-iio", "pylibiio")


def check_packages() -> Finding:
    versions = {name: _version(name) for name in PACKAGES}
    if missing := [name for name, version in versions.items() if version is None]:
        return Finding(
            "packages", "failed", f"missing: {', '.join(missing)}", "install isac-hil again with pip"
        )
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return Finding("packages", "ok", f"Python {platform.python_version()}, {listed}")


def check_libiio(needed: bool) -> Finding:
    try:
        iio, _ = load_libraries()
    except RunError as error:
        detail, _, fix = str(error).rpartition(": install")
        if needed:
            return Finding("libiio", "failed", detail, f"install{fix}")
        return Finding("libiio", "warning", f"{detail}; only a real radio needs it", f"install{fix}")
    major, minor, _ = iio.version
    return Finding("libiio", "ok", f"version {major}.{minor}")


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
