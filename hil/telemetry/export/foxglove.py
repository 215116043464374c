"""A run as JSON MCAP. Foxglove plots the tables, draws poses and fixes, and lists the events."""

import heapq
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mcap.writer import Writer
from scipy.spatial.transform import Rotation

from hil import __version__
from hil.log.rows import AXES
from hil.telemetry.arrays import Run, Table
from hil.text import to_json

Json = dict[str, Any]
Record = tuple[int, str, str, Json]  # time in ns, topic, schema name, content
_LOG_LEVELS = {"info": 2, "warning": 3, "error": 4}
_COVARIANCE_KNOWN = 3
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
            name = f"{topic}/{row['id']}" if topic == "tracks" else topic
            for channel, schema, content in _placed(name, row, quaternions[index].tolist()):
                yield time_ns, channel, schema, {"timestamp": stamp, **content}
        if topic == "event":
            entry = {"level": _LOG_LEVELS[row["level"]], "message": row["text"], "name": row["source"]}
            yield time_ns, "/log", "foxglove.Log", {"timestamp": stamp, **entry, "file": "", "line": 0}


def _placed(name: str, row: Json, quaternion: list[float]) -> Iterator[tuple[str, str, Json]]:
    """The topic, schema and content for Foxglove's 3D panel and its map."""
    position = {"x": row["east_m"], "y": row["north_m"], "z": row["up_m"]}
    rotation = dict(zip("xyzw", quaternion, strict=True))
    pose = {"position": position, "orientation": rotation}
    yield f"/{name}/pose", "foxglove.PoseInFrame", {"frame_id": "world", "pose": pose}
    frames = {"parent_frame_id": "world", "child_frame_id": name}
    yield "/tf", "foxglove.FrameTransform", frames | {"translation": position, "rotation": rotation}
    if math.isfinite(row.get("latitude_deg", math.nan)):
        pairs = (sorted(pair, key=AXES.index) for pair in product(AXES, AXES))
        covariance = [row.get(f"covariance_{first}_{second}_m2", 0.0) for first, second in pairs]
        fix = {
            "frame_id": name,
            "latitude": row["latitude_deg"],
            "longitude": row["longitude_deg"],
            "altitude": row["altitude_m"],
            "position_covariance": covariance,
            "position_covariance_type": _COVARIANCE_KNOWN * any(covariance),
        }
        yield f"/{name}/fix", "foxglove.LocationFix", fix


def _quaternions(table: Table) -> Any:
    """A vehicle's body is forward-right-down. A target's is level, with z up."""
    zeros = np.zeros(len(table["time_s"]))
    pitch, roll = (-table["pitch_rad"], table["roll_rad"] + np.pi) if "roll_rad" in table else (zeros, zeros)
    return Rotation.from_euler("ZYX", np.column_stack([table["heading_rad"], pitch, roll])).as_quat()


def _schema(value: Any) -> Json:
    if isinstance(value, dict):
        return {"type": "object", "properties": {name: _schema(item) for name, item in value.items()}}
    if isinstance(value, list):
        return {"type": "array", "items": _schema(value[0])}
    return {"type": _JSON_TYPES.get(type(value), "number")}
