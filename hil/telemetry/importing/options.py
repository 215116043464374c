"""What a user can say of a recording."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path


@dataclass(frozen=True)
class ImportOptions:
    """What the file and the config cannot tell. Each is an option of `hil import`."""

    poses: Path | None = None  # the log of the autopilot that carried the radio
    system: int | None = None  # the MAVLink system to take from a tlog that has several
    start: datetime | None = None  # of the first sample
    boot_s: float | None = None  # the same, as time since that autopilot's boot
    burst_samples: int | None = None  # the file holds bursts of this length, one for each epoch
    continuous: bool = False  # it is one unbroken capture, of which each epoch takes a burst
    sample_format: str = ""  # of a raw file: "int16", "float32" or "float64"
    variable: str = ""  # of a .mat file
    full_scale: float | None = None  # the value at which the converter clips
