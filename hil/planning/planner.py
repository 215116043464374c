"""From a track to a twist that meets every limit, whatever the strategy asks for or does."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState, heading_rate_rad_s
from hil.geometry import frames
from hil.geometry.area import Polygon, walls_around
from hil.planning import baselines, calibration_pattern, lookahead, qcqp, search
from hil.planning.discs import Disc
from hil.planning.feasible import feasible_set, twist_of
from hil.planning.keep_out import KeepOut
from hil.planning.lean import follow_lean
from hil.planning.limits import site_polygons
from hil.planning.link_range import LinkRange
from hil.planning.plan import IN_DOUBT, NO_TRACK, Plan
from hil.planning.situation import Decision, Rules, Situation, Strategy
from hil.tracking.track import Track

__all__ = ["Planner"]

# The frame of the twists follows the measured heading this slowly, but is never further from it than this.
_HEADING_LAG_S, _HEADING_SLACK_RAD = 3.0, 0.2
_STRATEGIES: dict[str, Strategy] = {
    "lookahead": lookahead.plan,
    "qcqp": qcqp.plan,
    "parallel": baselines.parallel,
    "diagonal": baselines.diagonal,
    "pursuit": baselines.pursuit,
    "orbit": baselines.orbit,
    "hold": baselines.hold,
    "calibration": calibration_pattern.plan,
}


def built_in_strategy(kind: str) -> Strategy:
    if kind == "sdr":
        from hil.planning.sdr import Relaxation  # cvxpy takes a second to import

        return Relaxation().plan
    return _STRATEGIES[kind]


class Planner:
    """Holds only settings. Its state is the `Plan` that `step` takes and returns."""

    def __init__(self, strategy: Strategy, rules: Rules, seed: int = 0) -> None:
        self._strategy, self._rules, self._seed = strategy, rules, seed

    def situation(self, previous: Plan | None, track: Track, epoch: int) -> Situation:
        """Without `previous`, the limits start from what the vehicle is doing."""
        rules, vehicle = self._rules, track.vehicle
        turn_rad_s = heading_rate_rad_s(vehicle) if previous is None else -float(previous.twist[5])
        heading_rad = _heading_ahead(previous, vehicle, turn_rad_s, rules.epoch_s)
        if site := site_polygons(rules.limits, vehicle.origin):
            rules = replace(
                rules, keep_out=rules.keep_out.around(complex(*vehicle.T_world_body[:2, 3]), site)
            )
        if rules.keep_out.stand_off_m:
            deviation_m = math.sqrt(max(track.estimate.covariance[:2, :2].trace() / 2, 0.0))
            others = tuple(other.level_motion for other in track.confirmed_others)
            keep_out = replace(rules.keep_out, others=others).unsure_by(deviation_m * track.confirmed)
            rules = replace(rules, keep_out=keep_out)
        if rules.link:
            rules = replace(rules, keep_out=_within_link(rules.keep_out, rules.link, track, site))
        if previous is None:
            level = frames.R_world_level(heading_rad) @ vehicle.velocity_world_m_s
            velocity = Disc(0j, rules.limits.speed_m_s).nearest(complex(*level[:2]))
            yaw_rate = np.clip(-turn_rad_s, -rules.limits.yaw_rate_rad_s, rules.limits.yaw_rate_rad_s)
            previous = Plan(twist_of(np.array([velocity.real, velocity.imag, yaw_rate])), heading_rad)
        feasible = feasible_set(previous, heading_rad, rules.limits, rules.antennas.T_body_array[:3, 3])
        lean = follow_lean(previous.lean, vehicle, rules.settings.drag_hz)
        return Situation(track, heading_rad, feasible, rules, (self._seed, epoch), previous.memory, lean)

    def step(self, previous: Plan | None, track: Track, epoch: int) -> Plan:
        """This epoch's plan, after the last one. It brakes if planning fails, or the track cannot be trusted.

        With `planner.search`, it searches while there is no track.
        """
        situation = self.situation(previous, track, epoch)
        reason = IN_DOUBT if track.identity.doubt else NO_TRACK
        placed = track.vehicle.origin is not None or not self._rules.limits.geographic
        if track.trusted or (self._rules.settings.search and reason == NO_TRACK and placed):
            try:
                coverage = None
                if track.trusted:
                    wanted = self._strategy(situation)
                else:
                    wanted, coverage = search.plan(situation, previous.coverage if previous else None)
                decision = wanted if isinstance(wanted, Decision) else Decision(wanted)
                twist = twist_of(_constrained(decision.control, situation))
                memory = None if decision.memory is None else np.array(decision.memory, float, ndmin=1)
                heading_rad, lean = situation.heading_rad, situation.lean
                given_up = bool(
                    self._rules.link and track.trusted and not situation.rules.keep_out.link_range
                )
                return Plan(twist, heading_rad, "", memory, decision.holds_course, lean, coverage, given_up)
            # A user's planner can fail in any way, and the answer is always to brake.
            except (Exception, SystemExit) as error:
                reason = f"the planner failed: {type(error).__name__}: {error}"
        return Plan(
            twist_of(situation.feasible.braking()), situation.heading_rad, reason, lean=situation.lean
        )


def _within_link(keep_out: KeepOut, link: LinkRange, track: Track, site: Sequence[Polygon]) -> KeepOut:
    """A rate that can be had nowhere on the site is no reason to leave the target."""
    if link.user_m is None and not track.confirmed:
        return keep_out
    user_m = track.position_world_m if link.user_m is None else link.user_m
    disc = Disc(complex(*user_m[:2]), link.radius_m(track.vehicle.T_world_body[2, 3] - user_m[2]))
    outside_m = max((-wall.clearance_m for wall in walls_around(site, disc.centre)), default=0.0)
    if disc.radius <= max(outside_m, keep_out.nearest_m * (link.user_m is None)):
        return keep_out
    velocity_m_s = complex(*track.steady_velocity_world_m_s[:2]) * (link.user_m is None)
    return replace(keep_out, link_range=disc, user_velocity_m_s=velocity_m_s)


def _heading_ahead(previous: Plan | None, vehicle: VehicleState, turn_rad_s: float, epoch_s: float) -> float:
    """The heading at the next epoch, by the turn that was commanded rather than the one that is measured.

    A vehicle yaws a little as it tilts. In a frame that followed this, a steady twist would swing from side
    to side, which tilts the vehicle more.
    """
    measured_rad = frames.heading_of(vehicle.T_world_body)
    offset_rad = 0.0 if previous is None else frames.wrap_angle(previous.heading_rad - measured_rad)
    offset_rad = min(max(offset_rad, -_HEADING_SLACK_RAD), _HEADING_SLACK_RAD) * math.exp(
        -epoch_s / _HEADING_LAG_S
    )
    return frames.wrap_angle(measured_rad + offset_rad + turn_rad_s * epoch_s)


def _constrained(wanted: Real, situation: Situation) -> Real:
    control = np.asarray(wanted, dtype=float)
    if control.shape != (3,) or not np.all(np.abs(control) < 1e6):
        raise ValueError(f"it must give three finite numbers, [forward, right, yaw rate], not {wanted!r}")
    velocity = situation.rules.keep_out.allowed(
        situation.velocity_world_m_s(control),
        situation.vehicle_position_m,
        situation.target_position_m if situation.track.confirmed else None,
        situation.target_velocity_m_s,
    )
    return situation.feasible.nearest(situation.control(velocity, control[2]))
