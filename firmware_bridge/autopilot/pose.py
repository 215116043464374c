"""Joins the autopilot's attitude and position streams into states, with its estimator's jumps taken out."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot import quaternion as quat
from firmware_bridge.autopilot.quaternion import Quaternion, Vector
from firmware_bridge.autopilot.wire import Packet
from firmware_bridge.motion import VehicleState

_PAIR_WITHIN_S = 0.15
_REBOOT_S = 2.0  # a stamp this far back is no late packet
_LEARNING_SAMPLES, _FIRST_CAUTION = 15, 5.0
_BLIND_AFTER_S = 1.0  # across a longer gap, a jump cannot be told from flight
# The attitude after a reset is the better one, so we return to it, well inside the tracker's rate noise.
_RETURN_TILT_RAD_S, _RETURN_YAW_RAD_S = 4e-4, 2e-3


def state_from_ned(
    time_s: float, position: Vector, velocity: Vector, q: Quaternion, rate: Vector
) -> VehicleState:
    north, east, down = quat.to_rows(q)
    T = [
        (*east, position[1]),
        (*north, position[0]),
        (-down[0], -down[1], -down[2], -position[2]),
        (0, 0, 0, 1),
    ]
    return VehicleState(
        time_s, np.array(T), np.array([velocity[1], velocity[0], -velocity[2]]), np.array(rate)
    )


def _lessen(value: float, amount: float) -> float:
    return math.copysign(max(abs(value) - amount, 0.0), value)


@dataclass(frozen=True)
class _Position:
    boot_s: float
    ned_m: Real
    velocity_m_s: Real


@dataclass(frozen=True)
class _Attitude:
    boot_s: float
    q: Quaternion
    rate_rad_s: Vector


class _JumpTest:
    """Tells a jump from a stream's usual jitter, which it learns."""

    def __init__(self, least: float) -> None:
        self._least, self._usual, self._count = least, 0.0, 0

    def is_jump(self, size: float, slack: float) -> bool:
        """`slack` is what a sharp manoeuvre between the two samples could explain."""
        # Until it has seen enough of the jitter, only a far larger step counts.
        caution = 1 + _FIRST_CAUTION * max(1 - self._count / _LEARNING_SAMPLES, 0)
        limit = caution * max(self._least, 4 * self._usual) + slack
        self._count = min(self._count + 1, 100)
        self._usual += (min(size, limit) - self._usual) / self._count
        return size > limit


