"""Finds an untagged target from the air, by space-time adaptive suppression of the ground.

Ground in one direction has one Doppler, so clutter fills only a thin ridge of angle and Doppler, and a mover
lies off it. A burst has some five range cells, far too few to learn a covariance from. So the ridge's shape
comes from the vehicle's velocity and height, and its level from the burst itself.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.cancellation import CleanBurst
from hil.sensing.burst.detection import Detection, limited, newton_step
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.ground import CHANNEL_ERROR, LEVEL_MARGIN, NADIR_SHARE, GroundView

# Coordinates of a snapshot that are kept: those in which echoes from the ground are strongest.
_SPACE_SIZE = 48
# Courses in time that are weaker than this, in amplitude, are left out of the clutter's covariance.
_TIME_DEPTH = 5e-4
# The ground's level is taken from so many coordinates: those in which it is expected to be strongest.
_LEVEL_COORDINATES = 60
# A peak on the grid that is this near the threshold may pass it between the grid's points.
_GRID_LOSS = 0.7
# The share of a detection's SNR that may be left once it is subtracted.
_LEFT = 1e-2
_ITERATIONS = 6
_SPREAD_NODES, _SPREAD_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class SpaceTimeSearch:
    """One burst. `places` are the ranges and directions to search, from `GroundView.places`."""

    def __init__(
        self,
        burst: CleanBurst,
        gate: RangeGate,
        view: GroundView,
        places: tuple[Real, Real],
        spread_m_s: float,
    ) -> None:
        self._slow, self._gate = burst.slow, gate
        self._ranges_m, self._directions = places
        # The places lie on flat ground. Staggering their ranges makes the span cover what is beside it too.
        offsets_m = gate.resolution_m / 4 * (np.arange(len(self._ranges_m)) % 3 - 1)
        spanning = gate.points(self._ranges_m + offsets_m, self._directions) @ burst.whitener.T
        space = np.linalg.eigh(spanning.T @ spanning.conj())[1][:, -_SPACE_SIZE:]
        self._reduce = space.conj().T @ burst.whitener
        self._data = burst.snapshots @ space.conj()  # (blocks, space)

        self._time, shape, rough = self._clutter_shape(view, spread_m_s)
        self._level = _level(np.abs(self._time.conj().T @ self._data).ravel() ** 2, rough)
        covariance = LEVEL_MARGIN * self._level * shape
        covariance[np.diag_indices_from(covariance)] += 1
        # What suppression takes away, in the coordinates that clutter can reach.
        self._loss = np.eye(len(covariance)) - scipy.linalg.inv(covariance, assume_a="pos")

    def find(self, dopplers_hz: Real, threshold: float, limit: int) -> list[Detection]:
        """At most `limit` points whose SINR passes `threshold`. Each is subtracted before the next."""
        tones = self._tones(dopplers_hz)
        echoes = self._echoes(self._ranges_m, self._directions)
        norms = self._norms(tones, echoes)
        left, needed, found = self._data, threshold, list[Detection]()
        for _ in range(limit):
            snr = np.abs(tones.conj().T @ self._suppressed(left) @ echoes.conj().T) ** 2 / norms
            row, column = np.unravel_index(np.argmax(snr), snr.shape)
            if snr[row, column] < _GRID_LOSS * needed:
                break
            rate_m_s = -dopplers_hz[row] * self._gate.wavelength_m / 2
            detection, fitted = self._fit(
                left, np.array([self._ranges_m[column], *self._directions[column], rate_m_s])
            )
            if detection.snr < needed:
                break
            found.append(detection)
            left, needed = left - fitted, needed + _LEFT * detection.snr
        return found

    def _tones(self, dopplers_hz: Real) -> Complex:
        return self._slow.cancel(np.exp(2j * np.pi * np.multiply.outer(self._slow.times_s, dopplers_hz)))

    def _echoes(self, ranges_m: Real, directions: Real) -> Complex:
        return np.asarray(self._gate.points(ranges_m, directions) @ self._reduce.T)

    def _clutter_shape(self, view: GroundView, spread_m_s: float) -> tuple[Complex, Complex, Real]:
        """A basis for the clutter's course in time, and its covariance in that and space, but for a factor.

        Last comes the diagonal without the mirror return, whose share is too uncertain to take a level from.
        """
        patches, gate = view.patches(), self._gate
        echoes = self._echoes(patches.ranges_m.ravel(), patches.directions.reshape(-1, 2))
        echoes = echoes.reshape(*patches.powers.shape, -1) * np.sqrt(patches.powers)[..., None]
        nadir = self._echoes(view.height_m + np.array([-1.0, 1.0]), np.tile(view.down[:2], (2, 1)))
        nadir_space = NADIR_SHARE * patches.powers.sum() * nadir.T @ nadir.conj() / 2
        in_space = np.concatenate([echoes.mT @ echoes.conj(), nadir_space[None]])
        strays = np.sum(np.abs(echoes) ** 2, axis=(1, 2))
        size = in_space.shape[1]
        in_space += (
            CHANNEL_ERROR / size * np.append(strays, np.trace(nadir_space))[:, None, None] * np.eye(size)
        )

        closing_m_s = np.append(patches.closing_m_s, view.velocity_m_s @ view.down)
        width_m_s = view.ridge_width_m_s(spread_m_s)
        tones = self._tones(2 * (closing_m_s[:, None] + width_m_s * _SPREAD_NODES) / gate.wavelength_m)
        tones *= np.sqrt(_SPREAD_WEIGHTS / _SPREAD_WEIGHTS.sum())
        flat = tones.reshape(len(tones), -1)
        strengths, basis = np.linalg.eigh(flat @ flat.conj().T)
        time = basis[:, strengths > _TIME_DEPTH**2 * strengths[-1]]
        reduced = np.tensordot(time.conj(), tones, (0, 0)).swapaxes(0, 1)
        in_time = reduced @ reduced.conj().mT
        shape = np.tensordot(in_time, in_space, (0, 0)).swapaxes(1, 2).reshape(time.shape[1] * size, -1)
        return time, shape, np.einsum("cii,cjj->ij", in_time[:-1], in_space[:-1]).real.ravel()

    def _suppressed(self, bursts: Complex) -> Complex:
        """The inverse covariance times each of `bursts`, (..., blocks, space)."""
        reduced = self._time.conj().T @ bursts
        lost = reduced.reshape(-1, len(self._loss)) @ self._loss.T
        return np.asarray(bursts - self._time @ lost.reshape(reduced.shape))

    def _norms(self, tones: Complex, echoes: Complex) -> Real:
        """The SINR, (tones, echoes), of an echo of unit amplitude."""
        reduced = tones.T @ self._time.conj()
        sizes = (reduced.shape[1], echoes.shape[1])
        loss = self._loss.reshape(*sizes, *sizes).swapaxes(1, 2).reshape(sizes[0] ** 2, -1)
        by_tone = (reduced.conj()[:, :, None] * reduced[:, None]).reshape(len(reduced), -1) @ loss
        by_echo = (echoes[:, :, None] * echoes.conj()[:, None]).reshape(len(echoes), -1)
        whole = np.outer(np.vecdot(tones.T, tones.T).real, np.vecdot(echoes, echoes).real)
        # Only the real part is needed, which halves the work.
        return np.asarray(np.maximum(whole - by_tone.view(float) @ by_echo.view(float).T, 1e-7 * whole.max()))

    def _fit(self, data: Complex, sighting: Real) -> tuple[Detection, Complex]:
        """The likeliest point near `sighting`, and its part of `data`."""
        gate, times_s = self._gate, self._slow.times_s
        phase_slope = -4j * np.pi * times_s / gate.wavelength_m
        rate_step_m_s = gate.wavelength_m / (8 * float(np.ptp(times_s)))
        for _ in range(_ITERATIONS):
            tone = np.exp(phase_slope * sighting[3])
            # Rows: the echo, and its derivatives by range, u, v and range rate.
            in_time = self._slow.cancel(np.stack([tone] * 4 + [phase_slope * tone], axis=1)).T
            in_space = (self._reduce @ gate.point(sighting[0], sighting[1:3])).T[[0, 1, 2, 3, 0]]
            columns = in_time[:, :, None] * in_space[:, None]
            weighted = self._suppressed(columns).reshape(5, -1).conj()
            gram, correlation = weighted @ columns.reshape(5, -1).T, weighted @ data.ravel()
            step, information = newton_step(gram, correlation)
            sighting = limited(sighting, step, gate, rate_step_m_s)
        amplitude = correlation[0] / gram[0, 0].real
        power = float(abs(amplitude) ** 2)
        unit_snr = float(self._slow.taper @ self._slow.taper * np.vdot(in_space[0], in_space[0]).real)
        detection = Detection(
            sighting,
            information,
            snr=power * gram[0, 0].real,
            amplitudes=amplitude * gate.steering(sighting[1:3]),
            clear_snr=power * unit_snr,
            ground_snr_m2=self._level * unit_snr,
        )
        return detection, amplitude * columns[0]


def _level(powers: Real, shape: Real) -> float:
    """The factor on `shape` that gives `powers` the median of noise. A median is not moved by a target."""
    strongest = np.argsort(shape)[-_LEVEL_COORDINATES:]

    def excess(log_level: float) -> float:
        return float(np.median(powers[strongest] / (1 + np.exp(log_level) * shape[strongest])) - np.log(2))

    lowest, highest = np.log(np.array([1e-3, 1e12]) / shape.max())
    return (
        float(np.exp(brentq(excess, lowest, highest, xtol=0.01)))
        if excess(lowest) > 0 > excess(highest)
        else 0.0
    )
