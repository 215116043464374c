"""Finds the spectral lines of a clean burst in range and Doppler, strongest first.

Channels are added in power, so detection works without a calibration. Each line is subtracted before the
next is sought, which does the work of a window without its loss.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import scipy.fft

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.cancellation import KEPT_FLOOR, CleanBurst
from hil.sensing.burst.cfar import noise_levels
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.joint_fit import fit_jointly

# A real echo is never quite a line: it accelerates, and channels differ. This share of its power may be
# left beside it once it is subtracted, and the second share anywhere.
_LEFT_NEAR, _LEFT_ANYWHERE = 3e-3, 1e-5
# A peak on the grid that is this near the threshold may pass it between the grid's points.
_GRID_LOSS = 0.9
# A sidelobe matters from this SNR: far below any threshold, since two of them and the noise can add up to a
# weak tag. Its source lies so many cells off the grid, and stands out from the noise by so many deviations.
_HARMLESS_SIDELOBE, _OFF_GRID_CELLS, _NOISE_SIGMAS = 0.5, 0.5, 6.0
# Lines pull at each other over so many Doppler cells. Two that correlate more than this are one.
_PULLING_CELLS, _ONE_LINE = 4, 0.9
_DETECTABLE = 10.0  # an SNR just under any threshold
_FINE_STEPS = np.linspace(-1, 1, 9)


@dataclass(frozen=True)
class Line:
    """An echo at one range and Doppler, with any amplitude on each channel."""

    range_m: float
    doppler_hz: float
    power: float  # over the noise of one channel
    noise_level: float  # at its Doppler; 1 is the burst's mean
    snapshot: Complex  # the burst at its Doppler, without the other lines
    fitted: Complex  # (blocks, snapshot): its part of the burst
    crowding: float = 1.0  # how many times its neighbours widen the variance of its place


class LineSearch:
    """A search of one burst over a grid. The Dopplers may be several bands, all with the same step."""

    def __init__(self, burst: CleanBurst, gate: RangeGate, ranges_m: Real, dopplers_hz: Real) -> None:
        self._burst, self._gate = burst, gate
        self._ranges_m, self._dopplers_hz = ranges_m, dopplers_hz
        self._signatures = burst.slow.signatures(dopplers_hz)
        self.levels = noise_levels(burst.reference, self._signatures)
        # The map only says where to look, so single precision will do.
        self._spans = self._echo_spans(ranges_m).astype(np.complex64, order="C")
        self.power_map = self._map(burst.snapshots)  # (dopplers, ranges)

    def find(self, threshold: float, limit: int) -> list[Line]:
        """At most `limit` lines whose power passes `threshold` times the noise level at their Doppler."""
        lines: list[Line] = []
        left = unexplained = self._burst.snapshots
        power, needed = self.power_map, threshold * self.levels
        for _ in range(limit):
            row, column = np.unravel_index(np.argmax(power / needed[:, None]), power.shape)
            if power[row, column] < _GRID_LOSS * needed[row]:
                break
            line = self._refine(left, self._ranges_m[column], self._dopplers_hz[row], self.levels[row])
            if line.power < needed[row]:
                break
            joined = self._joined(lines, line, left - line.fitted)
            if joined is None:
                # It is what remains of a line that is more than one point, and so that line's noise.
                unexplained = unexplained - line.fitted
                nearest = min(lines, key=lambda other: abs(other.doppler_hz - line.doppler_hz))
                crowded = replace(nearest, crowding=nearest.crowding + line.power / line.noise_level)
                joined = [crowded if other is nearest else other for other in lines]
            lines = sorted(joined, key=lambda each: -each.power)
            left = unexplained - sum(each.fitted for each in lines)
            power, needed = self._map(left), threshold * self.levels + sum(map(self._left_by, lines))
        return lines

    def _left_by(self, line: Line) -> Real:
        """The power that may remain at each Doppler, once the line is subtracted."""
        cells_away = (self._dopplers_hz - line.doppler_hz) * np.ptp(self._burst.slow.times_s)
        return np.asarray(line.power * (_LEFT_NEAR / (1 + cells_away**2) + _LEFT_ANYWHERE))

    def response(self, index: int) -> Complex:
        """What a line of unit size at one of the Dopplers puts into the `spectrum` at each of them."""
        products = self._signatures[:, index] @ self._signatures.conj() / np.sqrt(self.levels)
        return np.asarray(products / products[index])

    def spectrum(self, without: list[Line]) -> Complex:
        """The snapshot at each Doppler, with these lines subtracted and with unit noise."""
        left = self._burst.snapshots - sum(line.fitted for line in without)
        levels = self.levels + sum(self._left_by(line) for line in without) / _DETECTABLE
        return np.asarray(self._signatures.conj().T @ left / np.sqrt(levels)[:, None])

    def mirrored_hz(self, threshold: float, nearest_m: float) -> float | None:
        """Half the distance between the two strongest lines at any Doppler, if they look like a tag's."""
        dopplers_hz, spectrum = self._at_all_dopplers(self._burst.snapshots)
        powers = _powers(spectrum, self._spans)
        peaks = [int(np.argmax(powers.max(axis=1) * (side * dopplers_hz > 0))) for side in (1, -1)]
        (upper, lower), (first, second) = powers[peaks].max(axis=1), spectrum[peaks]
        alike = abs(np.vdot(first, second)) ** 2 > upper * lower / 4 and 1 / 4 < upper / max(lower, 1e-9) < 4
        range_m = self._ranges_m[np.argmax(powers[peaks].sum(axis=0))]
        if not alike or min(upper, lower) < threshold or range_m < nearest_m:
            return None
        return float(np.subtract(*dopplers_hz[peaks]) / 2)

    def is_reached_from_outside(self, lines: list[Line]) -> bool:
        """Whether, besides these `lines`, an echo at a Doppler off the grid has sidelobes on it."""
        dopplers_hz, spectrum = self._at_all_dopplers(self._burst.snapshots - sum(x.fitted for x in lines))
        noise = spectrum.shape[1]
        powers = np.vecdot(spectrum, spectrum).real - noise - _NOISE_SIGMAS * np.sqrt(noise)
        apart_hz = np.abs(dopplers_hz[:, None] - self._dopplers_hz).min(axis=1)
        cells = apart_hz * np.ptp(self._burst.slow.times_s)
        return bool(np.any((cells > _OFF_GRID_CELLS) & (powers > _HARMLESS_SIDELOBE * (np.pi * cells) ** 2)))

    def _at_all_dopplers(self, snapshots: Complex) -> tuple[Real, Complex]:
        """Dopplers half a cell apart, and the snapshot at each."""
        times_s = self._burst.slow.times_s
        spectrum = scipy.fft.fft(snapshots.astype(np.complex64), 2 * len(times_s), axis=0)
        spectrum /= np.float32(np.sqrt(len(times_s)))
        return scipy.fft.fftfreq(len(spectrum), times_s[1] - times_s[0]), spectrum

    def _joined(self, lines: list[Line], new: Line, left: Complex) -> list[Line] | None:
        """The lines with the `new` one, fitted together with its neighbours. None if they cannot be parted.

        `left` is the burst without any of them.
        """
        cells = np.array([1 / np.ptp(self._burst.slow.times_s), self._gate.resolution_m])
        is_near = [abs(line.doppler_hz - new.doppler_hz) < _PULLING_CELLS * cells[0] for line in lines]
        near = [*compress(lines, is_near), new]
        if len(near) == 1:
            return [*lines, new]
        data = left + sum(line.fitted for line in near)
        places = np.array([(line.doppler_hz, line.range_m) for line in near])
        fit = fit_jointly(data, places, cells, self._burst.slow.signatures, self._echo_spans)
        if fit.overlap > _ONE_LINE:
            return None
        rest, refitted = data - fit.courses.T @ fit.snapshots, []
        for line, place, course, own, crowding in zip(
            near, fit.places.tolist(), fit.courses, fit.snapshots, fit.crowding.tolist(), strict=True
        ):
            part = own * np.vdot(course, course)
            power, snapshot = np.vdot(part, part).real, course.conj() @ rest + part
            refitted.append(
                Line(place[1], place[0], power, line.noise_level, snapshot, np.outer(course, own), crowding)
            )
        return [*(line for line, moved in zip(lines, is_near, strict=True) if not moved), *refitted]

    def _map(self, snapshots: Complex) -> Real:
        return _powers((self._signatures.conj().T @ snapshots).astype(np.complex64), self._spans).astype(
            float
        )

    def _echo_spans(self, ranges_m: Real) -> Complex:
        """Orthonormal rows, (ranges, channels, snapshot), for an echo with any amplitude on each channel."""
        echoes = self._gate.channel_echoes(self._burst.whitener, ranges_m)
        gram = echoes @ echoes.conj().mT
        floor = KEPT_FLOOR * np.mean(np.abs(self._burst.whitener) ** 2) * np.eye(gram.shape[1])
        return np.asarray(np.linalg.inv(np.linalg.cholesky(gram + floor)) @ echoes)

    def _refine(self, snapshots: Complex, range_m: float, doppler_hz: float, level: float) -> Line:
        slow = self._burst.slow
        nearby = slow.signatures(np.array([doppler_hz])).conj().T @ snapshots
        step_m = self._ranges_m[1] - self._ranges_m[0]
        range_m = _peak(lambda ranges_m: _powers(nearby, self._echo_spans(ranges_m))[0], range_m, step_m)
        span = self._echo_spans(np.array([range_m]))[0].T
        series = snapshots @ span.conj()

        def power_at(dopplers_hz: Real) -> Real:
            amplitudes = slow.signatures(dopplers_hz).conj().T @ series
            return np.asarray(np.vecdot(amplitudes, amplitudes).real)

        doppler_hz = _peak(power_at, doppler_hz, self._dopplers_hz[1] - self._dopplers_hz[0])
        signature = slow.signatures(np.array([doppler_hz]))[:, 0]
        snapshot = signature.conj() @ snapshots
        amplitudes = snapshot @ span.conj()
        fitted = np.outer(signature / np.vdot(signature, signature), span @ amplitudes)
        return Line(range_m, doppler_hz, np.vdot(amplitudes, amplitudes).real, level, snapshot, fitted)


def _powers(snapshots: Complex, spans: Complex) -> Real:
    """The power, (snapshots, ranges), that lies in each of `spans`."""
    amplitudes = (snapshots.conj() @ spans.reshape(-1, spans.shape[2]).T).reshape(-1, *spans.shape[:2])
    return np.asarray(np.vecdot(amplitudes, amplitudes).real)


def _peak(function: Callable[[Real], Real], centre: float, reach: float) -> float:
    """Where `function` is highest within `reach` of `centre`."""
    points = centre + reach * _FINE_STEPS
    values = function(points)
    best = int(np.argmax(values))
    if best in (0, len(points) - 1):
        return float(points[best])
    before, top, after = values[best - 1 : best + 2]
    return float(points[best] + (points[1] - points[0]) * (after - before) / (2 * (2 * top - before - after)))