class PoseStream:
    """A jump is a step that the reported velocity or rate of turn does not explain."""

    def __init__(self, jump_m: float, jump_rad: float) -> None:
        self.jumps: list[str] = []  # in words, for the owner to take
        self.shift_ned_m: Real = np.zeros(3)  # our position less the autopilot's
        self._turn: Vector = (0.0, 0.0, 0.0)  # from the autopilot's attitude to ours, in NED
        self._position_test, self._attitude_test = _JumpTest(jump_m), _JumpTest(jump_rad)
        self._position: _Position | None = None
        self._attitude: _Attitude | None = None
        self._fresh: set[str] = set()
        # Steps too small to call a jump, kept in case PX4's reset counter tells that they were one.
        self._small_steps_m: deque[Real] = deque(maxlen=10)
        self._small_turns: deque[Vector] = deque(maxlen=10)
        self._resets: int | None = None
        self._reset_until_s = -math.inf

    @property
    def reported_ned_m(self) -> Real | None:
        return self._position.ned_m if self._position else None

    @property
    def reported_heading_rad(self) -> float:
        """Anticlockwise from east, as the autopilot has it."""
        north, east, _ = quat.to_rows(self._attitude.q if self._attitude else quat.IDENTITY)
        return math.atan2(north[0], east[0])

    def rebooted(self, boot_s: float) -> bool:
        return any(last and boot_s < last.boot_s - _REBOOT_S for last in (self._position, self._attitude))

    def add_position(self, packet: Packet) -> None:
        values = (packet.x, packet.y, packet.z, packet.vx, packet.vy, packet.vz)
        last, boot_s = self._position, packet.time_boot_ms / 1e3
        if not math.isfinite(sum(values)) or (last and boot_s <= last.boot_s):
            return
        self._position = new = _Position(boot_s, np.array(values[:3]), np.array(values[3:]))
        self._fresh.add("position")
        if last is None or (dt := boot_s - last.boot_s) > _BLIND_AFTER_S:
            return
        step_m = new.ned_m - last.ned_m - (new.velocity_m_s + last.velocity_m_s) * (dt / 2)
        size_m = math.hypot(*step_m.tolist())
        jumped = self._position_test.is_jump(size_m, 2 * dt * dt)
        if jumped:
            self.jumps.append(f"the position jumped by {size_m:.2f} m")
        if jumped or boot_s <= self._reset_until_s:
            self.shift_ned_m = self.shift_ned_m - step_m
        else:
            self._small_steps_m.append(step_m)

    def add_attitude(self, packet: Packet) -> None:
        q, rate = (
            (packet.q1, packet.q2, packet.q3, packet.q4),
            (packet.rollspeed, packet.pitchspeed, packet.yawspeed),
        )
        last, boot_s, norm = self._attitude, packet.time_boot_ms / 1e3, math.hypot(*q)
        if not (abs(norm - 1) < 0.1 and math.isfinite(sum(rate))) or (last and boot_s <= last.boot_s):
            return
        self._attitude = new = _Attitude(boot_s, (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm), rate)
        self._fresh.add("attitude")
        if last is None or (dt := boot_s - last.boot_s) > _BLIND_AFTER_S:
            return
        turned = quat.from_rotation_vector(
            *((a + b) * dt / 2 for a, b in zip(rate, last.rate_rad_s, strict=True))
        )
        back = quat.to_rotation_vector(quat.multiply(quat.multiply(last.q, turned), quat.inverse(new.q)))
        size_rad = math.hypot(*back)
        jumped = self._attitude_test.is_jump(size_rad, 5 * dt * dt)
        if jumped:
            self.jumps.append(f"the attitude jumped by {math.degrees(size_rad):.1f}°")
        if jumped or boot_s <= self._reset_until_s:
            self._turn_by(back)
        else:
            self._small_turns.append(back)
        north, east, down = self._turn
        tilt_rad, yaw_rad = _RETURN_TILT_RAD_S * dt, _RETURN_YAW_RAD_S * dt
        self._turn = (_lessen(north, tilt_rad), _lessen(east, tilt_rad), _lessen(down, yaw_rad))

    def add_reset_counter(self, resets: int) -> None:
        if self._resets not in (None, resets) and self._position:
            self.jumps.append("the estimator was reset")
            self.shift_ned_m = self.shift_ned_m - sum(self._small_steps_m)
            for back in self._small_turns:
                self._turn_by(back)
            # The counter may also come just before the step.
            self._reset_until_s = self._position.boot_s + 0.1
        self._resets = resets
        self._small_steps_m.clear()
        self._small_turns.clear()

    def accept_jumps(self) -> None:
        """Goes over to the autopilot's own estimate, for when nothing depends on continuity."""
        self.shift_ned_m, self._turn = np.zeros(3), (0.0, 0.0, 0.0)

    def take(self) -> tuple[float, Vector, Vector, Quaternion, Vector] | None:
        """Boot time, position, velocity, attitude and rate in NED, once both streams have moved on.

        The time is the attitude's, since a position is much the easier to carry a few milliseconds.
        """
        position, attitude = self._position, self._attitude
        if len(self._fresh) < 2 or position is None or attitude is None:
            return None
        if abs(dt := attitude.boot_s - position.boot_s) > _PAIR_WITHIN_S:
            return None
        self._fresh.clear()
        north, east, down = (position.ned_m + self.shift_ned_m + position.velocity_m_s * dt).tolist()
        vn, ve, vd = position.velocity_m_s.tolist()
        q = quat.multiply(quat.from_rotation_vector(*self._turn), attitude.q)
        return attitude.boot_s, (north, east, down), (vn, ve, vd), q, attitude.rate_rad_s

    def _turn_by(self, back: Vector) -> None:
        both = quat.multiply(quat.from_rotation_vector(*self._turn), quat.from_rotation_vector(*back))
        self._turn = quat.to_rotation_vector(both)
