"""Lists what a release promises to keep: `python -m tools.promises > tests/promises/VERSION.json`.

A promise is a line of text. One for something that is called has its parameters too, in order: `name` is
required and `name=` optional. One for a command has its positional arguments in the same way.
"""

import dataclasses
import importlib
import inspect
import json
import math
import pkgutil
import sys
import urllib.request
from collections.abc import Iterator
from contextlib import closing, suppress
from enum import EnumType
from importlib import resources
from typing import Any, get_args, get_type_hints

import typer

from hil.cli.main import app
from hil.config import Config, shipped_configs
from hil.config.explain import walk
from hil.pipeline.topics import TOPICS
from hil.runtime.dashboard import DashboardServer, Timeline
from tools.definitions import find, members, public_names

Promises = dict[str, list[str] | None]
_Lines = Iterator[tuple[str, list[str] | None]]


def promises() -> Promises:
    """Those of the code as it is now."""
    return dict(
        [*_python(), *_commands(typer.main.get_command(app), "hil"), *_config(), *_topics(), *_routes()]
    )


def under_old_names(released: Promises) -> Promises:
    """What the released Python names lead to now, when they are imported by their old paths."""
    found: Promises = {}
    for line, parameters in released.items():
        with suppress(ImportError, AttributeError):
            if line.startswith("python "):
                found[line] = _as_imported(line.removeprefix("python "), called=parameters is not None)
    return found


def _as_imported(path: str, called: bool) -> list[str] | None:
    owner, _, member = path.rpartition(".")
    if inspect.isclass(home := pkgutil.resolve_name(owner)) and not hasattr(home, member):
        # A field, or an attribute that the constructor sets: only the source shows those.
        if member not in members(find(home.__module__, home.__name__)):
            raise AttributeError(path)
        return None
    value = getattr(home, member)
    return _parameters(value) if called else None


def broken(released: Promises, now: Promises) -> list[str]:
    """A line for each released promise that is not kept."""
    gone = [f"{name} is gone" for name in released if name not in now]
    return gone + [
        f"{name} took {then}, and now takes {now[name]}"
        for name, then in released.items()
        if then is not None and name in now and not _takes_the_same_calls(then, now[name])
    ]


def _takes_the_same_calls(then: list[str], now: list[str] | None) -> bool:
    if now is None or len(now) < len(then):
        return False
    kept = all(new in (old, f"{old}=") for old, new in zip(then, now, strict=False))
    return kept and all(added.endswith("=") or added.startswith("*") for added in now[len(then) :])


def _python() -> _Lines:
    for module, names in public_names().items():
        for name in names:
            value, definition = getattr(importlib.import_module(module), name), find(module, name)
            own = members(definition)
            is_built = inspect.isclass(value) and ("__init__" in own or dataclasses.is_dataclass(value))
            is_called = is_built or inspect.isfunction(value)
            yield f"python {module}.{name}", _parameters(value) if is_called else None
            for member in sorted(own.keys() - {"__init__", "model_config"}):
                method = getattr(value, member, None)
                is_called = inspect.isfunction(method) or inspect.ismethod(method)
                yield f"python {module}.{name}.{member}", _parameters(method) if is_called else None


def _parameters(called: Any) -> list[str]:
    listed = []
    for each in inspect.signature(called).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(name.startswith("*") for name in listed):
            listed.append("*")
        bare = each.replace(annotation=each.empty, default=each.empty)
        listed.append(f"{bare}{'' if each.default is each.empty else '='}")
    return listed


def _commands(command: Any, path: str) -> _Lines:
    flags = [each for each in command.params if each.opts[0].startswith("-")]
    yield path, ["ARGUMENT" + "=" * (not each.required) for each in command.params if each not in flags]
    hints = get_type_hints(command.callback) if flags else {}
    for flag in flags:
        for spelling in flag.opts:
            yield f"{path} {spelling}", ["FLAG" + "=" * (not flag.required)]
            yield from ((f"{path} {spelling} {choice}", None) for choice in _choices(hints.get(flag.name)))
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{path} {name}")


def _choices(hint: Any) -> list[str]:
    return [choice.value for kind in (hint, *get_args(hint)) if isinstance(kind, EnumType) for choice in kind]


def _config() -> _Lines:
    yield from ((f"shipped config {name}", None) for name in shipped_configs())
    for key, schema in walk():
        yield f"config {key}", None
        yield from ((f"config {key} = {choice}", None) for choice in schema.get("enum", ()))


def _topics() -> _Lines:
    for name, topic in TOPICS.items():
        yield from ((f"topic {path}", None) for path in (name, *_fields(topic.body_type, name)))


def _fields(kind: Any, path: str, within: tuple[Any, ...] = ()) -> Iterator[str]:
    """A record that holds others of its own type is listed once."""
    if dataclasses.is_dataclass(kind) and kind not in within:
        for name, hint in get_type_hints(kind).items():
            yield f"{path}.{name}"
            yield from _fields(hint, f"{path}.{name}", (*within, kind))
    for inner in get_args(kind):
        yield from _fields(inner, path, within)


def _routes() -> _Lines:
    """Each is asked of a server on loopback, and an error is raised if it does not answer."""
    timeline = Timeline(Config(), "", live=True)
    timeline.take_frame(0.0)
    files = sorted(file.name for file in (resources.files("hil.runtime.dashboard") / "assets").iterdir())
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with closing(DashboardServer(timeline.state_at, "127.0.0.1", 0)) as server:
        for route in ("", "state", "state?at=0", *files):
            direct.open(server.url + route, timeout=60).close()
            yield f"route /{route}", None
    state = timeline.state_at(math.inf)
    yield from ((f"route /state: {key}", None) for key in (*state, *(f"frame.{k}" for k in state["frame"])))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in promises().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
