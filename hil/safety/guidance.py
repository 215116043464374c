"""What the supervisor checks before it flies, and the command that it flies."""

from dataclasses import replace

from firmware_bridge.autopilot.parameters import Agility
from firmware_bridge.autopilot.status import HEARTBEAT_TIMEOUT_S
from hil.geometry.area import Wall, nearest_wall, walls_around
from hil.planning.limits import WIDEST_SITE_M, Limits, site_polygons
from hil.planning.plan import IN_DOUBT
from hil.safety import smoothing
from hil.safety.boundaries import (
    AGILITY_SHARE,
    Boundaries,
    Stopping,
    passing_walls,
    stand_off_walls,
    stopping_of,
)
from hil.safety.records import ADVISED_RUN_ON_S, Autopilot, Inputs, PlannedTwist, Pose, Target, sane
from hil.safety.settings import SafetySettings
from hil.safety.slew import Command, Slew, clip, shorten

PLANNER_FAILED = "the planner has failed"
_HEIGHT_GAIN_HZ = 0.5
_BAND_MARGIN_M = 0.5
_CREEP_M_S = 0.2  # without it, the feed-forward would jump whenever a hover's velocity passes through zero
_CLOCK_SLACK_S = 0.05  # by which a stamp may lie in the future


class Guidance:
    """It has no state: each answer follows from its arguments."""

    def __init__(
        self,
        limits: Limits,
        settings: SafetySettings,
        epoch_s: float,
        lever_arm_m: complex,
        search_s: float = 0.0,
    ) -> None:
        """`search_s` is how long it may fly with no track."""
        self.settings, self.epoch_s, self._search_s = settings, epoch_s, search_s
        self._limits = limits
        self._slew = Slew(limits, epoch_s, lever_arm_m)

    @property
    def deceleration_m_s2(self) -> float:
        """With which it brakes, if the autopilot can follow."""
        return self._slew.deceleration_m_s2

    def stopping(self, run_on_s: float, agility: Agility) -> Stopping:
        return stopping_of(self.settings, self.deceleration_m_s2, run_on_s, agility)

    def fresh_pose(self, inputs: Inputs) -> Pose | None:
        pose = inputs.pose
        return pose if pose and _fresh(pose, inputs.now_s, self.settings.pose_timeout_s) else None

    def link_fault(self, autopilot: Autopilot, now_s: float) -> str:
        answering = now_s - autopilot.contact_s <= self.settings.link_timeout_s
        beating = now_s - autopilot.heartbeat_s <= HEARTBEAT_TIMEOUT_S
        return "" if answering and beating else "the autopilot does not answer"

    def vehicle_fault(self, autopilot: Autopilot, pose: Pose | None, now_s: float) -> str:
        """Why the vehicle must not be moved, whatever the radar says."""
        return next(filter(None, self.vehicle_faults(autopilot, pose, now_s).values()), "")

    def vehicle_faults(self, autopilot: Autopilot, pose: Pose | None, now_s: float) -> dict[str, str]:
        """What is wrong with each subject, or nothing. The gravest comes first."""
        low_m, high_m = self.settings.min_height_m, self.settings.max_height_m
        grounded = "the vehicle is not in flight" if autopilot.armed else "the vehicle is not armed"
        slow = "the poses are too slow (safety.min_pose_rate_hz)"
        unplaced = "the site cannot be placed: the autopilot has no origin yet"
        outside = f"the height is outside {low_m:g} to {high_m:g} m (safety.min_height_m, max_height_m)"
        return {
            "link": self.link_fault(autopilot, now_s),
            "health": autopilot.fault,
            "flight": "" if autopilot.armed and autopilot.airborne else grounded,
            "pose": slow * (pose.rate_share < 1) if pose else "the pose is stale",
            "origin": unplaced if self._limits.geographic and autopilot.origin is None else "",
            "height": outside if pose and not low_m <= pose.height_m <= high_m else "",
        }

    def site_fault(self, autopilot: Autopilot, pose: Pose | None) -> str:
        walls = self._site_walls(autopilot, pose, 0j) if pose else []
        worst = nearest_wall(walls)
        if worst is None or worst.clearance_m >= 0:
            return ""
        if worst.clearance_m < -WIDEST_SITE_M:
            return "the fence is far from here: is it this site's, with the latitude first?"
        return (
            "the vehicle is outside the fence"
            if worst.name == "fence"
            else f"the vehicle is in a {worst.name}"
        )

    def task(self, inputs: Inputs, searched_s: float = 0.0) -> tuple[PlannedTwist, Target] | str:
        """The plan and the track to fly by, or why there are none."""
        request, target = inputs.request, inputs.target
        timeout_s = self.settings.plan_timeout_epochs * self.epoch_s
        searching = bool(self._search_s and request and (request.searching or request.failed))
        if target is not None and target.doubted:
            return IN_DOUBT
        if target is None or not (target.confirmed or searching):
            return "there is no confirmed track"
        if not target.confirmed and searched_s >= self._search_s:
            return f"the search has found nothing in {self._search_s:g} s (planner.search_s)"
        if not all(_fresh(each, inputs.now_s, timeout_s) for each in (target, *inputs.others)):
            return "the track is stale"
        if request is not None and request.failed:
            return PLANNER_FAILED
        if request is not None and not (request.valid and sane(request)):
            return "the plan is not valid"
        if request is None or not _fresh(request, inputs.now_s, timeout_s):
            return "the plan is stale"
        return request, target

    def level_to_hold_m(self, pose: Pose) -> float:
        """The present level, moved clear of the band's edges."""
        low_m, high_m = (
            self.settings.min_height_m + _BAND_MARGIN_M,
            self.settings.max_height_m - _BAND_MARGIN_M,
        )
        return pose.up_m + min(max(pose.height_m, low_m), high_m) - pose.height_m

    def brake(
        self, last: Command, pose: Pose | None, level_m: float | None, inputs: Inputs, dt_s: float
    ) -> Command:
        command = self._slew.step(last, self._rest(last, pose, level_m), dt_s)
        return _never_reversing(command, command.acceleration_m_s2, self._stopping(inputs).run_on_s)

    def follow(
        self,
        last: Command,
        pose: Pose,
        task: tuple[PlannedTwist, Target],
        level_m: float | None,
        inputs: Inputs,
        dt_s: float,
    ) -> tuple[Command, str]:
        """The next command, and the name of a wall that holds it back."""
        (request, target), stopping = task, self._stopping(inputs)
        boundaries = self._boundaries(pose, target, inputs, stopping)
        wanted_m_s = shorten(request.velocity_m_s, self._limits.speed_m_s)
        lag_s = smoothing.lag_s(last, self.settings.jerk_m_s3)
        goal_m_s, wall = boundaries.steer(wanted_m_s, lag_s, last.velocity_m_s)
        trend_m_s2 = smoothing.smooth_acceleration_m_s2(
            last, goal_m_s, self.settings.jerk_m_s3, stopping.deceleration_m_s2, dt_s, request.holds_course
        )
        # Calm gives way to safety: first to a sharp turn, and then to the brake.
        steered_m_s, near_wall = boundaries.steer_sharply(last.velocity_m_s + trend_m_s2 * dt_s)
        # A command that ran ahead of a sluggish vehicle would say nothing of where that is going.
        able_m_s = AGILITY_SHARE * _agility(inputs).acceleration_m_s2 * dt_s
        steered_m_s = last.velocity_m_s + shorten(steered_m_s - last.velocity_m_s, able_m_s)
        yaw_rate = clip(request.yaw_rate_rad_s, self._limits.yaw_rate_rad_s)
        rest = replace(self._rest(last, pose, level_m), yaw_rate_rad_s=yaw_rate)
        command = self._slew.step(last, replace(rest, velocity_m_s=steered_m_s), dt_s)
        if blocking := boundaries.in_the_way(command.velocity_m_s, pose.velocity_m_s):
            command = self._slew.step(last, rest, dt_s)
        else:
            command = replace(command, trend_m_s2=trend_m_s2)
        command = _never_reversing(
            command, boundaries.feed_forward_m_s2(command), stopping.run_on_s, _CREEP_M_S
        )
        return command, blocking or near_wall or wall

    def _stopping(self, inputs: Inputs) -> Stopping:
        run_on_s = inputs.autopilot.run_on_s if inputs.autopilot else ADVISED_RUN_ON_S
        return self.stopping(run_on_s, _agility(inputs))

    def _boundaries(self, pose: Pose, target: Target, inputs: Inputs, stopping: Stopping) -> Boundaries:
        travel_m = pose.velocity_m_s * (inputs.now_s - pose.time_s)
        walls = []
        for each in (target, *inputs.others):
            place_m = each.position_m + each.velocity_m_s * (inputs.now_s - each.time_s)
            around = stand_off_walls if each is target else passing_walls
            stand_off_m = self._limits.stand_off_m * each.confirmed
            walls += around(stand_off_m, place_m - pose.position_m - travel_m, each.velocity_m_s)
        walls.sort(key=lambda wall: -wall.clearance_m)  # the later ones win
        walls += self._site_walls(inputs.autopilot, pose, travel_m)
        return Boundaries(walls, stopping, self.settings.margin_m, self._limits.speed_m_s)

    def _site_walls(self, autopilot: Autopilot | None, pose: Pose, travel_m: complex) -> list[Wall]:
        site = site_polygons(self._limits, autopilot.origin if autopilot else None)
        positions_m = dict.fromkeys((pose.position_m, pose.reported_m))
        return [wall for position_m in positions_m for wall in walls_around(site, position_m + travel_m)]

    def _rest(self, last: Command, pose: Pose | None, level_m: float | None) -> Command:
        if pose is None:
            return Command(last.heading_rad)
        climb_m_s = 0.0 if level_m is None else _HEIGHT_GAIN_HZ * (level_m - pose.up_m)
        return Command(pose.heading_rad, climb_m_s=climb_m_s)


def _never_reversing(
    command: Command, feed_forward_m_s2: complex, run_on_s: float, creep_m_s: float = 0.0
) -> Command:
    """An autopilot that is left with a slowing setpoint must come to rest, and not set off backwards.

    It may end up creeping backwards at `creep_m_s`.
    """
    speed_m_s = abs(command.velocity_m_s)
    if speed_m_s == 0:
        return replace(command, feed_forward_m_s2=0j)
    lost_m_s = -(feed_forward_m_s2 * command.velocity_m_s.conjugate()).real / speed_m_s * run_on_s
    spare_m_s = speed_m_s + creep_m_s
    return replace(command, feed_forward_m_s2=feed_forward_m_s2 * (spare_m_s / max(lost_m_s, spare_m_s)))


def _agility(inputs: Inputs) -> Agility:
    return inputs.autopilot.agility if inputs.autopilot else Agility()


def _fresh(record: Pose | PlannedTwist | Target, now_s: float, timeout_s: float) -> bool:
    return sane(record) and -_CLOCK_SLACK_S <= now_s - record.time_s <= timeout_s
