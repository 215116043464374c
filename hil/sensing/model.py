"""The echo model of `hil.sensing.echo`: what an echo says about a sighting."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo

__all__ = ["EchoFit", "EchoModel"]


@dataclass(frozen=True)
class EchoFit:
    """An echo's log-likelihood near a sighting ζ: score · Δζ - ½ Δζ · information · Δζ."""

    sighting: Real  # (4,)
    score: Real  # (4,)
    information: Real  # (4, 4)
    snr: float  # of the filter matched to ζ; on noise alone it is exponential with mean 1


class EchoModel:
    """Evaluates and linearises the echo of a point, for one array."""

    def __init__(self, antennas: AntennaArray) -> None:
        wavenumber = 2 * np.pi / antennas.wavelength_m
        # Only sums of a Tx and an Rx position matter. With the Rx array centred, its steering vector is
        # orthogonal to its derivatives, and the Jacobian's Gram matrix splits into a Tx and an Rx part.
        centre = antennas.rx_positions_m[:, :2].mean(axis=0)
        self._tx_slopes = wavenumber * (antennas.tx_positions_m[:, :2] + centre).T
        self._rx_slopes = wavenumber * (antennas.rx_positions_m[:, :2] - centre).T
        self._rate_slope = -2 * wavenumber
        self._transmitters, self._receivers = len(antennas.tx_positions_m), len(antennas.rx_positions_m)
        # Rows: the factors that make a steering vector into itself, its u derivative and its v derivative.
        # The Rx columns are conjugated, ready for correlating.
        slopes = 1j * np.hstack([self._tx_slopes, -self._rx_slopes])
        self._factors = np.vstack([np.ones(slopes.shape[1]), slopes])
        self._direction_variances = (self._tx_slopes.var(axis=1) + self._rx_slopes.var(axis=1)).tolist()
        self._rx_spread = self._rx_slopes @ self._rx_slopes.T

    def row_slopes(self, echo: Echo) -> tuple[Real, Real]:
        """Each row's phase per metre of range, and per m/s of range rate."""
        return (-4 * np.pi / speed_of_light) * echo.frequencies_hz, self._rate_slope * echo.times_s

    def steering(self, directions: Real) -> tuple[Complex, Complex]:
        """Tx and Rx steering vectors, (..., tx) and (..., rx), for direction cosines (..., 2)."""
        return np.exp(1j * directions @ self._tx_slopes), np.exp(1j * directions @ self._rx_slopes)

    def lobe_widths(self, echo: Echo) -> Real:
        """For each part of a sighting, the offset that scatters the phases by 1 rad; inf if none does."""
        slopes = np.array(self.row_slopes(echo))
        slopes -= slopes.sum(axis=1, keepdims=True) / slopes.shape[1]
        by_range, by_rate = (np.vecdot(slopes, slopes) / slopes.shape[1]).tolist()
        variances = by_range, *self._direction_variances, by_rate
        return np.array([variance**-0.5 if variance > 1e-18 else np.inf for variance in variances])

    def response(self, echo: Echo, sighting: Real) -> Complex:
        """The samples, (rows, rx), of a point of unit gain."""
        per_range, per_rate = self.row_slopes(echo)
        tx, rx = self.steering(sighting[1:3])
        return np.outer(
            np.exp(1j * (per_range * sighting[0] + per_rate * sighting[3])) * (echo.symbols @ tx), rx
        )

    def fit(self, echo: Echo, sighting: Real, gain_m2: complex | None = None) -> EchoFit:
        """Linearises at `sighting`. `gain_m2` is the gain times the range squared, if that is known.

        Without it the gain is estimated there, and projected out. An echo that brings its own `information`
        is not fitted again.
        """
        if point := echo.point:
            return EchoFit(
                sighting, point.information.dot(point.sighting - sighting), point.information, point.snr
            )
        gram, correlation = self._products(echo, sighting)
        energy = gram[0, 0].real
        if gain_m2 is None:
            gain = correlation[0] / energy
            gain_slope = gram[0, 1:] / -energy
        else:
            gain = gain_m2 / sighting[0] ** 2
            gain_slope = np.array([-2 / sighting[0], 0, 0, 0], complex)
        # The samples' derivatives are gain · (ds/dζ + gain_slope · s).
        left = gram[1:] + gain_slope.conj()[:, None] * gram[0]
        mismatch = correlation[1:] + gain_slope.conj() * correlation[0] - left[:, 0] * gain
        weight = 2 / echo.noise_power  # the real and imaginary parts each have half of the noise
        return EchoFit(
            sighting,
            score=(mismatch * (weight * gain.conjugate())).real,
            information=(left[:, 1:] + left[:, :1] * gain_slope).real * (weight * abs(gain) ** 2),
            snr=float(abs(correlation[0]) ** 2 / (energy * echo.noise_power)),
        )

    def _products(self, echo: Echo, sighting: Real) -> tuple[Complex, Complex]:
        """For B = [s, ds/dζ], with s the response: BᴴB (5, 5) and Bᴴ·samples (5,), without forming B."""
        per_range, per_rate = self.row_slopes(echo)
        steering = self._factors * np.exp(sighting[1:3].dot(self._factors[1:]))
        rows = np.empty((8, len(per_range)), complex)
        beams = steering[:, : self._transmitters].dot(echo.symbols.T)
        rows[0], rows[2:4] = beams[0], beams[1:]
        turned = 1j * beams[0]
        np.multiply(turned, per_range, out=rows[1])
        np.multiply(turned, per_rate, out=rows[4])
        unwind = np.exp(-1j * (per_range * sighting[0] + per_rate * sighting[3]))
        np.multiply(steering[:, self._transmitters :].dot(echo.samples.T), unwind, out=rows[5:])
        products = rows[:5].conj().dot(rows.T)
        gram, correlation = self._receivers * products[:, :5], products[:, 5]
        gram[2:4, 2:4] += products[0, 0] * self._rx_spread
        correlation[2:4] += products[0, 6:]
        return gram, correlation
