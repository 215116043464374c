"""The ranges of interest as a few coordinates a channel, and the echo of a point in them."""

from functools import cached_property

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.errors import InputError
from hil.sensing.array import AntennaArray
from hil.sensing.burst.comb import Comb
from hil.sensing.in_flight.result import ArrayResponse

# What an echo inside the gate may leave outside it, in amplitude.
_SPILL = 1e-3
_MIN_NOISE_COORDINATES = 3
_TABLE_STEPS = 40  # in a range cell
_TABLE_BEYOND = 4  # cells
_SPANNED = 1e-2


class RangeGate:
    """Turns a channel's tones into `size` coordinates that hold every echo in range, and others with none.

    A *snapshot* is the first kind for all channels, (tx, rx, size), flattened.
    """

    def __init__(
        self, comb: Comb, antennas: AntennaArray, max_range_m: float, response: ArrayResponse | None = None
    ) -> None:
        """Raises `InputError` if so long a range leaves too few coordinates to measure noise in.

        Without a `response`, the elements are taken to be ideal.
        """
        self.max_range_m, self._response = max_range_m, response
        self.wavelength_m = antennas.wavelength_m
        self.wavenumbers = 4 * np.pi * comb.frequencies_hz / speed_of_light  # (tx, tones), there and back
        self.rms_wavenumber_rad_m = float(np.std(self.wavenumbers))
        self.resolution_m = speed_of_light * comb.symbol_s / (2 * comb.frequencies_hz.size)
        tones = self.wavenumbers.shape[1]
        ranges_m = np.linspace(-self.resolution_m / 4, max_range_m + self.resolution_m / 4, 4 * tones)
        basis, strengths, _ = np.linalg.svd(np.exp(-1j * self.wavenumbers[:, :, None] * ranges_m))
        self.size = int(np.max(np.sum(strengths > _SPILL * strengths[:, :1], axis=1)))
        if tones - self.size < _MIN_NOISE_COORDINATES:
            raise InputError(
                f"receiver.max_range_m = {max_range_m:g} takes {self.size} of a transmitter's {tones} tones, "
                f"and {_MIN_NOISE_COORDINATES} must be left to measure noise: lower it, or use more "
                "waveform.subcarriers at a smaller spacing"
            )
        self._to_coordinates = basis.conj()
        # What an echo from near range zero is made of, (tx, size, 2): its value and its slope there.
        orders = np.linalg.qr(self.wavenumbers[:, :, None] ** np.arange(2)).Q
        self.near: Complex = self._to_coordinates[:, :, : self.size].mT @ orders
        positions_m = antennas.virtual_positions_m
        self.channels = positions_m.shape[:2]  # (tx, rx)
        self.phase_slopes: Real = 2 * np.pi * positions_m / antennas.wavelength_m  # (tx, rx, 2), by u and v
        # What `point` needs each time: from tones to its four columns, and each column's factor on a channel.
        inside = self._to_coordinates[:, :, : self.size] / np.sqrt(tones)
        by_range = -1j * self.wavenumbers[:, :, None] * inside
        self._to_columns = np.stack([inside, by_range, inside, inside], axis=-1).reshape(
            len(inside), tones, -1
        )
        self._column_scales = np.insert(1j * self.phase_slopes, [0, 0], 1, axis=-1)[:, :, None]

    def split(self, response: Complex) -> tuple[Complex, Complex]:
        """The coordinates of (..., tx, rx, tones) inside the gate, and outside it."""
        by_transmitter = np.moveaxis(response, -3, 0)
        flat = by_transmitter.reshape(len(by_transmitter), -1, response.shape[-1]) @ self._to_coordinates
        coordinates = np.moveaxis(flat.reshape(by_transmitter.shape), 0, -3)
        return coordinates[..., : self.size], coordinates[..., self.size :]

    def profiles(self, ranges_m: Real) -> Complex:
        """One channel's echo from each range, (tx, ranges, size), of unit norm."""
        k = self.wavenumbers[:, None]
        tones = np.exp(-1j * k * ranges_m[:, None]) / np.sqrt(k.shape[2])
        return np.asarray(tones @ self._to_coordinates[:, :, : self.size])

    def channel_echoes(self, whitener: Complex, ranges_m: Real) -> Complex:
        """The whitened snapshots, (ranges, channels, snapshot), of an echo on one channel alone."""
        by_channel = whitener.T.reshape(*self.channels, self.size, -1)
        echoes = self.profiles(ranges_m)[:, None] @ by_channel
        return np.asarray(echoes.reshape(-1, len(ranges_m), len(whitener)).swapaxes(0, 1))

    def steering(self, directions: Real) -> Complex:
        """The factors, (..., tx, rx), on echoes from the direction cosines (..., 2)."""
        return np.asarray(np.exp(1j * np.inner(directions, self.phase_slopes)) * self.errors(directions))

    def errors(self, directions: Real) -> Complex | float:
        """The part of `steering` that ideal elements would not have."""
        return np.exp(self._response.logarithms(directions)[0]) if self._response else 1.0

    def points(self, ranges_m: Real, directions: Real) -> Complex:
        """The snapshot of each point, as rows, for grids: in single precision, and with its range rounded."""
        steps = np.rint(ranges_m * (_TABLE_STEPS / self.resolution_m)).astype(np.intp)
        profiles = self._table.take(steps, axis=0, mode="clip")
        phases = np.inner(directions, self.phase_slopes).astype(np.float32)
        sizes: Real | np.float32 = np.float32(1)
        if self._response:
            logarithms = self._response.logarithms(directions)[0]
            phases, sizes = phases + logarithms.imag, np.exp(logarithms.real)
        echoes = (sizes * np.cos(phases) + 1j * (sizes * np.sin(phases)))[..., None] * profiles[:, :, None]
        return np.reshape(echoes, (len(ranges_m), -1))

    @cached_property
    def _table(self) -> Complex:
        """The profiles, (ranges, tx, size), out to where the gate hears next to nothing."""
        cells = np.arange(0, self.max_range_m / self.resolution_m + _TABLE_BEYOND, 1 / _TABLE_STEPS)
        return self.profiles(cells * self.resolution_m).swapaxes(0, 1).astype(np.complex64, order="C")

    @cached_property
    def point_space(self) -> Complex:
        """Orthonormal columns that span every point's snapshot. Channels that share a place add none."""
        slopes = self.phase_slopes.reshape(-1, 2).round(6)
        places = np.unique(slopes, axis=0, return_inverse=True)[1].ravel()
        profiles = np.repeat(self._table[: -_TABLE_BEYOND * _TABLE_STEPS], self.channels[1], axis=1)
        flat = profiles.reshape(len(profiles), -1).astype(complex)
        together = np.kron(np.equal.outer(places, places), np.ones((self.size, self.size)))
        powers, space = np.linalg.eigh(flat.T @ flat.conj() * together)
        return np.asarray(space[:, powers > _SPANNED**2 * powers[-1]], np.complex64)

    def point(self, range_m: float, direction: Real) -> Complex:
        """A point's snapshot and its derivatives by range, u and v, as four columns."""
        profiles = np.exp(-1j * range_m * self.wavenumbers)[:, None] @ self._to_columns
        scales, logarithms = self._column_scales, 1j * np.inner(direction, self.phase_slopes)
        if self._response:
            errors, slopes = self._response.logarithms(direction)
            scales, logarithms = scales.copy(), logarithms + errors
            scales[:, :, 0, 2:] += slopes
        columns = profiles.reshape(len(profiles), 1, self.size, 4) * scales
        return np.reshape(columns * np.exp(logarithms)[:, :, None, None], (-1, 4))
