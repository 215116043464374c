"""The [safety] section."""

from typing import Self

from pydantic import Field, model_validator

from firmware_bridge.settings import Section


class SafetySettings(Section):
    """The safety supervisor. It also enforces [limits]."""

    setpoint_rate_hz: float = Field(default=20.0, ge=5, le=50)
    """Setpoints sent each second."""
    min_height_m: float = Field(default=3.0, ge=0, le=1e4)
    """The lowest height above the take-off point at which the testbed flies the vehicle. A real array
    that looks down tracks nothing from lower than this."""
    max_height_m: float = Field(default=500.0, gt=0, le=1e5)
    """The highest. Set it to the legal ceiling of your site."""
    plan_timeout_epochs: float = Field(default=2.2, ge=1.2, le=10)
    """The vehicle brakes when no plan or no track has come for this long, or its burst is an epoch older."""
    pose_timeout_s: float = Field(default=0.3, ge=0.05, le=2)
    """It brakes when the latest pose is older than this."""
    link_timeout_s: float = Field(default=0.4, ge=0.2, le=5)
    """It brakes when the autopilot has not answered for this long."""
    hold_after_s: float = Field(default=5.0, ge=0, le=600)
    """After braking for this long it asks for BRAKE or Hold, and flies again only after a new hand-over."""
    reaction_s: float = Field(default=1.25, ge=0.1, le=10)
    """Time at full speed that a stopping distance allows for: a timeout, and the vehicle's lag.
    What the autopilot's own timeout has over 0.5 s is added."""
    margin_m: float = Field(default=1.0, ge=0, le=1e3)
    """Distance kept inside the fence, and outside the keep-out zones and the stand-off."""
    jerk_m_s3: float = Field(default=1.5, ge=0.2, le=100)
    """How fast the acceleration may change while the planner is followed. 1 m/s³ tilts the vehicle at 6°/s.
    Braking is not held to it."""
    max_tilt_rate_rad_s: float = Field(default=0.6, gt=0, le=10)
    """Above this rms rate of roll and pitch, over about 2 s, the vehicle counts as oscillating."""
    min_pose_rate_hz: float = Field(default=20.0, ge=1, le=200)
    """It flies only while poses come this often, or at 70 % of `autopilot.pose_rate_hz` if that is less."""
    recover_s: float = Field(default=1.0, ge=0, le=60)
    """After a fault of the vehicle or its link, it waits this long before it is ready or flies again."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.max_height_m < self.min_height_m + 1:
            raise ValueError(
                f"safety.max_height_m = {self.max_height_m:g}: allowed is 1 m or more "
                f"above safety.min_height_m, which is {self.min_height_m:g}"
            )
        return self
