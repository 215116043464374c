"""Loads the Python file that a config names for a stage."""

import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError

# The sections whose `custom_file` is code.
STAGES = ("radio", "receiver", "tracker", "planner")
# Stands in for such a file in a replay. A log may come from anyone, so a file that it names is never run.
NOT_GIVEN = os.devnull
# A user's code can fail in any way, `sys.exit` included.
ANY_FAILURE = (Exception, SystemExit)


def load_function(stage: str, path: str | Path, signature: str) -> Callable[..., Any]:
    """Runs the file, and returns the function that `signature` names. Raises `InputError` with the cause."""
    key = f'{stage}.custom_file = "{path}"'
    spec = importlib.util.spec_from_file_location(f"custom_{stage}", path)
    if not Path(path).is_file() or spec is None or spec.loader is None:
        raise InputError(f"{key} is not allowed: it takes a .py file that exists")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Last, so that a neighbour can be imported but cannot take the place of a package.
    if (folder := str(Path(path).absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        spec.loader.exec_module(module)
    except ANY_FAILURE as error:
        raise InputError(f"{key} does not load: {described(error)}") from error
    function: Callable[..., Any] | None = getattr(module, signature.partition("(")[0], None)
    if not callable(function):
        raise InputError(f"{key} defines no function {signature}")
    return function


def build_stage(stage: str, path: str, setup: object, method: str) -> Any:
    """What the file's `build(setup)` returns, which must have `method`."""
    build = load_function(stage, path, "build(setup)")
    try:
        built = build(setup)
    except ANY_FAILURE as error:
        raise InputError(f"build() in {stage}.custom_file failed: {described(error)}") from error
    if not callable(getattr(built, method, None)):
        raise InputError(f"build() in {stage}.custom_file must return an object with a method {method}()")
    return built


def described(error: BaseException) -> str:
    """The error, with the last line of a user's file that it passed through."""
    place, frame = "", error.__traceback__
    while frame:
        if frame.tb_frame.f_globals.get("__name__", "").startswith("custom_"):
            place = f" ({Path(frame.tb_frame.f_code.co_filename).name}, line {frame.tb_lineno})"
        frame = frame.tb_next
    return f"{type(error).__name__}: {error}{place}"
