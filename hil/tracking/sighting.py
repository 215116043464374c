"""From the filter's state to the sighting, and on to the paper's delay, angles and Doppler."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.geometry import se3, so3

__all__ = ["Viewpoint", "physical_parameters", "sight", "viewpoint_of"]

# Nearer than this the direction means nothing; the floor only keeps the numbers finite.
_MIN_RANGE_M = 1e-3


@dataclass(frozen=True)
class Viewpoint:
    """Where the array is on the body, and how it moves."""

    T_array_body: Real
    velocity_array_m_s: Real  # of the array's centre through the world, in the array's frame
    # Only the biases need these two, which are in the array's frame as well.
    up: Real = field(default_factory=lambda: np.array([0.0, 0.0, -1.0]))
    rate_array_rad_s: Real = field(default_factory=lambda: np.zeros(3))


def viewpoint_of(vehicle: VehicleState, T_body_array: Real) -> Viewpoint:
    """The viewpoint of an array mounted on this vehicle."""
    velocity_body = vehicle.velocity_world_m_s.dot(vehicle.T_world_body[:3, :3])
    swing = so3.hat(vehicle.rate_body_rad_s).dot(T_body_array[:3, 3])
    in_body = np.array([velocity_body + swing, vehicle.T_world_body[2, :3], vehicle.rate_body_rad_s])
    return Viewpoint(se3.inverse(T_body_array), *in_body.dot(T_body_array[:3, :3]))


def sight(T_body_target: Real, velocity_target_m_s: Real, view: Viewpoint) -> tuple[Real, Real]:
    """The sighting (4,), and its Jacobian (4, 8) for the pose's [ν, ω] and the velocity's x and y."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = view.T_array_body.dot(T_body_target).tolist()
    tx, ty, tz = velocity_target_m_s.tolist()
    ax, ay, az = view.velocity_array_m_s.tolist()
    range_m = max(math.hypot(x, y, z), _MIN_RANGE_M)
    u, v, w = x / range_m, y / range_m, z / range_m
    # From here on vectors are in the target's frame, as the perturbations are.
    lx, ly, lz = a * u + d * v + g * w, b * u + e * v + h * w, c * u + f * v + i * w
    mx, my, mz = tx - a * ax - d * ay - g * az, ty - b * ax - e * ay - h * az, tz - c * ax - f * ay - i * az
    rate = lx * mx + ly * my + lz * mz

    def across(px: float, py: float, pz: float, along: float) -> list[float]:
        return [(px - along * lx) / range_m, (py - along * ly) / range_m, (pz - along * lz) / range_m]

    nothing = [0.0] * 5
    jacobian = [
        [lx, ly, lz, *nothing],
        across(a, b, c, u) + nothing,
        across(d, e, f, v) + nothing,
        [*across(mx, my, mz, rate), ty * lz - tz * ly, tz * lx - tx * lz, tx * ly - ty * lx, lx, ly],
    ]
    return np.array([range_m, u, v, rate]), np.array(jacobian)


def physical_parameters(sighting: Real, in_front: bool, wavelength_m: float) -> tuple[Real, Real]:
    """[delay, azimuth, polar angle, Doppler], and the Jacobian (4, 4) for the sighting.

    Azimuth is undefined on the boresight. There it is given as 0, with a large finite derivative.
    """
    range_m, u, v, rate = sighting.tolist()
    sine = math.hypot(u, v)
    cosine = math.sqrt(max(1 - sine * sine, 1e-12)) * (1 if in_front else -1)
    azimuth = math.atan2(v, u)
    c, s, radius = math.cos(azimuth), math.sin(azimuth), max(sine, 1e-6)
    per_range, per_rate = 2 / speed_of_light, -2 / wavelength_m
    jacobian = [
        [per_range, 0, 0, 0],
        [0, -s / radius, c / radius, 0],
        [0, c / cosine, s / cosine, 0],
        [0, 0, 0, per_rate],
    ]
    return np.array([per_range * range_m, azimuth, math.atan2(sine, cosine), per_rate * rate]), np.array(
        jacobian
    )


def is_in_front(T_body_target: Real, view: Viewpoint) -> bool:
    return bool(view.T_array_body[2].dot(T_body_target[:, 3]) >= 0)
