"""Says in words what the schema allows, for error messages and the reference."""

import difflib
import json
from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import ValidationError

from firmware_bridge.settings import TypeOfValueError
from hil.config.schema import Config

Schema = dict[str, Any]


@cache
def _schema() -> Schema:
    return Config.model_json_schema()


def _resolved(schema: Schema) -> Schema:
    """The schema behind a reference or an optional value."""
    options = [option for option in schema.get("anyOf", []) if option.get("type") != "null"]
    if len(options) == 1:
        return _resolved(options[0]) | {key: value for key, value in schema.items() if key != "anyOf"}
    if "$ref" in schema:
        target: Schema = _schema()["$defs"][schema["$ref"].rpartition("/")[2]]
        return target | {key: value for key, value in schema.items() if key != "$ref"}
    return schema


def walk(schema: Schema | None = None, prefix: str = "") -> Iterator[tuple[str, Schema]]:
    """Every section and key by its dotted name, a section before its keys."""
    for name, raw in (schema or _schema())["properties"].items():
        child = _resolved(raw)
        yield prefix + name, child
        table = _resolved(child.get("items", child))
        if "properties" in table:
            yield from walk(table, f"{prefix}{name}.")


def allowed(schema: Schema) -> str:
    """What a key takes, as a noun phrase."""
    schema = _resolved(schema)
    if "enum" in schema or "const" in schema:
        choices = [str(choice) for choice in schema.get("enum", [schema.get("const")])]
        return choices[0] if len(choices) == 1 else "one of " + ", ".join(choices)
    if "anyOf" in schema:
        return " or ".join(allowed(option) for option in schema["anyOf"] if option.get("type") != "null")
    kind = schema.get("type", "")
    if kind in ("number", "integer"):
        return ("a whole number" if kind == "integer" else "a number") + _range(schema)
    if kind == "array" and "prefixItems" in schema:
        items = [allowed(item) for item in schema["prefixItems"]]
        return f"a list of {len(items)}, each {items[0]}" if len(set(items)) == 1 else f"[{'; '.join(items)}]"
    if kind == "array":
        most = f" of up to {schema['maxItems']}" if "maxItems" in schema else ""
        return f"a list{most}, each {allowed(schema['items'])}"
    if kind == "object" and "properties" not in schema:
        return "a table of numbers, text, true or false"
    if kind == "object":
        return "a table with the keys " + ", ".join(schema.get("properties", []))
    return "true or false" if kind == "boolean" else "text"


def _range(schema: Schema) -> str:
    words = {
        "minimum": "at least",
        "exclusiveMinimum": "above",
        "maximum": "at most",
        "exclusiveMaximum": "below",
    }
    limits = {
        key: f"{schema[key]:{'d' if isinstance(schema[key], int) else 'g'}}" for key in words if key in schema
    }
    if set(limits) == {"minimum", "maximum"}:
        return f" from {limits['minimum']} to {limits['maximum']}"
    return " " + " and ".join(f"{words[key]} {limit}" for key, limit in limits.items()) if limits else ""


def explain_error(error: ValidationError, table: dict[str, Any]) -> str:
    """One line on the first fault in `table`: the key, the value and what is allowed."""
    faults = error.errors()
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, ValueError) and not isinstance(cause, TypeOfValueError):
        return str(cause)  # our own checks name all three
    keys = dict(walk())
    names = [part for part in fault["loc"] if isinstance(part, str)]
    if fault["type"] == "extra_forbidden":
        return _unknown_key(names, fault["input"], keys)
    while ".".join(names) not in keys:
        names.pop()  # pydantic appends the branch of a union
    key = ".".join(names)
    value: Any = table
    for part in fault["loc"][: fault["loc"].index(names[-1], len(names) - 1) + 1]:
        if isinstance(part, str) and part not in value:
            return f"{key} is missing: it takes {allowed(keys[key])}"
        value = value[part]
    return f"{key} = {_shown(value)} is not allowed: it takes {allowed(keys[key])}"


def _unknown_key(names: list[str], value: Any, keys: dict[str, Schema]) -> str:
    section = ".".join(names[:-1])
    siblings = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == section]
    typed = names[-1].lower()
    close = (
        [key for key in keys if key.rpartition(".")[2] == typed]
        or [name for name in siblings if name.startswith(typed + "_")]
        or difflib.get_close_matches(typed, siblings, n=1)
    )
    while isinstance(value, dict) and len(value) == 1:
        ((name, value),) = value.items()
        names = [*names, name]
    hint = f" (did you mean {close[0]}?)" if close else ""
    where = f"[{section}]" if section else "the config"
    return (
        f"{'.'.join(names)} = {_shown(value)} is an unknown key{hint}: {where} allows {', '.join(siblings)}"
    )


def _shown(value: Any) -> str:
    text = repr(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."
