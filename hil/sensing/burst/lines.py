"""Finds the spectral lines of a clean burst in range and Doppler, strongest first.

Channels are added in power, so detection works without a calibration. Each line is subtracted before the
next is sought, which does the work of a window without its loss.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.cancellation import KEPT_FLOOR, CleanBurst
from hil.sensing.burst.cfar import noise_levels
from hil.sensing.burst.gate import RangeGate

# A real echo is never quite a line: it accelerates, and channels differ. This share of its power may be
# left beside it once it is subtracted, and the second share anywhere.
_LEFT_NEAR, _LEFT_ANYWHERE = 3e-3, 1e-5
# A peak on the grid that is this near the threshold may pass it between the grid's points.
_GRID_LOSS = 0.9
# Under a window a line keeps its amplitude, and a sidelobe loses it. To count as a sidelobe it must keep less
# than this share, and lose more than so many standard deviations.
_SIDELOBE_KEEPS, _SIDELOBE_SIGMAS = 0.5, 4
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
        left, power = self._burst.snapshots, self.power_map
        needed = threshold * self.levels
        while len(lines) < limit:
            row, column = np.unravel_index(np.argmax(power / needed[:, None]), power.shape)
            if power[row, column] < _GRID_LOSS * needed[row]:
                break
            line = self._refine(left, self._ranges_m[column], self._dopplers_hz[row], self.levels[row])
            if line.power < needed[row]:
                break
            lines.append(line)
            left = left - line.fitted
            if len(lines) > 1:
                left = self._refit(lines, left)
            power = self._map(left)
            cells_away = (self._dopplers_hz - line.doppler_hz) * np.ptp(self._burst.slow.times_s)
            needed = needed + line.power * (_LEFT_NEAR / (1 + cells_away**2) + _LEFT_ANYWHERE)
        return lines

    def spectrum(self, without: list[Line]) -> Complex:
        """The snapshot at each Doppler, with these lines subtracted and with unit noise."""
        left = self._burst.snapshots - sum(line.fitted for line in without)
        return np.asarray(self._signatures.conj().T @ left / np.sqrt(self.levels)[:, None])

    def mirrored_hz(self, threshold: float, nearest_m: float) -> float | None:
        """Half the distance between the two strongest lines at any Doppler, if they look like a tag's."""
        times_s = self._burst.slow.times_s
        spectrum = scipy.fft.fft(self._burst.snapshots.astype(np.complex64), 2 * len(times_s), axis=0)
        spectrum /= np.float32(np.sqrt(len(times_s)))
        dopplers_hz = scipy.fft.fftfreq(len(spectrum), times_s[1] - times_s[0])
        powers = _powers(spectrum, self._spans)
        peaks = [int(np.argmax(powers.max(axis=1) * (side * dopplers_hz > 0))) for side in (1, -1)]
        (upper, lower), (first, second) = powers[peaks].max(axis=1), spectrum[peaks]
        alike = abs(np.vdot(first, second)) ** 2 > upper * lower / 4 and 1 / 4 < upper / max(lower, 1e-9) < 4
        range_m = self._ranges_m[np.argmax(powers[peaks].sum(axis=0))]
        if not alike or min(upper, lower) < threshold or range_m < nearest_m:
            return None
        return float(np.subtract(*dopplers_hz[peaks]) / 2)

    def any_is_sidelobe(self, lines: list[Line]) -> bool:
        """Whether one of the `lines` found is no echo, but a sidelobe of one at a Doppler off the grid."""
        left = self._burst.snapshots
        window = np.hanning(len(left) + 2)[1:-1, None]
        for line in lines:
            windowed = window * line.fitted
            whole = np.vdot(windowed, line.fitted).real
            kept = abs(np.vdot(windowed, left)) / whole
            # Only the noise that the window adds counts: the rest is in the fit as well.
            added = np.vdot(windowed, windowed).real / whole**2 - 1 / np.vdot(line.fitted, line.fitted).real
            if (
                kept < _SIDELOBE_KEEPS
                and (1 - kept) ** 2 > _SIDELOBE_SIGMAS**2 * added * line.noise_level / 2
            ):
                return True
            left = left - line.fitted
        return False

    def _refit(self, lines: list[Line], left: Complex) -> Complex:
        """Fits each line again without the others, whose sidelobes pulled at it."""
        for index, line in enumerate(lines):
            alone = left + line.fitted
            lines[index] = self._refine(alone, line.range_m, line.doppler_hz, line.noise_level)
            left = alone - lines[index].fitted
        return left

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
