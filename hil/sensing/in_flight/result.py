"""What a calibration flight adds to a calibration, and how the receiver and the tracker read it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import map_coordinates

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState, extrapolate
from hil.geometry import so3

# The direction cosines at which the tables have their values, along u and along v.
GRID = np.linspace(-1, 1, 21)
GRID_DIRECTIONS = np.stack(np.meshgrid(GRID, GRID, indexing="ij"), axis=-1)
_FINE = np.linspace(-1, 1, 101)


@dataclass(frozen=True)
class FlightCalibration:
    """Directions are in the frame that [array] describes. Each `deviation` is a standard deviation."""

    elements_m: Real  # (ports, 2): the array that it holds for, Tx ports first
    R_body_array: Real  # and that array's mount
    # (u, v, ports): ln of each port's response over an ideal one's. It holds the mount's error too.
    response: Complex
    direction_deviations: Real  # (u, v, 2): of u and v
    range_deviation_m: float
    mount_rad: Real  # (3,): how far the array is turned about forward, right and down; for people only
    mount_deviation_rad: Real
    heading_rad: float  # how far anticlockwise of the true heading the reported one is
    heading_deviation_rad: float
    pose_delay_s: float
    pose_delay_deviation_s: float

    def corrected(self, vehicle: VehicleState) -> VehicleState:
        """A reported state without the pose's delay and the heading's bias."""
        T = extrapolate(vehicle, vehicle.time_s + self.pose_delay_s).T_world_body
        T[:3, :3] = so3.exp(np.array([0.0, 0.0, -self.heading_rad])) @ T[:3, :3]
        return replace(vehicle, T_world_body=T)

    def deviations_at(self, directions: Real) -> Real:
        """Of u and v, (..., 2), at the direction cosines (..., 2)."""
        places = np.reshape((directions - GRID[0]) / (GRID[1] - GRID[0]), (-1, 2)).T
        tables = np.moveaxis(self.direction_deviations, -1, 0)
        values = [map_coordinates(table, places, order=1, mode="nearest") for table in tables]
        return np.stack(values, axis=-1).reshape(directions.shape)


class ArrayResponse:
    """A `FlightCalibration.response` at any direction, by a cubic spline, for each channel."""

    def __init__(self, response: Complex, transmitters: int) -> None:
        spline = CubicSpline(GRID, np.eye(len(GRID)))
        value, slope = spline(_FINE), spline(_FINE, 1)
        parts = [
            np.einsum("au,bv,uvp->abp", along_u, along_v, response, optimize=True)
            for along_u, along_v in ((value, value), (slope, value), (value, slope))
        ]
        ports = np.stack(parts, axis=-1).astype(np.complex64)
        self._table = ports[:, :, :transmitters, None] + ports[:, :, None, transmitters:]

    def logarithms(self, directions: Real) -> tuple[Complex, Complex]:
        """ln of the response, (..., tx, rx), and its derivatives by u and v, (..., tx, rx, 2)."""
        inside = np.clip(np.nan_to_num(directions), -1, 1)
        cells = np.rint((inside - _FINE[0]) / (_FINE[1] - _FINE[0])).astype(np.intp)
        near = self._table[cells[..., 0], cells[..., 1]]
        beside = (inside - _FINE[cells]).astype(np.float32)[..., None, None, :]
        return near[..., 0] + near[..., 1] * beside[..., 0] + near[..., 2] * beside[..., 1], near[..., 1:]
