"""How fast a boundary may be approached, and where that of a passing object lies."""

from typing import Any

import numpy as np

from firmware_bridge.arrays import Real

# Smooth flight counts on a target that moves away to keep doing so for this long. Safety does not.
RECESSION_S = 1.0
# The vehicle keeps clear of the path that another object will take in this time, enough to step aside.
PATH_S = 5.0


def approach_speed_m_s(clearance_m: Real, deceleration_m_s2: float, reaction_s: float | Real) -> Real:
    """The highest speed from which a stop fits into the clearance. Past the boundary it is negative."""
    lost = deceleration_m_s2 * reaction_s
    return np.asarray(
        np.sign(clearance_m) * (np.sqrt(lost**2 + 2 * deceleration_m_s2 * np.abs(clearance_m)) - lost)
    )


def to_path_m(to_object_m: Any, velocity_m_s: complex) -> Any:
    """From the vehicle to the nearest point of an object's path, as east + j · north. It takes arrays too.

    A car that comes head-on cannot be outflown, but its lane can be left.
    """
    ahead_s = -(to_object_m * velocity_m_s.conjugate()).real / (abs(velocity_m_s) ** 2 + 1e-9)
    # Right on the path, either side will do.
    return to_object_m + velocity_m_s * (np.clip(ahead_s, 0.0, PATH_S) + 1e-5j)
