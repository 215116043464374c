"""The twists that the paper's limits allow after a given one.

The limits fix climb, roll rate and pitch rate at zero, so a twist is a *control*: the array
[forward in m/s, right in m/s, yaw rate in rad/s]. Velocities here are complex: forward + j · right.
"""

import cmath
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Real
from hil.planning.discs import Disc, nearest_in_all
from hil.planning.limits import Limits
from hil.planning.plan import Plan

__all__ = ["FeasibleSet"]

CONTROL_AXES = [0, 1, 5]


def twist_of(control: Real) -> Real:
    twist = np.zeros(6)
    twist[CONTROL_AXES] = control
    return twist


@dataclass(frozen=True)
class FeasibleSet:
    """The controls that the limits allow at one epoch."""

    speed: Disc  # holds the velocity
    step: Disc  # holds the velocity too; its centre is the previous one
    array_step: Disc  # holds the array's velocity, velocity + yaw rate · lever
    lever_m: complex
    yaw_rate_limit: float
    yaw_rate_step: float
    previous_yaw_rate: float

    @property
    def yaw_rates(self) -> tuple[float, float]:
        return (
            max(-self.yaw_rate_limit, self.previous_yaw_rate - self.yaw_rate_step),
            min(self.yaw_rate_limit, self.previous_yaw_rate + self.yaw_rate_step),
        )

    def excess(self, control: Real) -> float:
        """How far the worst limit is passed, as a share of it: at most 0 for a feasible control."""
        velocity, yaw_rate = complex(control[0], control[1]), float(control[2])
        shares = (
            abs(velocity) / self.speed.radius,
            abs(velocity - self.step.centre) / self.step.radius,
            abs(velocity + yaw_rate * self.lever_m - self.array_step.centre) / self.array_step.radius,
            abs(yaw_rate) / self.yaw_rate_limit,
            abs(yaw_rate - self.previous_yaw_rate) / self.yaw_rate_step,
        )
        return max(shares) - 1 if np.isfinite(control).all() else np.inf

    def nearest(self, control: Real) -> Real:
        """The feasible control with the nearest yaw rate, and then the nearest velocity."""
        low, high = self.yaw_rates
        asked = min(max(float(control[2]), low), high)
        for share in (1.0, 0.5, 0.25, 0.0):
            yaw_rate = self.previous_yaw_rate + share * (asked - self.previous_yaw_rate)
            velocity = self.nearest_velocity(complex(control[0], control[1]), yaw_rate)
            if velocity is not None:
                return np.array([velocity.real, velocity.imag, yaw_rate])
        raise ValueError("no twist meets the limits")

    def nearest_velocity(self, velocity: complex, yaw_rate: float) -> complex | None:
        """The allowed forward + j · right nearest to `velocity` at this yaw rate; None if there is none."""
        array_step = Disc(self.array_step.centre - yaw_rate * self.lever_m, self.array_step.radius)
        return nearest_in_all((array_step, self.speed, self.step), velocity)

    def braking(self) -> Real:
        """The feasible control that slows the vehicle most."""
        return self.nearest(np.zeros(3))


def limits_after(previous: Plan, heading_rad: float, limits: Limits, array_position_m: Real) -> FeasibleSet:
    """The paper's limits on a twist in the level frame at `heading_rad`. The set may be empty."""
    velocity, yaw_rate = complex(*previous.twist[:2]), float(previous.twist[5])
    lever_m = 1j * complex(*array_position_m[:2])
    turn = cmath.exp(1j * (heading_rad - previous.heading_rad))
    return FeasibleSet(
        speed=Disc(0j, limits.speed_m_s),
        step=Disc(velocity, limits.velocity_step_m_s),
        array_step=Disc(turn * (velocity + yaw_rate * lever_m), limits.array_velocity_step_m_s),
        lever_m=lever_m,
        yaw_rate_limit=limits.yaw_rate_rad_s,
        yaw_rate_step=limits.yaw_rate_step_rad_s,
        previous_yaw_rate=yaw_rate,
    )


def feasible_set(previous: Plan, heading_rad: float, limits: Limits, array_position_m: Real) -> FeasibleSet:
    """`limits_after`, but never empty, provided that `previous` was within the speed and yaw-rate limits."""
    feasible = limits_after(previous, heading_rad, limits, array_position_m)
    if feasible.nearest_velocity(feasible.step.centre, feasible.previous_yaw_rate) is not None:
        return feasible
    # The heading has jumped, as when the pilot turns, and the steps in body and world now contradict each
    # other. The world's is the physical one, so carry the previous velocity over into the new frame.
    carried = feasible.step.centre * cmath.exp(1j * (heading_rad - previous.heading_rad))
    return replace(
        feasible,
        step=Disc(carried, feasible.step.radius),
        array_step=Disc(carried + feasible.previous_yaw_rate * feasible.lever_m, feasible.array_step.radius),
    )
