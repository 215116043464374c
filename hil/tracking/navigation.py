"""What the errors of the vehicle's own navigation add to the target's place in the world.

They move vehicle and target alike, so no echo shows them, and they are no part of the filter.
"""

import numpy as np

from firmware_bridge.arrays import Real
from hil.geometry import so3
from hil.tracking.motion_model import NOISE_INTERVAL_S
from hil.tracking.settings import TrackerSettings
from hil.tracking.track import Track

# The autopilot's estimate drifts as its noise says, until GPS and compass hold it after about this time.
_DRIFTS_FOR_S = 150.0


def navigation_covariance_m2(settings: TrackerSettings, track: Track) -> Real:
    """In the world's axes, (3, 3)."""
    vehicle, target_body_m = track.vehicle, track.estimate.T_body_target[:3, 3]
    t, R = settings.tolerances, vehicle.T_world_body[:3, :3]
    noise = np.square(settings.velocity_noise_m_s + settings.rate_noise_rad_s)
    drift = noise * (NOISE_INTERVAL_S * min(max(vehicle.time_s, 0.0), _DRIFTS_FOR_S))
    lever = R.dot(so3.hat(target_body_m))
    height_m2 = track.height_drift.covariance[1, 1] if track.height_drift else t.height_drift_m**2
    stated = np.diag([t.position_m**2, t.position_m**2, height_m2])
    return np.asarray((R * drift[:3]).dot(R.T) + (lever * drift[3:]).dot(lever.T) + stated)
