"""The [tracker] section."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.settings import NO_OPTIONS, Deviation3, Options, Place, Point3, Section

Spread = Annotated[float, Field(ge=1e-6, le=1e4)]


class Tolerances(Section):
    """How well the aircraft is built, and how well the site is known. Each is a standard deviation.

    The track's covariance carries them as errors that do not average away. With the defaults, all is perfect.
    """

    coupling_db: float = Field(default=-300.0, ge=-300, le=-6)
    """Coupling between neighbouring antennas. -300: none."""
    phase_ripple_rad: float = Field(default=0.0, ge=0, le=1)
    """How each antenna's phase varies over direction."""
    phase_drift_rad: float = Field(default=0.0, ge=0, le=1)
    """How far each channel's phase drifts after a calibration."""
    calibration_rad: float = Field(default=0.0, ge=0, le=1)
    """Error of the direction that the calibration takes for the reflector's: from aim, and from bounces."""
    mount_rad: float = Field(default=0.0, ge=0, le=1)
    """Error of `array.rotation_rad`, about each axis."""
    heading_rad: float = Field(default=0.0, ge=0, le=1)
    """Bias of the compass."""
    heading_change_rad: float = Field(default=0.0, ge=0, le=1)
    """After a calibration flight: how far that bias may have changed since, as at another site."""
    pose_delay_s: float = Field(default=0.0, ge=0, le=1)
    """Error of the pose's time against the burst's."""
    height_drift_m: float = Field(default=0.0, ge=0, le=100)
    """Drift of the autopilot's height."""
    climb_rate_m_s: float | None = Field(default=None, ge=0.001, le=10)
    """Lasting error of its climb rate. With it, the part of that drift that the rate does not show is taken
    out. Absent: the height is taken as reported."""
    position_m: float = Field(default=0.0, ge=0, le=100)
    """Lasting error of the autopilot's position, east and north: 1 to 2 for GPS, and 0.02 for RTK."""
    multipath_m: float = Field(default=0.0, ge=0, le=100)
    """Error of the range, from bounces near the target."""
    extent_m: float = Field(default=0.0, ge=0, le=100)
    """How far an object's echo lies from its centre, along each axis: about 0.7 for a car."""
    ground_height_m: float = Field(default=0.0, ge=0, le=1000)
    """How far the ground may lie above or below the guess. Above 0, its height is measured: by the target's
    echo, and by the ground's from straight below."""
    target_height_m: float = Field(default=0.7, gt=0, le=1000)
    """How far the target may be from the surface that gives that echo, crops included."""
    slope_rad: float = Field(default=0.0, ge=0, le=0.5)
    """Slope of the ground, east and north. It is taken to change over about 300 m."""


class TrackerSettings(Section):
    """What the tracker believes beforehand. It never reads [target], [vehicle] or [channel]."""

    gain: Literal["unknown", "known"] = "unknown"
    """Whether the echo's complex gain is known. `known` is the paper's filter, for `hil study` only."""
    motion: Literal["unknown", "known"] = "unknown"
    """`unknown` adds the target's velocity over the ground, its speed and course, to the state. Only then are
    other objects tracked too."""
    use_directions: bool = True
    """False: a standing target is placed by range and Doppler alone, as in a calibration flight."""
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
    cruise_noise_m_s2: float | None = Field(default=None, gt=0, le=100)
    """The same between manoeuvres. With it, the filter weighs a cruising mode against a manoeuvring one, and
    `acceleration_noise_m_s2` is that of the second. Absent: one mode."""
    stop_s: float | None = Field(default=None, ge=1, le=1e4)
    """How long the target's stops last, on average. With it and `cruise_noise_m_s2`, a third mode has the
    target stand still, so that the Doppler shows the errors of direction. Absent: no such mode."""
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
    tolerances: Tolerances = Tolerances()

    @model_validator(mode="after")
    def _check_standing(self) -> Self:
        if not self.use_directions and (self.motion != "known" or any(self.guess_velocity_m_s)):
            raise ValueError(
                "tracker.use_directions = false is for a target that stands: "
                'it needs tracker.motion = "known" and tracker.guess_velocity_m_s = [0, 0, 0]'
            )
        return self
