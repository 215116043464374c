"""The planner's output, which is also all of its state."""

from dataclasses import dataclass

from firmware_bridge.arrays import Real
from hil.planning.coverage import Coverage
from hil.planning.lean import Lean

__all__ = ["Plan"]

NO_TRACK = "no confirmed track"
IN_DOUBT = "the track may be a stranger's"


@dataclass(frozen=True)
class Plan:
    """One epoch's twist."""

    twist: Real  # (6,): [ν, ω] in the level frame. Only forward, right and yaw rate are ever non-zero
    heading_rad: float  # of that frame when the twist was planned
    braking_reason: str = ""  # why this twist brakes instead of following the planner
    memory: Real | None = None  # what the strategy wants to know again at the next epoch
    holds_course: bool = False  # as in `Decision`
    lean: Lean | None = None
    coverage: Coverage | None = None  # while it searches: where the target has been looked for
    rate_out_of_reach: bool = False  # `planner.least_rate_bit_s` can be had nowhere on the site

    @property
    def failed(self) -> bool:
        """Whether it brakes although there was a track to plan from."""
        return self.braking_reason not in ("", NO_TRACK, IN_DOUBT)
