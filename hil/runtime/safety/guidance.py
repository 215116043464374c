"""What the supervisor checks before it flies, and the command that it flies."""

from dataclasses import replace

from firmware_bridge.autopilot.status import HEARTBEAT_TIMEOUT_S
from hil.planning.settings import Limits
from hil.runtime.safety.boundaries import Boundaries
from hil.runtime.safety.records import ADVISED_RUN_ON_S, Autopilot, Inputs, Pose, Request, Target, sane
from hil.runtime.safety.settings import SafetySettings
from hil.runtime.safety.slew import Command, Slew, clip, shorten, to_level

_HEIGHT_GAIN_HZ = 0.5
_BAND_MARGIN_M = 0.5
_CLOCK_SLACK_S = 0.05  # by which a stamp may lie in the future


class Guidance:
    """It has no state: each answer follows from its arguments."""

    def __init__(
        self, limits: Limits, settings: SafetySettings, epoch_s: float, lever_arm_m: complex
    ) -> None:
        self.settings, self.epoch_s = settings, epoch_s
        self._limits = limits
        self._slew = Slew(limits, epoch_s, lever_arm_m)
        self._boundaries = Boundaries(limits, settings, self._slew.deceleration_m_s2)

    def fresh_pose(self, inputs: Inputs) -> Pose | None:
        pose = inputs.pose
        return pose if pose and _fresh(pose, inputs.now_s, self.settings.pose_timeout_s) else None

    def link_fault(self, autopilot: Autopilot, now_s: float) -> str:
        answering = now_s - autopilot.contact_s <= self.settings.link_timeout_s
        beating = now_s - autopilot.heartbeat_s <= HEARTBEAT_TIMEOUT_S
        return "" if answering and beating else "the autopilot does not answer"

    def vehicle_fault(self, autopilot: Autopilot, pose: Pose | None, now_s: float) -> str:
        """Why the vehicle must not be moved, whatever the radar says."""
        if fault := self.link_fault(autopilot, now_s) or autopilot.fault:
            return fault
        if not (autopilot.armed and autopilot.airborne):
            return "the vehicle is not in flight" if autopilot.armed else "the vehicle is not armed"
        if pose is None:
            return "the pose is stale"
        low_m, high_m = self.settings.min_height_m, self.settings.max_height_m
        if not low_m <= pose.height_m <= high_m:
            return f"the height is outside {low_m:g} to {high_m:g} m (safety.min_height_m, max_height_m)"
        return ""

    def fence_fault(self, pose: Pose | None) -> str:
        walls = self._boundaries.fence(pose.position_m, pose.reported_m) if pose else []
        return "the vehicle is outside the fence" if any(wall.clearance_m < 0 for wall in walls) else ""

    def task(self, inputs: Inputs) -> tuple[Request, Target] | str:
        """The plan and the track to fly by, or why there are none."""
        request, target = inputs.request, inputs.target
        timeout_s = self.settings.plan_timeout_epochs * self.epoch_s
        if target is None or not target.confirmed:
            return "there is no confirmed track"
        if not _fresh(target, inputs.now_s, timeout_s):
            return "the track is stale"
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
        return _never_reversing(command, command.acceleration_m_s2, _run_on_s(inputs))

    def follow(
        self,
        last: Command,
        pose: Pose,
        task: tuple[Request, Target],
        level_m: float | None,
        inputs: Inputs,
        dt_s: float,
    ) -> tuple[Command, str]:
        """The next command, and the name of a wall that holds it back."""
        (request, target), now_s, run_on_s = task, inputs.now_s, _run_on_s(inputs)
        # Arriving as the next plan does keeps the acceleration, and so the tilt, even.
        left_s = max(request.time_s + self.epoch_s - now_s, 0.0)
        heading_rad = pose.heading_rad - last.yaw_rate_rad_s * left_s
        wanted_m_s = to_level(shorten(request.velocity_m_s, self._limits.speed_m_s), heading_rad)
        wanted_m_s = last.velocity_m_s + dt_s / max(left_s + dt_s, 1e-9) * (wanted_m_s - last.velocity_m_s)

        ahead_s = now_s - pose.time_s
        travel_m = pose.velocity_m_s * ahead_s
        target_m = target.position_m + target.velocity_m_s * (now_s - target.time_s)
        walls = [
            *self._boundaries.stand_off(target_m - pose.position_m - travel_m, target.velocity_m_s),
            *self._boundaries.fence(pose.position_m + travel_m, pose.reported_m + travel_m),
        ]
        steered_m_s, wall = self._boundaries.steer(wanted_m_s, walls, run_on_s)
        yaw_rate = clip(request.yaw_rate_rad_s, self._limits.yaw_rate_rad_s)
        rest = replace(self._rest(last, pose, level_m), yaw_rate_rad_s=yaw_rate)
        command = self._slew.step(last, replace(rest, velocity_m_s=steered_m_s), dt_s)
        if blocking := self._boundaries.in_the_way(command.velocity_m_s, pose.velocity_m_s, walls, run_on_s):
            command, wall = self._slew.step(last, rest, dt_s), blocking
        feed_forward_m_s2 = self._boundaries.feed_forward_m_s2(command, walls, run_on_s)
        return _never_reversing(command, feed_forward_m_s2, run_on_s), wall

    def _rest(self, last: Command, pose: Pose | None, level_m: float | None) -> Command:
        if pose is None:
            return Command(last.heading_rad)
        climb_m_s = 0.0 if level_m is None else _HEIGHT_GAIN_HZ * (level_m - pose.up_m)
        return Command(pose.heading_rad, climb_m_s=climb_m_s)


def _never_reversing(command: Command, feed_forward_m_s2: complex, run_on_s: float) -> Command:
    """An autopilot that is left with a slowing setpoint must come to rest, and not set off backwards."""
    speed_m_s = abs(command.velocity_m_s)
    if speed_m_s == 0:
        return replace(command, acceleration_m_s2=0j)
    lost_m_s = -(feed_forward_m_s2 * command.velocity_m_s.conjugate()).real / speed_m_s * run_on_s
    return replace(command, acceleration_m_s2=feed_forward_m_s2 * (speed_m_s / max(lost_m_s, speed_m_s)))


def _run_on_s(inputs: Inputs) -> float:
    return inputs.autopilot.run_on_s if inputs.autopilot else ADVISED_RUN_ON_S


def _fresh(record: Pose | Request | Target, now_s: float, timeout_s: float) -> bool:
    return sane(record) and -_CLOCK_SLACK_S <= now_s - record.time_s <= timeout_s
