"""How the vehicle leans. A multicopter tilts into its airspeed, and turns the array's beam the other way.

A tilt is the level part of the body's up axis, as east + j · north.
"""

from dataclasses import dataclass

import numpy as np
from scipy.constants import g

from firmware_bridge.arrays import Complex
from firmware_bridge.motion import VehicleState

_AVERAGING_S = 4.0
_LONGEST_GAP_S = 2.0


@dataclass(frozen=True)
class Lean:
    """A running estimate. Whatever `planner.drag_hz` gets wrong at the present speed is in it too."""

    in_hover: complex  # the tilt that the wind makes
    time_s: float
    velocity_m_s: complex

    def at(self, velocities_m_s: Complex, drag_hz: float) -> Complex:
        """The tilts in steady flight."""
        return np.asarray(self.in_hover + drag_hz / g * velocities_m_s)


def follow_lean(before: Lean | None, vehicle: VehicleState, drag_hz: float) -> Lean | None:
    """None without drag: the vehicle is then taken to stay level."""
    if not drag_hz:
        return None
    velocity_m_s = complex(*vehicle.velocity_world_m_s[:2])
    in_hover = -complex(*vehicle.T_world_body[:2, 2]) - drag_hz / g * velocity_m_s
    if before and 0 < (dt_s := vehicle.time_s - before.time_s) < _LONGEST_GAP_S:
        steady = in_hover - (velocity_m_s - before.velocity_m_s) / (g * dt_s)
        in_hover = before.in_hover + (steady - before.in_hover) * dt_s / _AVERAGING_S
    return Lean(in_hover, vehicle.time_s, velocity_m_s)
