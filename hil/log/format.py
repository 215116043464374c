"""What the log's writer and reader agree on. docs/telemetry.md describes the format."""

import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

FORMAT_VERSION = 1
PROFILE = "isac-hil"  # also the name of the metadata record that opens a segment

_SEGMENT_NAME = re.compile(r"log-(\d+)\.mcap", re.IGNORECASE)


def segment_name(number: int) -> str:
    return f"log-{number:04d}.mcap"


def number_in_name(path: Path) -> int | None:
    match = _SEGMENT_NAME.fullmatch(path.name)
    return int(match[1]) if match else None


def next_segment_number(folder: Path) -> int:
    return max(
        (number + 1 for number in map(number_in_name, folder.iterdir()) if number is not None), default=0
    )


def checksum(opening: Mapping[str, str]) -> str:
    """MCAP gives metadata no checksum, so the opening record carries one of its own."""
    covered = sorted(item for item in opening.items() if item[0] != "crc32")
    return f"{zlib.crc32(json.dumps(covered).encode()):08x}"
