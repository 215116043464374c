"""A detected point as an echo, and as a place in the world."""

from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo, Point, covariance_of
from hil.sensing.model import EchoModel


def compact_rows(transmitters: int, rms_hz: float, duration_s: float) -> tuple[Complex, Real, Real]:
    """An echo's symbols, frequencies and times: each transmitter at two frequencies and at two times.

    They have the RMS spread of the whole capture's.
    """
    return (
        np.repeat(np.eye(transmitters, dtype=complex), 4, axis=0),
        np.tile([-1.0, -1.0, 1.0, 1.0], transmitters) * rms_hz,
        np.tile([-1, 1, -1, 1], transmitters) * duration_s / np.sqrt(12),
    )


def echo_of(point: Point, antennas: AntennaArray, bandwidth_hz: float, duration_s: float) -> Echo:
    """The point as a compact echo. Raises `ValueError` for a point that cannot be one."""
    sighting, information = np.array(point.sighting, float), np.array(point.information, float)
    if sighting.shape != (4,) or information.shape != (4, 4):
        raise ValueError("a point has a sighting of 4 numbers, and an information matrix of 4 × 4")
    if not (np.isfinite(sighting).all() and np.isfinite(information).all() and 0 < point.snr < np.inf):
        raise ValueError("a point's numbers must be finite, and its snr above 0")
    if point.tag_hz is not None and not 0 < point.tag_hz < np.inf:
        raise ValueError("a point's tag_hz must be finite and above 0, or None")
    symbols, frequencies_hz, times_s = compact_rows(
        len(antennas.tx_positions_m), bandwidth_hz / np.sqrt(12), duration_s
    )
    blank = Echo(
        symbols[:, :0], symbols, frequencies_hz, times_s, 1.0, sighting, information, tag_hz=point.tag_hz
    )
    samples = EchoModel(antennas).response(blank, sighting)
    return replace(blank, samples=samples, noise_power=float(np.vdot(samples, samples).real / point.snr))


def locate(point: Point, T_world_array: Real, floor: Real) -> tuple[Real, Real]:
    """The point's position in the world, and its covariance. `floor` adds to the sighting's variances."""
    range_m, u, v, _ = point.sighting
    w = np.sqrt(max(1 - u * u - v * v, 1e-6))
    by_sighting = np.array([[u, range_m, 0], [v, 0, range_m], [w, -range_m * u / w, -range_m * v / w]])
    jacobian = T_world_array[:3, :3] @ by_sighting
    # Vast, not infinite, along a direction in which the array has no width.
    covariance = covariance_of(point.information) + np.diag(floor)
    position_m = T_world_array @ [range_m * u, range_m * v, range_m * w, 1.0]
    return position_m[:3], jacobian @ covariance[:3, :3] @ jacobian.T
