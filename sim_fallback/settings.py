"""The [target] section: the truth that only the emulators and the scoring know."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.settings import Deviation3, Point2, Point3, Section

Seconds = Annotated[float, Field(ge=0, le=1e7)]
Speed = Annotated[float, Field(ge=-100, le=100)]


class MoverSettings(Section):
    """An object that moves and reflects."""

    table: ClassVar[str] = "channel.movers"

    position_m: Point3 = (200.0, 150.0, 0.0)
    """Where it starts: east, north, and up from the ground."""
    heading_rad: float = Field(default=0.0, ge=-2 * math.pi, le=2 * math.pi)
    """The direction of its x axis, anticlockwise from east."""
    velocity_m_s: tuple[Speed, Speed, Speed] = (-4.0, 0.0, 0.0)
    """Its cruising velocity in its own frame, whose z is up."""
    position_noise_m: Deviation3 = (0.05, 0.05, 0.01)
    """Standard deviation of its random step in each 0.25 s, in its own frame."""
    rotation_noise_rad: Deviation3 = (0.001, 0.001, 0.005)
    """Standard deviation of its random turn in each 0.25 s, about its own axes."""
    turn_rate_rad_s: float = Field(default=0.0, ge=-3, le=3)
    """A steady turn, anticlockwise from above."""
    waypoints_m: tuple[Point2, ...] = ()
    """Places, as [east, north], that it steers for in turn. It then keeps its height and stays level."""
    loop_waypoints: bool = True
    """After the last waypoint it steers for the first. False, or with only one: it stops there."""
    max_turn_rate_rad_s: float = Field(default=0.5, ge=0.01, le=3)
    """How fast it turns toward a waypoint. It slows down for one that it would otherwise circle."""
    go_s: float = Field(default=10.0, ge=0.25, le=1e7)
    """Time from setting off to braking for the next stop."""
    stop_s: Seconds = 0.0
    """Time from braking to setting off again. 0: it never stops."""
    acceleration_m_s2: float = Field(default=2.0, ge=0.01, le=100)
    """How hard it brakes and sets off."""
    model: Literal["point", "vehicle", "person"] = "point"
    """What reflects. `vehicle` and `person` are those of 3GPP TR 38.901, with their own cross-section and
    fading in place of `rcs_m2` and `rcs_fluctuation`. `position_m` is then their centre: 0.8 and 0.9 m up."""
    rcs_m2: float = Field(default=0.5, gt=0, le=1e4)
    """Mean radar cross-section."""
    rcs_fluctuation: float = Field(default=0.0, ge=0, le=1)
    """The share of the echo's power that fades: 0 is steady, 0.29 is close to Swerling 3, 1 is Swerling 1."""
    rcs_correlation_s: float = Field(default=0.5, ge=0.01, le=1e4)
    """The lag at which the fading's correlation has fallen to 1/e."""
    tag_offset_hz: float = Field(default=0.0, ge=0, le=100e3)
    """The nominal switching rate of the reflector that it carries. 0: no tag."""
    tag_rcs_m2: float | None = Field(default=None, gt=0, le=1e4)
    """The tag's cross-section before switching and loss. Absent: `rcs_m2`. The body reflects as well."""
    tag_gain_dbi: float | None = Field(default=None, ge=-10, le=30)
    """In place of `tag_rcs_m2`: the tag is an antenna of this gain that looks up, with a cosine-power pattern
    and a cross-section of G(θ)² λ² / 4π. A patch has 6. Absent: it reflects alike in all directions."""
    tag_keying: Literal["phase", "on-off"] = "phase"
    """Each first sideband is 3.9 dB below the tag's cross-section with `phase`, and 9.9 dB with `on-off`."""
    tag_loss_db: float = Field(default=2.0, ge=0, le=60)
    """Loss in the tag's switch and feed, in and out together (assumed)."""
    tag_clock_error_ppm: float = Field(default=2000.0, ge=-1e5, le=1e5)
    """How much faster than nominal the tag switches. The default suits an RC oscillator (assumed)."""

    @model_validator(mode="after")
    def _check_tag(self) -> Self:
        if self.tag_gain_dbi is not None and self.tag_rcs_m2 is not None:
            raise ValueError(
                f"{self.table}.tag_rcs_m2 = {self.tag_rcs_m2:g}: {self.table}.tag_gain_dbi already sets "
                "the tag's cross-section, so allowed is only one of the two"
            )
        return self

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        if self.waypoints_m and self.turn_rate_rad_s:
            raise ValueError(
                f"{self.table}.turn_rate_rad_s = {self.turn_rate_rad_s:g}: with waypoints_m, allowed is 0"
            )
        if self.waypoints_m and (self.velocity_m_s[2] or not any(self.velocity_m_s)):
            raise ValueError(
                f"{self.table}.velocity_m_s = {list(self.velocity_m_s)}: with waypoints_m, "
                "allowed is a level velocity that is not zero"
            )
        return self


class TargetSettings(MoverSettings):
    """The emulated ground user."""

    table: ClassVar[str] = "target"

    present: bool = True
    """False: it gives no echo and hears nothing, as for a background measurement."""
    blockages_s: tuple[tuple[Seconds, Seconds], ...] = ()
    """Times, as [start, end], in which something stands between it and the sensor."""
    blockage_loss_db: float = Field(default=30.0, ge=0, le=200)
    """What a blockage takes each way. The echo loses twice as much."""

    @model_validator(mode="after")
    def _check_blockages(self) -> Self:
        for start_s, end_s in self.blockages_s:
            if end_s <= start_s:
                raise ValueError(
                    f"target.blockages_s has [{start_s:g}, {end_s:g}]: allowed is an end after the start"
                )
        return self
