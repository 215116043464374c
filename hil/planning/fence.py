"""How fast a boundary may be approached."""

import numpy as np

from firmware_bridge.arrays import Real

# Smooth flight counts on a target that moves away to keep doing so for this long. Safety does not.
RECESSION_S = 1.0


def approach_speed_m_s(clearance_m: Real, deceleration_m_s2: float, reaction_s: float | Real) -> Real:
    """The highest speed from which a stop fits into the clearance. Past the boundary it is negative."""
    lost = deceleration_m_s2 * reaction_s
    return np.asarray(
        np.sign(clearance_m) * (np.sqrt(lost**2 + 2 * deceleration_m_s2 * np.abs(clearance_m)) - lost)
    )
