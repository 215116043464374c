"""The [vehicle] section."""

import math
from typing import Annotated, Literal

from pydantic import Field

from firmware_bridge.settings import Deviation, Deviation3, Place, Point3, Section

Wind = Annotated[float, Field(ge=-25, le=25)]
Assignment = Annotated[str, Field(pattern=r"^ *\w{1,16} *= *-?\d{1,9}(\.\d*)? *$")]


class VehicleSettings(Section):
    """The emulated vehicle, or the stand of a fixed sensor."""

    fixed: bool = False
    """The sensor stands still at this position and heading, with no autopilot and no planner."""
    position_m: Point3 = (200.0, 0.0, 150.0)
    """Where it starts: east, north, up."""
    heading_rad: float = Field(default=math.pi, ge=-2 * math.pi, le=2 * math.pi)
    """The direction of its nose, anticlockwise from east."""
    velocity_m_s: Point3 = (0.0, 1.0, 0.0)
    """Its starting velocity: forward, right, down."""
    velocity_noise_m_s: Deviation3 = (0.1, 0.1, 0.01)
    """Standard deviation of true less reported velocity, averaged over 0.25 s: the paper's control noise."""
    rate_noise_rad_s: Deviation3 = (0.001, 0.001, 0.005)
    """The same for the rates of roll, pitch and yaw."""
    position_jitter_m: Deviation = 0.0
    """White noise on each reported position, beside the drift above."""
    velocity_jitter_m_s: Deviation = 0.0
    """White noise on each reported velocity."""
    attitude_jitter_rad: float = Field(default=0.0, ge=0, le=0.1)
    """White noise on each reported attitude."""
    heading_bias_rad: float = Field(default=0.0, ge=-1, le=1)
    """How far anticlockwise of the true heading the reported one is, as from a poor compass."""
    pose_delay_s: float = Field(default=0.0, ge=0, le=0.5)
    """How much older each reported pose is than its time stamp says."""
    height_drift_m: float = Field(default=0.0, ge=-20, le=20)
    """The barometer's error 20 s after the start. It swings between that and its opposite, every 80 s."""
    position_drift_m: float = Field(default=0.0, ge=0, le=50)
    """Slow error of the GPS position, rms on each level axis. It wanders with periods of 60 to 300 s."""
    firmware: Literal["arducopter", "px4"] = "arducopter"
    """The emulated autopilot's personality."""
    failsafes: Literal["auto", "stock", "tuned"] = "auto"
    """Its parameters: as shipped, or as `hil doctor` advises. `auto` is tuned in `hil run`, else stock."""
    wind_m_s: tuple[Wind, Wind] = (0.0, 0.0)
    """The air's velocity: east, north. The vehicle leans into it."""
    gust_m_s: float = Field(default=0.0, ge=0, le=10)
    """Standard deviation of the gusts on each axis, which last about 2 s and push it off its path."""
    origin_deg: Place = (47.0, 8.0)
    """Latitude and longitude of its origin. Unless it is set, a site in degrees moves it there."""
    origin_height_m: float = Field(default=400.0, ge=-500, le=9000)
    """The height of the ground there above sea level."""
    origin_error_m: float = Field(default=0.0, ge=-1000, le=1000)
    """How far above that ground the autopilot has put its origin, as the error of a first GPS fix does."""
    geoid_m: float = Field(default=0.0, ge=-110, le=90)
    """The height of sea level above the ellipsoid there. 0: its GPS does not tell."""
    start_unix_s: float | None = Field(default=None, ge=1.5e9, le=4e9)
    """Its GPS's time at the start, in seconds since 1970. Absent: the computer's; none if stepped."""
    parameters: tuple[Assignment, ...] = ()
    """Changes to its parameters, each as `"NAME=VALUE"`. A newer firmware's name replaces the older one."""
    baud: int | None = Field(default=None, ge=9600, le=10_000_000)
    """The speed of its port, to which it slows its streams. Absent: no limit."""
