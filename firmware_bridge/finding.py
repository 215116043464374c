"""The result of one check of a device."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """The result of one check of `hil doctor`."""

    check: str
    verdict: Literal["ok", "warning", "failed", "skipped"]
    detail: str  # what was measured
    fix: str = ""  # what to do, for anything but "ok"
