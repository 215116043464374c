"""What the link knows of the autopilot, beside its pose."""

from dataclasses import dataclass, field

HEARTBEAT_TIMEOUT_S = 3.5  # three in a row are missing


@dataclass(frozen=True)
class AutopilotStatus:
    """The link's state, with the autopilot's mode and origin."""

    connected: bool
    firmware: str  # "arducopter", "px4", or "" before the first heartbeat
    mode: str
    armed: bool
    # Latitude and longitude of the origin in degrees, and the height of home above sea level in metres.
    origin: tuple[float, float, float] | None = None
    start_unix_s: float | None = None  # the UTC at which the run's clock read 0, by the autopilot's GPS
    geoid_m: float | None = None  # the height of sea level above the ellipsoid, by the same
    # These change all the time, so a change in them alone is no new status.
    gps_fix: str = field(default="", compare=False)  # such as "3D" or "RTK fixed"; "" without a report
    satellites: int | None = field(default=None, compare=False)
    gps_accuracy_m: float | None = field(default=None, compare=False)
    battery_v: float | None = field(default=None, compare=False)
    battery_percent: int | None = field(default=None, compare=False)
