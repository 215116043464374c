"""A run as JSON MCAP. Foxglove plots the tables, draws the poses and lists the events."""

import heapq
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mcap.writer import Writer
from scipy.spatial.transform import Rotation

from hil import __version__
from hil.telemetry.arrays import Run, Table
from hil.text import to_json

Json = dict[str, Any]
Record = tuple[int, str, str, Json]  # time in ns, topic, schema name, content
_LOG_LEVELS = {"info": 2, "warning": 3, "error": 4}
_JSON_TYPES = {bool: "boolean", int: "integer", str: "string"}


def write_foxglove(run: Run, folder: Path, name: str | None) -> None:
    start_ns = round(run.start.timestamp() * 1e6) * 1000 if run.start else 0
    streams = [_records(topic, table, start_ns) for topic, table in run.tables.items()]
    with (folder / (name or "foxglove.mcap")).open("wb") as file:
        writer = Writer(file)
        writer.start(library=f"isac-hil {__version__}")
        channels: dict[str, int] = {}
        for time_ns, topic, schema_name, content in heapq.merge(*streams, key=lambda record: record[0]):
            if topic not in channels:
                schema = writer.register_schema(schema_name, "jsonschema", to_json(_schema(content)).encode())
                channels[topic] = writer.register_channel(topic, "json", schema)
            # JSON has no NaN, and the schema's numbers cannot be null.
            present = {k: v for k, v in content.items() if not isinstance(v, float) or math.isfinite(v)}
            writer.add_message(channels[topic], time_ns, to_json(present).encode(), time_ns)
        writer.finish()  # type: ignore[no-untyped-call]


def _records(topic: str, table: Table, start_ns: int) -> Iterator[Record]:
    quaternions = _quaternions(table) if "heading_rad" in table and "east_m" in table else None
    for index in np.argsort(table["time_s"], kind="stable"):
        row = {name: column.item(index) for name, column in table.items()}
        time_ns = max(0, start_ns + round(row["time_s"] * 1e9))
        stamp = dict(zip(("sec", "nsec"), divmod(time_ns, 10**9), strict=True))
        yield time_ns, f"/{topic}", f"isac_hil.{topic}", row
        if quaternions is not None:
            pose = {
                "position": {"x": row["east_m"], "y": row["north_m"], "z": row["up_m"]},
                "orientation": dict(zip("xyzw", quaternions[index].tolist(), strict=True)),
            }
            content = {"timestamp": stamp, "frame_id": "world", "pose": pose}
            yield (
                time_ns,
                f"/{topic}/{row['id']}/pose" if topic == "tracks" else f"/{topic}/pose",
                "foxglove.PoseInFrame",
                content,
            )
        if topic == "event":
            entry = {"level": _LOG_LEVELS[row["level"]], "message": row["text"], "name": row["source"]}
            yield time_ns, "/log", "foxglove.Log", {"timestamp": stamp, **entry, "file": "", "line": 0}


def _quaternions(table: Table) -> Any:
    """A vehicle's body is forward-right-down. A target's is level, with z up."""
    zeros = np.zeros(len(table["time_s"]))
    pitch, roll = (-table["pitch_rad"], table["roll_rad"] + np.pi) if "roll_rad" in table else (zeros, zeros)
    return Rotation.from_euler("ZYX", np.column_stack([table["heading_rad"], pitch, roll])).as_quat()


def _schema(value: Any) -> Json:
    if isinstance(value, dict):
        return {"type": "object", "properties": {name: _schema(item) for name, item in value.items()}}
    return {"type": _JSON_TYPES.get(type(value), "number")}
