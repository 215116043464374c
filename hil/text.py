"""Text from configs, logs and autopilots is shown as it is, and never obeyed."""

import json
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, which a browser accepts: a number that is not finite becomes null."""
    try:
        return json.dumps(value, allow_nan=False, indent=indent)
    except ValueError:
        return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=indent)
