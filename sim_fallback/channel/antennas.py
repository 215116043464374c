"""The emulated antennas: where they are during a capture, and their pattern."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.elements import ElementErrors


def cosine_power_gain(cosines: Real, gain_dbi: float, back_lobe_db: float) -> Real:
    """An antenna's power gain, at these cosines of the angle from boresight."""
    peak = 10 ** (gain_dbi / 10)
    if peak <= 2:
        return np.full(cosines.shape, peak)
    # A pattern cos^q over one hemisphere has a directivity of 2(q + 1).
    shape = np.maximum(cosines, 0) ** (peak / 2 - 1)
    return np.asarray(peak * np.maximum(shape, 10 ** (back_lobe_db / 10)))


@dataclass(frozen=True)
class Antennas:
    """Element positions are in the array's frame, one row a channel. Every element looks along its z axis."""

    tx_positions_m: Real  # (tx, 3)
    rx_positions_m: Real  # (rx, 3)
    T_body_array: Real
    gain_dbi: float
    back_lobe_db: float
    errors: tuple[ElementErrors, ElementErrors] | None = None  # Tx and Rx; None: the elements are ideal

    def gain(self, cosines: Real) -> Real:
        return cosine_power_gain(cosines, self.gain_dbi, self.back_lobe_db)

    def factors(self, directions: Real) -> tuple[Complex, Complex]:
        """The ports over ideal ones, (n, tx) and (n, rx), for unit vectors (n, 3) in the array's frame."""
        if self.errors is None:
            return np.ones((1, len(self.tx_positions_m)), complex), np.ones(
                (1, len(self.rx_positions_m)), complex
            )
        return self.errors[0].factors(directions), self.errors[1].factors(directions)

    def placed(self, vehicle: VehicleState, times_s: Real) -> "Placement":
        """The array at `times_s` after the vehicle's state, with its velocity and rate of turn held."""
        rate = float(np.linalg.norm(vehicle.rate_body_rad_s))
        x, y, z = vehicle.rate_body_rad_s / (rate or 1.0)
        K = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        angles = rate * times_s[:, None, None]
        R_world_body = vehicle.T_world_body[:3, :3] @ (
            np.eye(3) + np.sin(angles) * K + (1 - np.cos(angles)) * (K @ K)
        )
        body_m = vehicle.T_world_body[:3, 3] + np.outer(times_s, vehicle.velocity_world_m_s)
        centre_m = body_m + R_world_body @ self.T_body_array[:3, 3]
        axes = (R_world_body @ self.T_body_array[:3, :3]).transpose(0, 2, 1)
        return Placement(
            times_s,
            centre_m,
            axes,
            centre_m[:, None] + self.tx_positions_m @ axes,
            centre_m[:, None] + self.rx_positions_m @ axes,
        )


@dataclass(frozen=True)
class Placement:
    """The array in the world, at several times."""

    times_s: Real  # (times,)
    centre_m: Real  # (times, 3)
    axes: Real  # (times, 3, 3): its x, y and boresight, as rows
    tx_m: Real  # (times, tx, 3)
    rx_m: Real  # (times, rx, 3)


def lengths(vectors: Real) -> Real:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))
