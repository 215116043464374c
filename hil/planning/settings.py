"""The [planner] section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.settings import NO_OPTIONS, Options, Section

PlannerKind = Literal[
    "lookahead", "qcqp", "sdr", "parallel", "diagonal", "pursuit", "orbit", "hold", "calibration", "custom"
]


class PlannerSettings(Section):
    """How the next twist is chosen."""

    kind: PlannerKind = "lookahead"
    """The planner. `sdr` and `qcqp` solve the paper's one-epoch problem. `calibration` flies the pattern of
    `hil calibrate --in-flight`."""
    horizon_s: float = Field(default=8.0, ge=1, le=60)
    """How far `lookahead` looks."""
    also_follow_hz: tuple[float, ...] = Field(default=(), max_length=7)
    """Tags of `receiver.other_tags_hz` that `lookahead` follows beside the target, by their joint bound."""
    search: bool = False
    """With no track, fly inside the fence to where the target is most likely. False: brake."""
    search_s: float = Field(default=180.0, gt=0, le=3600)
    """After searching for this long, the vehicle gives up and holds."""
    search_angle_rad: float = Field(default=0.75, ge=0.1, le=1.3)
    """How far from straight down a search counts on hearing the target."""
    least_rate_bit_s: float = Field(default=0.0, ge=0, le=1e9)
    """Every planner stays near enough to the ground user for the coded link to carry this. 0: no limit."""
    clutter_aware: bool = True
    """`lookahead` allows for the ground while the receiver has to suppress it. False: for noise alone."""
    go_round: bool = False
    """`lookahead` may also go round the target, and fly abeam or ahead of it, where the stand-off lets it
    come nearer than astern. It needs a strong echo: from abeam, only angles show that the target brakes."""
    array_gain_dbi: float | None = Field(default=None, ge=-20, le=30)
    """The gain of the array's elements, from which `lookahead` takes their pattern. Absent: 6, a patch, or 0
    with the `ideal` front end."""
    tag_gain_dbi: float | None = Field(default=None, ge=-20, le=30)
    """The same for the tag, which looks up. Absent: 6 with a tag, and otherwise 0."""
    vehicle_lag_s: float = Field(default=0.7, ge=0, le=5)
    """Time by which the vehicle's velocity trails the command."""
    drag_hz: float = Field(default=0.0, ge=0, le=2)
    """The vehicle's drag: its deceleration for each m/s of airspeed, 0.2 to 0.5 for a quadcopter. `lookahead`
    then allows for how its lean, in the wind too, turns the array's beam. 0: it is taken as level."""
    randomisations: int = Field(default=200, ge=1, le=100_000)
    """Gaussian samples that `sdr` draws from the relaxed solution."""
    cruise_speed_m_s: float = Field(default=4.0, ge=0, le=30)
    """Speed of `parallel` (straight ahead) and `diagonal` (45° to the right)."""
    pursuit_offset_m: float = Field(default=10.0, ge=0, le=1e4)
    """How far beside the target `pursuit` flies, and the radius of `orbit`."""
    pursuit_gain_hz: float = Field(default=0.25, gt=0, le=4)
    """Speed that either adds for each metre that it is off."""
    orbit_speed_m_s: float = Field(default=2.0, ge=-30, le=30)
    """How fast `orbit` goes round the target, anticlockwise."""
    custom_file: str | None = None
    """For `custom`: a Python file that defines `plan(situation)`."""
    custom_options: Options = NO_OPTIONS
    """Any values that this file wants to read. `--set` and `--sweep` can change them."""

    @model_validator(mode="after")
    def _check_custom(self) -> Self:
        if self.kind == "custom" and not self.custom_file:
            raise ValueError(
                'planner.kind = "custom" needs planner.custom_file, a Python file that defines plan()'
            )
        if self.also_follow_hz and self.kind not in ("lookahead", "custom"):
            raise ValueError(
                f'planner.kind = "{self.kind}" follows one target: with planner.also_follow_hz, '
                "allowed are lookahead and custom"
            )
        return self
