"""Finds a tag that is too weak for either sideband to pass by itself.

Both sidebands are added, and the channels in phase. A blind search tries every place. With a cue from the
track only the Doppler is searched, so far less is needed to stand out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.cancellation import KEPT_FLOOR, CleanBurst
from hil.sensing.burst.detection import Detection, PointFitter, newton_step
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.grid import SearchGrid
from hil.sensing.burst.lines import LineSearch
from hil.sensing.echo import Cue, nominal_hz
from hil.sensing.settings import ReceiverSettings

_RANGES_IN_CELL = 3
# A peak on the grid that is this near the threshold may pass it between the grid's points.
_GRID_LOSS = 0.8
# The sidebands of a tag are equal: their amplitudes differ by a standard normal, and by this share.
_UNEQUAL_SIGMAS, _UNEQUAL_SHARE = 3.0, 0.1
_LEAST_SNR = 2.0


class SidebandSearch:
    """For the bursts of one receiver. A `spectrum` has a snapshot of unit noise for each Doppler."""

    def __init__(
        self,
        gate: RangeGate,
        grid: SearchGrid,
        fitter: PointFitter,
        settings: ReceiverSettings,
        tags_hz: Sequence[float],
    ) -> None:
        self._gate, self._grid, self._fitter = gate, grid, fitter
        near_m, far_m = settings.min_range_m, settings.max_range_m
        ranges_m = np.linspace(near_m, far_m, 2 + int(_RANGES_IN_CELL * (far_m - near_m) / gate.resolution_m))
        directions = fitter.coarse_directions
        self._ranges_m = np.repeat(ranges_m, len(directions))
        self._points = gate.points(self._ranges_m, np.tile(directions, (len(ranges_m), 1))).astype(
            np.complex64
        )
        by_tag = [grid.sideband_pairs(tag_hz) for tag_hz in tags_hz]
        self._pairs = np.hstack(by_tag)  # (2, pairs)
        self._sought_hz, self._most = tags_hz, settings.max_detections + len(tags_hz) - 1
        self._nominals_hz = np.repeat(tags_hz, [pairs.shape[1] for pairs in by_tag])
        self._rates_m_s = -grid.dopplers_hz[self._pairs].mean(axis=0) / grid.hz_per_m_s
        self._tags_hz = np.subtract(*grid.dopplers_hz[self._pairs]) / 2

    def blind(self, burst: CleanBurst, spectrum: Complex, search: LineSearch) -> list[Detection]:
        """The tags anywhere that pass the grid's `pair_threshold`. `search` has made the `spectrum`."""
        points = self._points @ burst.whitener.T.astype(np.complex64)
        norms = np.vecdot(points, points).real
        points /= np.sqrt(np.maximum(norms, KEPT_FLOOR * norms.max()))[:, None]
        matched = spectrum.astype(np.complex64) @ points.conj().T
        tags = []
        for _ in range(self._most):
            sizes = np.abs(matched)
            sums = sizes[self._pairs[0]] + sizes[self._pairs[1]]
            pair, place = np.unravel_index(np.argmax(sums), sums.shape)
            if _as_one_line(sums[pair, place] ** 2 / 2) < _GRID_LOSS * self._grid.pair_threshold:
                break
            cells = self._pairs[:, pair]
            if joined := self._joined(burst, spectrum, matched[:, place], int(pair)):
                both, doppler_hz, tag_hz, sharpness = joined
                found = self._fitter.fit(both, burst.whitener, self._ranges_m[place], doppler_hz, sharpness)
                if (found := _discounted(found)).snr < self._grid.pair_threshold:
                    break
                tags.append(replace(found, tag_hz=tag_hz))
            else:
                cells = cells[[np.argmax(sizes[cells, place])]]
            # All that lies at their Dopplers is taken out, with its sidelobes, before the next is sought.
            for cell in cells:
                response = search.response(cell)
                matched -= np.outer(response.astype(np.complex64), matched[cell])
                spectrum = spectrum - np.outer(response, spectrum[cell])
        return tags

    def cued(self, burst: CleanBurst, spectrum: Complex, cue: Cue) -> list[Detection]:
        """The likeliest echo where the track expects one, however weak. The tracker must judge it."""
        gate, expected = self._gate, cue.sighting
        columns = burst.whitener @ gate.point(expected[0], expected[1:3])
        gram = columns.conj().T @ columns
        matched = spectrum @ columns[:, 0].conj() / math.sqrt(max(gram[0, 0].real, 1e-30))
        snr = np.abs(matched)[self._pairs].sum(axis=0) ** 2 / 2
        own = self._nominals_hz == nominal_hz(cue.tag_hz, self._sought_hz)
        if cue.tag_hz:
            clock_errors_hz = np.abs(self._tags_hz - cue.tag_hz)
            own &= clock_errors_hz < clock_errors_hz[own].min() + 1e-6
        likelihoods = snr - ((self._rates_m_s - expected[3]) / cue.rate_deviation_m_s) ** 2 / 2
        pair = int(np.argmax(np.where(own, likelihoods, -np.inf)))
        if _as_one_line(snr[pair]) < _LEAST_SNR or not (
            joined := self._joined(burst, spectrum, matched, pair)
        ):
            return []
        both, doppler_hz, tag_hz, sharpness = joined
        # One step from the cue, and no more: iterating would climb the noise.
        information: Real = np.zeros((4, 4))
        step, information[:3, :3] = newton_step(gram, columns.conj().T @ both)
        information[3, 3] = snr[pair] * sharpness * self._grid.hz_per_m_s**2
        sighting = np.array([*(expected[:3] + step), -doppler_hz / self._grid.hz_per_m_s])
        return [
            _discounted(
                Detection(
                    sighting, information, float(snr[pair]), gate.steering(sighting[1:3]), tag_hz=tag_hz
                )
            )
        ]

    def _joined(
        self, burst: CleanBurst, spectrum: Complex, matched: Complex, pair: int
    ) -> tuple[Complex, float, float, float] | None:
        """The two sidebands as one snapshot, with Doppler, tag rate and sharpness; None if one is alone."""
        cells, sizes = self._pairs[:, pair], np.abs(matched)
        upper, lower = sizes[cells]
        if abs(upper - lower) > _UNEQUAL_SIGMAS + _UNEQUAL_SHARE * (upper + lower):
            return None
        both = np.exp(-1j * np.angle(matched[cells])) @ spectrum[cells] / math.sqrt(2)
        high_hz, low_hz = (self._grid.peak_hz(sizes, cell) for cell in cells)
        sharpness = burst.slow.sharpness(min(high_hz, low_hz, key=abs))
        return both, (high_hz + low_hz) / 2, (high_hz - low_hz) / 2, sharpness


def _as_one_line(snr: float) -> float:
    """The SNR that noise reaches as often in one line. Two lines have one more phase to be lucky with."""
    return snr - math.log(1 + math.pi * snr / 2) / 2


def _discounted(detection: Detection) -> Detection:
    snr = _as_one_line(detection.snr)
    return replace(detection, snr=snr, information=detection.information * snr / max(detection.snr, 1e-9))
