"""Writes the config reference from the schema: `make docs`."""

import json
import sys
from typing import Any

from firmware_bridge.radio.limits import MAX_BUFFER_SAMPLES
from hil.communication.packets import MAX_PIECES
from hil.config import sizes
from hil.config.explain import allowed, walk
from hil.config.loading import MAX_CONFIG_BYTES
from hil.pipeline.codec import MAX_MESSAGE_BYTES
from hil.pipeline.downlink import MAX_PAYLOAD_BYTES
from hil.sensing.settings import MAX_RESOURCE_ELEMENTS
from hil.study.design import MAX_EPOCHS_A_PLANNER
from hil.telemetry.truth import fixes
from sim_fallback.channel import interference

_HEAD = """# Config reference

<!-- Generated from the schema by `make docs`. -->

A config is a TOML file, or the name of a shipped one: `trial`, `field`, `untagged`, `crossing`, `traffic`,
`street`, `bench` or `paper`. `hil init NAME` prints one to start from.
A key that a file leaves out has the default below.

- `--set section.key=value` overrides a key, and may be repeated. The value is TOML; text needs no quotes,
  and an empty value makes an optional key absent.
- Files may be UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending. Comments may be
  in any code page. Choices may be in any letter case, and a whole number may be written as `2.4e9`.
- A key that ends in `_file` is a path relative to the config file, or to the working folder under `--set`.
- The world is east-north-up and the body forward-right-down. Each key ends in its unit.
- [channel], [target] and [vehicle] describe the emulated world. The receiver reads only
  `target.tag_offset_hz` there, and a fixed sensor its pose. Tracker and planner read only that
  rate too. `hil budget`, `hil doctor --motors` and the reason for having no track take the
  levels there as their assumptions.

## Limits on sizes

Input past one of these is refused before any device is opened. Each key's own range is in its row.

| Size | At most |
|---|---|
"""
_ELEMENTS = dict(walk())["array.rx_shape"]["prefixItems"][0]["maximum"]
_SIZES = {
    "Config file": f"{MAX_CONFIG_BYTES >> 20} MiB",
    ", ".join(f"`{key}`" for key in sizes.FILES_READ_WHOLE): f"{sizes.MAX_NAMED_FILE_BYTES >> 20} MiB each",
    "`communication.payload_file`": f"What {MAX_PIECES} packets hold, and {MAX_PAYLOAD_BYTES >> 20} MiB",
    "`channel.interference.recording_file`": f"Any; only the first {interference.MAX_SAMPLES} samples play",
    "GPS track for `--truth`": f"{fixes.MAX_BYTES >> 20} MiB",
    "Array": f"{_ELEMENTS} × {_ELEMENTS} elements each for Tx and Rx; a real front end has one a channel",
    "Frame": f"{MAX_RESOURCE_ELEMENTS} resource elements: subcarriers times symbols",
    "Frame of the `ideal` front end": (
        f"Half an epoch, and {sizes.MAX_FRAME_SAMPLES} samples on all Tx and Rx elements together"
    ),
    "Burst of a real front end": (
        f"One epoch, {MAX_BUFFER_SAMPLES} samples a channel, and {sizes.MAX_BURST_SAMPLES} on all together"
    ),
    "Subcarriers of a real front end": f"{sizes.MAX_TONES_A_TRANSMITTER} for each transmitter",
    "Emulated ground": f"{sizes.MAX_GROUND_SAMPLES} samples of delay out to `channel.ground.radius_m`",
    "Message": f"{MAX_MESSAGE_BYTES >> 20} MiB, which the limits on frames and bursts keep to",
    "Study": f"{MAX_EPOCHS_A_PLANNER} epochs for each planner: `--runs` times `run.epochs`",
}
_TABLE = "| Key | Default | Takes | Meaning |\n|---|---|---|---|"


def reference() -> str:
    sections: dict[str, list[str]] = {"": ["## Top level\n", _TABLE]}
    for name, schema in walk():
        section, _, key = name.rpartition(".")
        text = " ".join(schema.get("description", "").split())
        if "properties" in schema or "$ref" in schema.get("items", {}):
            title = f"[{name}]" if "properties" in schema else f"[[{name}]]"
            sections[name] = [f"## {title}\n", f"{text}\n", _TABLE]
        else:
            sections[section].append(f"| `{key}` | {_default(schema)} | {allowed(schema)} | {text} |")
    head = _HEAD + "".join(f"| {what} | {most} |\n" for what, most in _SIZES.items())
    return "\n".join([head, *("\n".join(lines) + "\n" for lines in sections.values())])


def _default(schema: dict[str, Any]) -> str:
    if "default" not in schema:
        return "required"
    return "absent" if schema["default"] is None else f"`{json.dumps(schema['default'])}`"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
