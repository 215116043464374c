"""The followed track, as it goes down the link."""

import struct
from dataclasses import astuple, dataclass
from typing import Self

_FORMAT = struct.Struct(">?9f2d")


@dataclass(frozen=True)
class TrackReport:
    trusted: bool  # confirmed, and not in doubt
    time_s: float  # on the run's clock
    east_m: float
    north_m: float
    up_m: float
    east_m_s: float
    north_m_s: float
    deviation_m: float  # rms, of the position
    vehicle_east_m: float
    vehicle_north_m: float
    latitude_deg: float  # NaN until the autopilot has an origin
    longitude_deg: float

    def packed(self) -> bytes:
        return _FORMAT.pack(*astuple(self))

    @classmethod
    def unpacked(cls, data: bytes) -> Self | None:
        return cls(*_FORMAT.unpack(data)) if len(data) == _FORMAT.size else None
