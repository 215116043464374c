"""What the errors of the vehicle's own navigation add to the target's place in the world.

They move vehicle and target alike, so no echo shows them, and they are no part of the filter.
"""

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.geometry import so3
from hil.tracking.motion_model import NOISE_INTERVAL_S
from hil.tracking.settings import TrackerSettings

# The autopilot's estimate drifts as its noise says, until GPS and compass hold it after about this time.
_DRIFTS_FOR_S = 150.0


def navigation_covariance_m2(settings: TrackerSettings, vehicle: VehicleState, target_body_m: Real) -> Real:
    """In the world's axes, (3, 3), for a target at this place in the body's frame."""
    t, R = settings.tolerances, vehicle.T_world_body[:3, :3]
    noise = np.square(settings.velocity_noise_m_s + settings.rate_noise_rad_s)
    drift = noise * (NOISE_INTERVAL_S * min(max(vehicle.time_s, 0.0), _DRIFTS_FOR_S))
    lever = R.dot(so3.hat(target_body_m))
    stated = np.diag([t.position_m**2, t.position_m**2, t.height_drift_m**2])
    return np.asarray((R * drift[:3]).dot(R.T) + (lever * drift[3:]).dot(lever.T) + stated)
