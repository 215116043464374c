"""Flat ground as a flying array sees it: where a target can be, and where clutter comes from."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState

_CONES = 32
_PATCHES_IN_CONE = 24
# Ground at a lower angle is too far to count.
_LOWEST_SINE = 0.12
# Neighbouring patches are put this much nearer and farther, for hills and for the error of the height.
_RELIEF_M = 2.0
_DIRECTION_STEP = 0.2
# The ridge is widened for the error of the vehicle's velocity, and of its attitude.
_VELOCITY_ERROR_M_S = 0.12
_ATTITUDE_ERROR_RAD = 0.03
# The share of the clutter's power that channel errors put beside the ridge.
CHANNEL_ERROR = 3e-4
# The mirror return from straight below, as a share of all the rest.
NADIR_SHARE = 3.0
# Too high a level costs a little SINR; too low a one lets the ground through as targets.
LEVEL_MARGIN = 2.0
# An array looks down if its boresight is within about 45° of that; this is the cosine.
LOOKS_DOWN = 0.7


@dataclass(frozen=True)
class Patches:
    """Ground that has the same Doppler lies on a cone about the velocity. Each row is one cone."""

    closing_m_s: Real  # (cones,)
    ranges_m: Real  # (cones, patches)
    directions: Real  # (cones, patches, 2)
    powers: Real  # (cones, patches): area times the two-way pattern, over range⁴


@dataclass(frozen=True)
class GroundView:
    """Vectors are in the array's frame."""

    height_m: float
    down: Real
    velocity_m_s: Real

    @classmethod
    def of(cls, vehicle: VehicleState, T_body_array: Real, ground_height_m: float) -> "GroundView":
        """The view from the array's centre, which also moves as the body turns."""
        T = vehicle.T_world_body @ T_body_array
        swing = vehicle.T_world_body[:3, :3] @ np.cross(vehicle.rate_body_rad_s, T_body_array[:3, 3])
        velocity_m_s = T[:3, :3].T @ (vehicle.velocity_world_m_s + swing)
        return cls(float(T[2, 3]) - ground_height_m, -T[2, :3], velocity_m_s)

    def ridge_width_m_s(self, spread_m_s: float) -> float:
        """The RMS spread of closing speed in one direction, for ground that itself moves by `spread_m_s`."""
        blur_m_s = _ATTITUDE_ERROR_RAD * float(np.linalg.norm(self.velocity_m_s))
        return float(np.linalg.norm([spread_m_s, _VELOCITY_ERROR_M_S, blur_m_s]))

    def patches(self) -> Patches:
        """The whole ground, for a cross-section that is the same everywhere and the pattern of a patch."""
        speed_m_s = float(np.linalg.norm(self.velocity_m_s))
        axis = self.velocity_m_s / speed_m_s if speed_m_s > 1e-6 else _across(self.down, self.down)[0]
        side, under = _across(axis, self.down)
        along = (np.arange(_CONES) + 0.5) * 2 / _CONES - 1
        # Steps that are even along the axis and around it are even in solid angle.
        # The golden ratio turns each cone's patches so that they do not line up with its neighbours'.
        stagger = (np.arange(_CONES)[:, None] * 0.618) % 1
        turn = np.pi * ((np.arange(2 * _PATCHES_IN_CONE) + stagger) / _PATCHES_IN_CONE - 1)[..., None]
        around = np.cos(turn) * under + np.sin(turn) * side
        sights = along[:, None, None] * axis + np.sqrt(1 - along**2)[:, None, None] * around
        sines = sights @ self.down
        # In level flight half of each cone points at the sky, which need not be worked out.
        seen = (sines > _LOWEST_SINE) & (sights[..., 2] > 0)
        kept = seen.any(axis=0)
        relief_m = _RELIEF_M * (-1) ** np.arange(kept.sum())
        solid_angle = 2 * np.pi / (_CONES * _PATCHES_IN_CONE)
        return Patches(
            along * speed_m_s,
            self.height_m / np.maximum(sines[:, kept], _LOWEST_SINE) + relief_m,
            sights[:, kept, :2],
            (seen * sines * sights[..., 2] ** 2)[:, kept] * (solid_angle / self.height_m**2),
        )

    def places(self, max_range_m: float, range_step_m: float) -> tuple[Real, Real]:
        """The ranges (n,) and directions (n, 2) of a grid on the ground in front of the array."""
        side, other = _across(self.down, self.down)
        sights, sine = [], 0.0  # of the angle from straight down
        while 0 < (range_m := self.height_m / np.sqrt(1 - sine**2)) <= max_range_m:
            turn = np.linspace(0, 2 * np.pi, 1 + int(2 * np.pi * sine / _DIRECTION_STEP), endpoint=False)
            level = sine * (np.cos(turn)[:, None] * side + np.sin(turn)[:, None] * other)
            sights.append(level + np.sqrt(1 - sine**2) * self.down)
            sine = min(sine + _DIRECTION_STEP, np.sqrt(1 - (self.height_m / (range_m + range_step_m)) ** 2))
        every = np.concatenate([np.zeros((0, 3)), *sights])
        in_front = every[every[:, 2] > 0.1]
        return self.height_m / (in_front @ self.down), in_front[:, :2]


def _across(axis: Real, towards: Real) -> tuple[Real, Real]:
    """Two unit vectors square to `axis` and each other, the second as near `towards` as can be."""
    side = np.cross(axis, towards)
    if np.linalg.norm(side) < 1e-6:
        side = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
    side /= np.linalg.norm(side)
    return side, np.cross(side, axis)
