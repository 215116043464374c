"""Where the antenna elements are."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.front_ends import FrontEnd
from hil.geometry import frames, se3
from hil.sensing.settings import ArraySettings

__all__ = ["AntennaArray"]


@dataclass(frozen=True)
class AntennaArray:
    """The elements' positions in the array's frame, which have z = 0, and the array's pose on the body."""

    tx_positions_m: Real  # (tx, 3)
    rx_positions_m: Real  # (rx, 3)
    T_body_array: Real
    wavelength_m: float

    @property
    def elements_m(self) -> Real:
        """The x and y, (ports, 2), of the Tx elements and then of the Rx elements."""
        return np.vstack([self.tx_positions_m, self.rx_positions_m])[:, :2]

    @property
    def virtual_positions_m(self) -> Real:
        """The x and y, (tx, rx, 2), of each channel's virtual element: the sum of its two positions."""
        return self.tx_positions_m[:, None, :2] + self.rx_positions_m[:, :2]

    @property
    def direction_periods(self) -> Real:
        """The steps in u and v after which the channels' phases repeat; infinite with no width."""
        axes = np.moveaxis(self.virtual_positions_m.round(9), -1, 0)
        gaps_m = [np.diff(np.unique(axis)) for axis in axes]
        return np.array([self.wavelength_m / gaps.min() if len(gaps) else np.inf for gaps in gaps_m])


def planar_grid(shape: tuple[int, int], spacing_m: float) -> Real:
    """A grid about the origin, counted along x first."""
    nx, ny = shape
    places = np.array([[x - (nx - 1) / 2, y - (ny - 1) / 2, 0.0] for y in range(ny) for x in range(nx)])
    return np.asarray(spacing_m * places)


def build_array(settings: ArraySettings, front_end: FrontEnd, wavelength_m: float) -> AntennaArray:
    """The array in `settings`, with the front end's usual shapes where they give none."""
    spacing_m = settings.spacing_m or wavelength_m / 2
    return AntennaArray(
        planar_grid(settings.tx_shape or front_end.tx_shape, spacing_m),
        planar_grid(settings.rx_shape or front_end.rx_shape, spacing_m),
        se3.pose(frames.from_roll_pitch_yaw(*settings.rotation_rad), np.array(settings.position_m)),
        wavelength_m,
    )
