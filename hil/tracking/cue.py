"""Tells the receiver where a track expects its next echo."""

import math

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.geometry import se3
from hil.sensing.echo import Cue
from hil.tracking.sighting import sight, viewpoint_of
from hil.tracking.track import Track

# A track that is older than this says too little.
_OLDEST_S = 1.5
_MANOEUVRE_M_S2 = 2.0


def cue_of(track: Track, vehicle: VehicleState, T_body_array: Real) -> Cue | None:
    """For a burst at the vehicle's time. None without a confirmed or a tentative track."""
    estimate = track.estimate if track.confirmed else track.candidate
    age_s = vehicle.time_s - track.vehicle.time_s
    if estimate is None or not 0 < age_s <= _OLDEST_S:
        return None
    vehicle = track.height_drift.removed(vehicle) if track.height_drift else vehicle
    T = se3.inverse(vehicle.T_world_body) @ track.vehicle.T_world_body @ estimate.T_body_target
    T[:3, 3] += T[:3, :3] @ estimate.velocity_target_m_s * age_s
    sighting, jacobian = sight(T, estimate.velocity_target_m_s, viewpoint_of(vehicle, T_body_array))
    by_state = jacobian[3, : len(estimate.covariance)]
    variance = float(by_state @ estimate.covariance @ by_state) + (_MANOEUVRE_M_S2 * age_s) ** 2
    return (
        Cue(sighting, math.sqrt(variance), track.tag_hz) if np.isfinite([*sighting, variance]).all() else None
    )
