"""Finds an untagged target from the air, by space-time adaptive suppression of the ground.

Ground in one direction has one Doppler, so clutter fills only a thin ridge of angle and Doppler, and a mover
lies off it. A burst has some five range cells, far too few to learn a covariance from. So the ridge's shape
comes from the vehicle's velocity and height, and its level from the burst itself.

The large matrices are in single precision. The channels' errors keep their condition number near 1e5.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.alignment import UnusableBurstError
from hil.sensing.burst.cancellation import CleanBurst
from hil.sensing.burst.detection import Detection, joint_step, limited, marginal
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.ground import CHANNEL_ERROR, LEVEL_MARGIN, NADIR_SHARE, GroundView

# Coordinates of a snapshot that are kept: those in which echoes from the ground are strongest.
_SPACE_SIZE = 44
# Courses in time that are weaker than this, in amplitude, are left out of the clutter's covariance.
_TIME_DEPTH = 2e-3
# The ground's level is taken from so many coordinates: those in which it is expected to be strongest.
_LEVEL_COORDINATES = 60
# A peak on the grid that is this near the threshold may pass it between the grid's points.
_GRID_LOSS = 0.7
# The share of a detection's SNR that may be left once it is subtracted: within about so many Doppler cells,
# and anywhere.
_LEFT_NEAR, _NEAR_CELLS, _LEFT_ANYWHERE = 1e-2, 1.5, 1e-3
# Ground that fits the model leaves about 0.6 of the noise, since its level is taken too high on purpose.
_UNEXPLAINED = 0.8
_WINDY_M_S = 0.5
# Points pull at each other over so many Doppler cells. Two that correlate more than this are one.
_PULLING_CELLS, _ONE_POINT = 2.5, 0.8
_ITERATIONS = 6
_SETTLED_SIGMAS = 0.3
# The tones that span the ridge's courses in time. It has ten Doppler cells to each side at most.
_SPANNING_TONES = 32
# What is left of the ground beside a detection is judged by this quantile of the map at its Doppler.
_RESIDUE_QUANTILE = 0.6
_RESIDUE_SLACK = 1.4  # since the map has few independent cells there
# A coordinate in which the clutter has less than this share of the noise is left as it is.
_NEGLIGIBLE = 0.5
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
        whitener = burst.whitener.astype(np.complex64)
        spanning = gate.points(self._ranges_m + offsets_m, self._directions) @ gate.point_space.conj()
        strongest = scipy.linalg.eigh(spanning.T @ spanning.conj(), driver="evd")[1][:, -_SPACE_SIZE:]
        space = np.linalg.qr(whitener @ (gate.point_space @ strongest)).Q
        self._reduce = space.conj().T @ whitener
        in_space, closing_m_s = self._clutter_in_space(view)
        # In the clutter's own axes, many pairs of a course in time and an axis hold next to none of it.
        axes = np.linalg.eigh(in_space.sum(axis=0))[1]
        self._reduce, in_space = axes.conj().T @ self._reduce, axes.conj().T @ in_space @ axes
        self._data = burst.snapshots @ (space @ axes).conj()  # (blocks, space)
        self._view, self._in_space, self._closing_m_s = view, in_space, closing_m_s
        self._build(spread_m_s)

    def _build(self, spread_m_s: float) -> None:
        """Works out the suppression for ground that sways this fast."""
        self._spread_m_s, in_space = spread_m_s, self._in_space
        self._time, in_time = self._clutter_in_time(self._closing_m_s, self._view.ridge_width_m_s(spread_m_s))

        # The mirror return comes last. Its share is too uncertain to take a level from.
        powers = np.einsum("cii,cjj->cij", in_time, in_space).real.reshape(len(in_time), -1)
        self._level = _level(np.abs(self._time.conj().T @ self._data).ravel() ** 2, powers[:-1].sum(axis=0))
        scale = np.float32(LEVEL_MARGIN * self._level)
        self._reached = np.flatnonzero(scale * powers.sum(axis=0) > _NEGLIGIBLE)
        # The covariance has its two times first. This is where each pair of coordinates lies in it.
        (_, times, _), size = in_time.shape, in_space.shape[1]
        time, axis = np.divmod(self._reached, size)
        self._places = np.add.outer(time * (times * size**2) + axis * size, time * size**2 + axis)
        self._loss = _suppression(np.tensordot(scale * in_time, in_space, (0, 0)).take(self._places))

    def find(self, dopplers_hz: Real, threshold: float, limit: int) -> list[Detection]:
        """At most `limit` points whose SINR passes `threshold`. Each is subtracted before the next.

        If the ground proves to sway faster than was said, the search is made again for a windy day.
        """
        found, left = self._search(dopplers_hz, threshold, limit)
        if self._spread_m_s < _WINDY_M_S and self._unexplained(left) > _UNEXPLAINED:
            self._build(_WINDY_M_S)
            found, _ = self._search(dopplers_hz, threshold, limit)
        return found

    def _unexplained(self, left: Complex) -> float:
        """The power that suppression leaves where the ground is, over that of noise, less its uncertainty."""
        reduced = self._time.conj().T
        products = ((reduced @ left).conj() * (reduced @ self._suppressed(left))).real.ravel()
        count = max(len(self._reached), 1)
        return float(products[self._reached].sum() / count - 1 / np.sqrt(count))

    def _search(self, dopplers_hz: Real, threshold: float, limit: int) -> tuple[list[Detection], Complex]:
        """The detections, and the data without them."""
        dopplers_hz = dopplers_hz[::2]  # the fit finds what lies between
        tones = self._tones(dopplers_hz)
        echoes = self._echoes(self._ranges_m, self._directions)
        norms = self._norms(tones, echoes)

        def snr_map(data: Complex) -> Real:
            matched = (tones.conj().T @ self._suppressed(data)).astype(np.complex64) @ echoes.conj().T
            return np.asarray(np.abs(matched) ** 2 / norms)

        left = unexplained = self._data
        found, needed, snr = list[_Found](), np.full(len(dopplers_hz), threshold), snr_map(left)
        for _ in range(limit):
            row, column = np.unravel_index(np.argmax(snr / needed[:, None]), snr.shape)
            if snr[row, column] < _GRID_LOSS * needed[row]:
                break
            rate_m_s = -dopplers_hz[row] * self._gate.wavelength_m / 2
            (new,), _ = self._fit(
                left, np.array([[self._ranges_m[column], *self._directions[column], rate_m_s]])
            )
            left = left - new.part
            snr = snr_map(left)
            # Plants that sway faster than was said, or a hill, leave more of the ground than the model knows.
            beside = snr[max(row - 1, 0) : row + 2]
            level = float(np.quantile(beside, _RESIDUE_QUANTILE) / -np.log(1 - _RESIDUE_QUANTILE))
            new = replace(new, residue=max(level / _RESIDUE_SLACK, 1.0))
            if new.detection.snr < needed[row] * new.residue:
                break
            away = (dopplers_hz - dopplers_hz[row]) * np.ptp(self._slow.times_s) / _NEAR_CELLS
            needed += new.detection.snr * (_LEFT_NEAR / (1 + away**2) + _LEFT_ANYWHERE)
            if (joined := self._joined(found, new, left)) is None:
                unexplained = unexplained - new.part
            elif (found := joined)[-1] is not new:
                left = unexplained - sum(each.part for each in found)
                snr = snr_map(left)
        return [each.discounted() for each in found], left

    def _joined(self, found: list["_Found"], new: "_Found", left: Complex) -> list["_Found"] | None:
        """The points with the `new` one, fitted together with its neighbours. `left` is the data without any.

        None if they cannot be parted: it is then what remains of an object that is more than a point.
        """
        reach_m_s = _PULLING_CELLS * self._gate.wavelength_m / (2 * np.ptp(self._slow.times_s))
        is_near = [abs(each.detection.sighting[3] - new.detection.sighting[3]) < reach_m_s for each in found]
        near = [*compress(found, is_near), new]
        if len(near) == 1:
            return [*found, new]
        data = left + sum(each.part for each in near)
        refitted, overlap = self._fit(data, np.array([each.detection.sighting for each in near]))
        if overlap > _ONE_POINT:
            return None
        far = (each for each, moved in zip(found, is_near, strict=True) if not moved)
        return [*far, *(replace(each, residue=new.residue) for each in refitted)]

    def _tones(self, dopplers_hz: Real) -> Complex:
        return self._slow.cancel(np.exp(2j * np.pi * np.multiply.outer(self._slow.times_s, dopplers_hz)))

    def _echoes(self, ranges_m: Real, directions: Real) -> Complex:
        return np.asarray(self._gate.points(ranges_m, directions) @ self._reduce.T)

    def _clutter_in_space(self, view: GroundView) -> tuple[Complex, Real]:
        """The covariance of each cone of the ground but for a factor, and its closing speed."""
        patches = view.patches()
        echoes = self._echoes(patches.ranges_m.ravel(), patches.directions.reshape(-1, 2))
        echoes = (
            echoes.reshape(*patches.powers.shape, -1) * np.sqrt(patches.powers, dtype=np.float32)[..., None]
        )
        nadir = self._echoes(view.height_m + np.array([-1.0, 1.0]), np.tile(view.down[:2], (2, 1)))
        nadir_space = NADIR_SHARE * patches.powers.sum() * nadir.T @ nadir.conj() / 2
        in_space = np.concatenate([echoes.mT @ echoes.conj(), nadir_space[None]], dtype=np.complex64)
        each = np.arange(in_space.shape[1])
        in_space[:, each, each] += CHANNEL_ERROR * in_space[:, each, each].mean(axis=1, keepdims=True)
        return in_space, np.append(patches.closing_m_s, view.velocity_m_s @ view.down)

    def _clutter_in_time(self, closing_m_s: Real, width_m_s: float) -> tuple[Complex, Complex]:
        """A basis for the clutter's course in time, and each cone's covariance in it."""
        hz_per_m_s = 2 / self._gate.wavelength_m
        fastest_hz = (np.abs(closing_m_s).max() + 2 * width_m_s) * hz_per_m_s
        spanning = self._tones(np.linspace(-fastest_hz, fastest_hz, _SPANNING_TONES))
        strengths, mixes = np.linalg.eigh(spanning.conj().T @ spanning)
        kept = strengths > _TIME_DEPTH**2 * strengths[-1]
        time = spanning @ (mixes[:, kept] / np.sqrt(strengths[kept]))
        # A cone's tone times a node's, since an exponential for each pair would take five times as long.
        cones, nodes = (
            np.exp(2j * np.pi * hz_per_m_s * np.outer(self._slow.times_s, speeds_m_s))
            for speeds_m_s in (closing_m_s, width_m_s * _SPREAD_NODES)
        )
        tones = cones[:, :, None] * (nodes * np.sqrt(_SPREAD_WEIGHTS / _SPREAD_WEIGHTS.sum()))[:, None]
        # The basis is clear of the notch already, so only the taper is left to apply.
        reduced = np.tensordot(time.conj() * self._slow.taper[:, None], tones, (0, 0)).swapaxes(0, 1)
        return time, (reduced @ reduced.conj().mT).astype(np.complex64)

    def _suppressed(self, bursts: Complex) -> Complex:
        """The inverse covariance times each of `bursts`, (..., blocks, space)."""
        reduced = self._time.conj().T @ bursts
        flat = reduced.reshape(*bursts.shape[:-2], -1)
        lost = np.zeros_like(flat)
        lost[..., self._reached] = flat[..., self._reached].astype(np.complex64) @ self._loss.T
        return np.asarray(bursts - self._time @ lost.reshape(reduced.shape))

    def _norms(self, tones: Complex, echoes: Complex) -> Real:
        """The SINR, (tones, echoes), of an echo of unit amplitude."""
        reduced = (tones.T @ self._time.conj()).astype(np.complex64)
        sizes = (reduced.shape[1], echoes.shape[1])
        loss = np.zeros((sizes[0] ** 2, sizes[1] ** 2), np.complex64)
        loss.put(self._places, self._loss)
        by_tone = (reduced.conj()[:, :, None] * reduced[:, None]).reshape(len(reduced), -1) @ loss
        by_echo = (echoes[:, :, None] * echoes.conj()[:, None]).reshape(len(echoes), -1)
        whole = np.outer(np.vecdot(tones.T, tones.T).real, np.vecdot(echoes, echoes).real)
        # Only the real part is needed, which halves the work.
        lost = by_tone.view(np.float32) @ by_echo.view(np.float32).T
        return np.asarray(np.maximum(whole - lost, 1e-5 * whole.max()))

    def _fit(self, data: Complex, sightings: Real) -> tuple[list["_Found"], float]:
        """The likeliest points near `sightings`, (points, 4), and the largest correlation between two."""
        gate, times_s, count = self._gate, self._slow.times_s, len(sightings)
        phase_slope = -4j * np.pi * times_s / gate.wavelength_m
        rate_step_m_s = gate.wavelength_m / (8 * float(np.ptp(times_s)))
        suppressed = self._suppressed(data)
        for _ in range(_ITERATIONS * min(count, 2)):
            tones = np.exp(np.outer(phase_slope, sightings[:, 3]))
            # Rows: each point's echo, and then each one's derivatives by range, u, v and range rate.
            plain, sloped = np.split(self._slow.cancel(np.hstack([tones, phase_slope[:, None] * tones])).T, 2)
            in_time = np.vstack(
                [plain, np.stack([plain, plain, plain, sloped], axis=1).reshape(4 * count, -1)]
            )
            columns = np.array([(self._reduce @ gate.point(each[0], each[1:3])).T for each in sightings])
            in_space = np.vstack([columns[:, 0], columns[:, [1, 2, 3, 0]].reshape(4 * count, -1)])
            # Each row is a product of a course in time and a snapshot, which keeps the work small.
            reduced = ((in_time @ self._time.conj())[:, :, None] * in_space[:, None]).reshape(5 * count, -1)
            reduced = reduced[:, self._reached].astype(np.complex64)
            gram = (in_time.conj() @ in_time.T) * (in_space.conj() @ in_space.T)
            gram -= reduced.conj() @ self._loss @ reduced.T
            amplitudes, step, information = joint_step(
                gram, np.vecdot(in_space, in_time.conj() @ suppressed), count
            )
            sightings = np.array(
                [
                    limited(*pair, gate, rate_step_m_s)
                    for pair in zip(sightings, step.reshape(-1, 4), strict=True)
                ]
            )
            norms = np.sqrt(np.maximum(gram.diagonal()[:count].real, 1e-30))
            overlap = float((np.abs(gram[:count, :count]) / np.outer(norms, norms) - np.eye(count)).max())
            if step @ information @ step < _SETTLED_SIGMAS**2 or overlap > _ONE_POINT:
                break
        found = []
        for index, amplitude in enumerate(amplitudes.tolist()):
            unit_snr = float(
                self._slow.taper @ self._slow.taper * np.vdot(in_space[index], in_space[index]).real
            )
            detection = Detection(
                sightings[index],
                marginal(information, slice(4 * index, 4 * index + 4)),
                snr=abs(amplitude * norms[index]) ** 2,
                amplitudes=amplitude * gate.steering(sightings[index, 1:3]),
                clear_snr=abs(amplitude) ** 2 * unit_snr,
                ground_snr_m2=self._level * unit_snr,
                ground_spread_m_s=self._spread_m_s,
            )
            found.append(_Found(detection, amplitude * np.outer(in_time[index], in_space[index])))
        return found, overlap


@dataclass(frozen=True)
class _Found:
    detection: Detection
    part: Complex  # of the data
    residue: float = 1.0  # what is left of the ground beside it, over the noise

    def discounted(self) -> Detection:
        found = self.detection
        return replace(found, snr=found.snr / self.residue, information=found.information / self.residue)


def _suppression(clutter: Complex) -> Complex:
    """1 - (1 + clutter)⁻¹: what suppression takes away, in the coordinates that clutter can reach."""
    if not clutter.size:
        return clutter
    diagonal = np.diag_indices_from(clutter)
    # The second term outweighs rounding, should the ground be far above the noise.
    clutter[diagonal] += 1 + 1e-6 * clutter[diagonal].real.max()
    # LAPACK wants columns, so it is given the transpose, and leaves one triangle of the transposed inverse.
    root, failed = scipy.linalg.lapack.cpotrf(clutter.T, overwrite_a=True)
    if failed:
        raise UnusableBurstError("the ground's echo is too strong to suppress: lower radio.tx_gain_db")
    half = scipy.linalg.lapack.cpotri(root, overwrite_c=True)[0]
    half[diagonal] = (half[diagonal] - 1) / 2
    return np.asarray(-(half.T + half.conj()))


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
