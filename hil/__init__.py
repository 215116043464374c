"""A testbed for OFDM radar sensing from a UAV. Start with `run`, `sweep` and `load`."""

from typing import TYPE_CHECKING, Any

from hil import moved

if TYPE_CHECKING:
    from firmware_bridge.errors import InputError, RunError
    from hil.api import RunResult, StudyResult, load, run, sweep

__all__ = ["InputError", "RunError", "RunResult", "StudyResult", "load", "run", "sweep"]
__version__ = "0.3.0"

moved.install()


def __getattr__(name: str) -> Any:
    """The front door opens on first use, since what is behind it takes a second to import."""
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    import importlib

    return getattr(
        importlib.import_module("firmware_bridge.errors" if name.endswith("Error") else "hil.api"), name
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
