"""Python values and flags, written as the `section.key=value` that `load_config` takes."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from firmware_bridge.errors import InputError


def as_overrides(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Keys may be dotted, or tables within tables. None makes a key absent."""
    if not isinstance(values, Mapping):
        raise InputError(f'set={values!r:.60}: write it as {{"section.key": value}}')
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from as_overrides(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={as_override_value(value)}"


def as_override_value(value: Any) -> str:
    """As TOML."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None:
        return ""
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{json.dumps(key)} = {as_override_value(v)}" for key, v in value.items()) + "}"
        )
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(as_override_value, value)) + "]"
    if isinstance(value, str | bool | os.PathLike):
        return json.dumps(value if isinstance(value, bool) else os.fspath(value), ensure_ascii=False)
    return repr(value)


def run_flags(*, epochs: int | None, until_stopped: bool = False, **others: int | str | None) -> list[str]:
    """Each flag that was given sets the key of its name in [run]."""
    if until_stopped and epochs is not None:
        raise InputError("--until-stopped and --epochs each say when the run ends: give one")
    flags = {
        "epochs": epochs,
        "until_stopped": until_stopped or (None if epochs is None else False),
        **others,
    }
    return list(as_overrides({f"run.{key}": value for key, value in flags.items() if value is not None}))
