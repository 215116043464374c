"""The [tracker] section."""

import math
from typing import Annotated, Literal

from pydantic import Field

from firmware_bridge.settings import NO_OPTIONS, Deviation3, Options, Place, Point3, Section

Spread = Annotated[float, Field(ge=1e-6, le=1e4)]


class TrackerSettings(Section):
    """What the tracker believes beforehand. It never reads [target], [vehicle] or [channel]."""

    gain: Literal["unknown", "known"] = "unknown"
    """Whether the echo's complex gain is known. `known` is the paper's filter, for `hil study` only."""
    motion: Literal["unknown", "known"] = "unknown"
    """`unknown` adds the target's velocity over the ground, its speed and course, to the state."""
    guess_position_m: Point3 = (200.0, 170.0, 0.0)
    """Where the target is thought to start: east, north, and up from the ground at home."""
    guess_position_deg: Place | None = None
    """The same as [latitude, longitude], in place of the east and north above."""
    guess_heading_rad: float = Field(default=0.0, ge=-2 * math.pi, le=2 * math.pi)
    """The direction of its x axis, anticlockwise from east."""
    guess_velocity_m_s: Point3 = (0.0, 0.0, 0.0)
    """Its velocity in its own frame: exact if `motion` is `known`, else a first guess."""
    prior_position_m: tuple[Spread, Spread, Spread] = (20.0, 20.0, 1.0)
    """Standard deviation of the guessed position, in the target's frame."""
    prior_rotation_rad: tuple[Spread, Spread, Spread] = (0.02, 0.02, 0.1)
    """Standard deviation of the guessed attitude."""
    prior_velocity_m_s: Spread = 4.0
    """Standard deviation of the guessed velocity along each ground axis, if `motion` is `unknown`."""
    position_noise_m: Deviation3 = (0.05, 0.05, 0.01)
    """Standard deviation of the target's random step in each 0.25 s."""
    rotation_noise_rad: Deviation3 = (0.001, 0.001, 0.005)
    """Standard deviation of its random turn in each 0.25 s."""
    acceleration_noise_m_s2: float = Field(default=1.5, gt=0, le=100)
    """Standard deviation of its acceleration over 0.25 s along each ground axis, if `motion` is `unknown`."""
    velocity_noise_m_s: Deviation3 = (0.1, 0.1, 0.01)
    """Standard deviation of the error in the vehicle's reported velocity, averaged over 0.25 s."""
    rate_noise_rad_s: Deviation3 = (0.001, 0.001, 0.005)
    """The same for its rates of roll, pitch and yaw."""
    range_floor_m: float = Field(default=0.0, ge=0, le=1e3)
    """Error of one echo's range that no SNR removes, as a standard deviation."""
    direction_floor_rad: float = Field(default=0.0, ge=0, le=1)
    """The same for its direction: attitude jitter and what calibration leaves."""
    range_rate_floor_m_s: float = Field(default=0.2, ge=0, le=100)
    """The same for its range rate, which holds the target's random steps and the vehicle's velocity error."""
    false_alarm_probability: float = Field(default=1e-3, ge=1e-12, le=0.5)
    """Chance that noise alone in the gate passes for the target in one epoch."""
    confirm_epochs: int = Field(default=3, ge=1, le=100)
    """Echoes in a row that confirm a new track."""
    coast_s: float = Field(default=1.5, ge=0, le=600)
    """Time without an echo after which the track is lost."""
    custom_file: str | None = Field(default=None, min_length=1)
    """A Python file whose `build(setup)` returns a tracker of your own."""
    custom_options: Options = NO_OPTIONS
    """Any values that this file wants to read. `--set` and `--sweep` can change them."""
