"""The pattern of a calibration flight, about a standing tag.

The vehicle goes round the tag and yaws against that, so the tag sweeps round the array and errors of the body
come apart from those of the world. It swings in and out, which covers the field of view and lets the Doppler
give the tag's depth. It changes direction, which tells the pose's delay from a heading bias.
"""

import cmath
import math

import numpy as np

from hil.planning.situation import Decision, Situation

# From straight down. There the echo of a patch is 13 dB weaker than overhead.
_WIDEST_RAD = math.radians(46)
_LEAST_SWING_M = 2.0
_AROUND_M_S, _OUTWARD_M_S = 2.5, 2.3
_GAIN_HZ = 0.3
_LEAST_LEAD_S = 1.7  # the supervisor's smoothing, and the lag of an ordinary vehicle
_REVERSE_S, _REVERSING_S = 37.0, 2.0
# Until the tag is placed this well, the vehicle only circles on the spot, which is enough for the Doppler.
_PLACED_M = 1.5
_SPOT_M_S, _SPOT_PERIOD_S = 1.5, 9.0


def plan(situation: Situation) -> Decision:
    """Its memory is the time flown, and the phase of the swing."""
    rules, track = situation.rules, situation.track
    # A brake wipes the memory. The clock then gives the way round, so that many brakes still fly both.
    afresh = max(track.vehicle.time_s, 0.0) // _REVERSE_S * _REVERSE_S, 0.0
    flown_s, phase_rad = afresh if situation.memory is None else situation.memory.tolist()
    flown_s += rules.epoch_s
    if np.trace(track.estimate.covariance[:2, :2]) > 2 * _PLACED_M**2:
        velocity = cmath.rect(_SPOT_M_S, math.tau * flown_s / _SPOT_PERIOD_S)
        return Decision(situation.control(velocity), np.array([flown_s, phase_rad]))

    height_m = track.vehicle.T_world_body[2, 3] - track.position_world_m[2]
    nearest_m = max(rules.keep_out.nearest_m, height_m / 10)
    swing_m = max((height_m * math.tan(_WIDEST_RAD) - nearest_m) / 2, _LEAST_SWING_M)
    phase_rad += _OUTWARD_M_S / max(swing_m, 2 * _LEAST_SWING_M) * rules.epoch_s
    # The command is the one for where the vehicle will be when it acts. Otherwise the circle would widen.
    ahead_m = situation.vehicle_velocity_m_s * max(rules.settings.vehicle_lag_s, _LEAST_LEAD_S)
    offset_m = situation.vehicle_position_m + ahead_m - situation.target_position_m or 1.0
    wanted_m = nearest_m + swing_m * (1 - math.cos(phase_rad))
    outward_m_s = min(_OUTWARD_M_S, swing_m) * math.sin(phase_rad) + _GAIN_HZ * (wanted_m - abs(offset_m))
    way = math.tanh(math.sin(math.pi * flown_s / _REVERSE_S) * _REVERSE_S / (math.pi * _REVERSING_S))
    velocity = offset_m / abs(offset_m) * complex(np.clip(outward_m_s, -3, 3), way * _AROUND_M_S)
    # A yaw rate counts clockwise, and the way round anticlockwise.
    control = situation.control(velocity, way * rules.limits.yaw_rate_rad_s)
    return Decision(control, np.array([flown_s, phase_rad]), holds_course=True)
