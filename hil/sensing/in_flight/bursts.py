"""The tag's echoes of a whole flight, as arrays with a row for each burst."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo, covariance_of

# What no SNR removes: the jitter of the pose, and the like.
_RANGE_FLOOR_M, _RATE_FLOOR_M_S = 0.1, 0.05


@dataclass(frozen=True)
class TagBursts:
    """Vectors are in the world, as the autopilot reported them, and are those of the array's centre."""

    times_s: Real
    R_world_body: Real
    positions_m: Real
    velocities_m_s: Real
    accelerations_m_s2: Real
    turning_rad_s: Real
    ranges_m: Real
    range_rates_m_s: Real
    deviations: Real  # (n, 2): of the range, and of its rate
    snr: Real
    amplitudes: Complex  # (n, tx, rx)
    offsets_m: Real  # (n, tx, rx): each channel's own range, less the burst's

    def __len__(self) -> int:
        return len(self.times_s)

    def ports(self) -> Complex:
        """Each port's amplitude, (n, ports), but for a factor on all Tx ports and one on all Rx ports."""
        tx, _, rx = np.linalg.svd(self.amplitudes)
        return np.hstack([tx[:, :, 0], rx[:, 0]])


def tag_bursts(heard: Sequence[tuple[VehicleState, Echo]], antennas: AntennaArray) -> TagBursts:
    """From two or more compact echoes, in the order of their times."""
    vehicles, echoes = zip(*heard, strict=True)
    times_s, T, velocities_m_s, rates_rad_s = (
        np.array([getattr(vehicle, name) for vehicle in vehicles])
        for name in ("time_s", "T_world_body", "velocity_world_m_s", "rate_body_rad_s")
    )
    R, points = T[:, :3, :3], [echo.point for echo in echoes]
    lever_m, turning_rad_s = R @ antennas.T_body_array[:3, 3], (R @ rates_rad_s[..., None])[..., 0]
    sightings = np.array([point.sighting for point in points])
    variances = covariance_of(np.array([point.information for point in points]))
    amplitudes, offsets_m = map(np.array, zip(*(_channels(echo, antennas) for echo in echoes), strict=True))
    return TagBursts(
        times_s,
        R,
        T[:, :3, 3] + lever_m,
        velocities_m_s + np.cross(turning_rad_s, lever_m),
        np.gradient(velocities_m_s, times_s, axis=0),
        turning_rad_s,
        sightings[:, 0],
        sightings[:, 3],
        np.sqrt(np.abs(variances[:, [0, 3], [0, 3]]) + np.square([_RANGE_FLOOR_M, _RATE_FLOOR_M_S])),
        np.array([point.snr for point in points]),
        amplitudes,
        offsets_m,
    )


def _channels(echo: Echo, antennas: AntennaArray) -> tuple[Complex, Real]:
    """The amplitudes and offsets that `compact_echo` was given."""
    assert echo.detected_at is not None
    range_m, _, _, rate_m_s = echo.detected_at
    wavenumbers = 4 * np.pi * echo.frequencies_hz / speed_of_light
    phases = wavenumbers * range_m + 4 * np.pi * echo.times_s * rate_m_s / antennas.wavelength_m
    rows = (echo.samples * np.exp(1j * phases)[:, None]).reshape(len(antennas.tx_positions_m), 2, 2, -1)
    low, high = rows[:, 0, 0], rows[:, 1, 0]
    turns = np.angle(low * high.conj()) / 2
    return low * np.exp(-1j * turns), turns / wavenumbers.max()
