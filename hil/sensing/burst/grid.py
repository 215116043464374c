"""The ranges and Dopplers that are searched, and the thresholds that go with a search of that size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError
from hil.sensing.burst.cfar import peak_threshold
from hil.sensing.burst.comb import Comb
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.tag_rates import check_tag_rates
from hil.sensing.echo import RangeDoppler
from hil.sensing.settings import ReceiverSettings

_POINTS_IN_CELL = 5
# The highest Doppler, as a share of the rate of the blocks. Half of it would alias.
_HIGHEST_DOPPLER = 0.4
# What a further axis multiplies the false alarms by, for each unit of its extent: √(threshold / π).
_PEAKS_IN_EXTENT = 2.0


class SearchGrid:
    """With tags, the Dopplers are a band about each sideband."""

    def __init__(
        self, comb: Comb, gate: RangeGate, settings: ReceiverSettings, tags_hz: Sequence[float]
    ) -> None:
        """Raises `InputError` if the burst cannot show the Dopplers that are asked for."""
        self._tags_hz, self._channels = tags_hz, int(np.prod(gate.channels))
        self.hz_per_m_s = 2 / gate.wavelength_m
        self._tolerance, self._motion_hz = (
            settings.tag_tolerance,
            settings.max_range_rate_m_s * self.hz_per_m_s,
        )
        for index, tag_hz in enumerate(tags_hz or [0.0]):
            key = f"{'receiver.other_tags_hz has' if index else 'target.tag_offset_hz ='} {tag_hz:g}"
            if (top_hz := tag_hz + self._reach_hz(tag_hz)) > (highest_hz := _HIGHEST_DOPPLER / comb.block_s):
                raise InputError(
                    f"receiver.max_range_rate_m_s = {settings.max_range_rate_m_s:g} with {key} "
                    f"reaches {top_hz:.0f} Hz of Doppler: allowed is {highest_hz:.0f} Hz"
                )
            if 0 < tag_hz < (slowest_hz := 2 / comb.burst_s):
                none = "" if index else "0, or "
                raise InputError(
                    f"{key} is too slow to see in a burst: allowed is {none}{slowest_hz:.0f} and more"
                )
        check_tag_rates(tags_hz, settings.tag_tolerance, comb)
        self.cell_hz = 1 / comb.burst_s
        self._step_hz = self.cell_hz / _POINTS_IN_CELL
        self.dopplers_hz = _dopplers_hz([self._band_hz(hz) for hz in tags_hz or [0.0]], self._step_hz)
        self.all_dopplers_hz = _dopplers_hz([(0.0, 0.5 / comb.block_s)], self._step_hz)
        self.ranges_m: Real = np.linspace(
            0, settings.max_range_m, 2 + int(_POINTS_IN_CELL * settings.max_range_m / gate.resolution_m)
        )

        extents = (
            (settings.max_range_m - settings.min_range_m) * gate.rms_wavenumber_rad_m,
            len(self.dopplers_hz) / _POINTS_IN_CELL * 2 * np.pi / np.sqrt(12),
        )
        # For channels that are added in power.
        self.line_threshold = peak_threshold(settings.false_alarms_per_burst, self._channels, extents)
        # Channels that are added in phase have to be searched in about this many directions.
        directions = max(1.0, 4 * float(np.prod(np.std(gate.phase_slopes, axis=(0, 1)))))
        self.point_threshold = peak_threshold(settings.false_alarms_per_burst / directions, 1, extents)
        # Two sidebands have half as many Dopplers, but their distance and the direction are searched too.
        clock = (
            2 * max(tags_hz, default=0.0) * settings.tag_tolerance / self.cell_hz * 2 * np.pi / np.sqrt(12)
        )
        others = np.array([clock, *(1.75 * np.std(gate.phase_slopes, axis=(0, 1)))])
        searches = float(np.prod(1 + _PEAKS_IN_EXTENT * others))
        self.pair_threshold = peak_threshold(
            settings.false_alarms_per_burst / searches, 1, (extents[0], extents[1] / 2)
        )

    def _reach_hz(self, tag_hz: float) -> float:
        return self._motion_hz + tag_hz * self._tolerance

    def _band_hz(self, tag_hz: float) -> tuple[float, float]:
        return max(0.0, tag_hz - self._reach_hz(tag_hz)), tag_hz + self._reach_hz(tag_hz)

    def sideband_pairs(self, tag_hz: float) -> NDArray[np.intp]:
        """The indexes into `dopplers_hz`, (2, pairs), of the upper and lower sidebands of this tag."""
        apart_hz = np.subtract.outer(self.dopplers_hz, self.dopplers_hz)
        fits = np.abs(apart_hz - 2 * tag_hz) <= 2 * tag_hz * self._tolerance + self._step_hz
        slow = np.abs(np.add.outer(self.dopplers_hz, self.dopplers_hz)) / 2 <= self._motion_hz + self._step_hz
        pairs = np.array(np.nonzero(fits & slow))
        return pairs[:, (pairs[0] - pairs[1]) % 2 == 0]

    def peak_hz(self, sizes: Real, index: int) -> float:
        """Where a parabola through `sizes`, one for each Doppler, peaks within a step of this one."""
        before, top, after = sizes[np.clip(index + np.arange(-1, 2), 0, len(sizes) - 1)]
        steps = (after - before) / (2 * max(2 * top - before - after, 1e-9))
        return float(self.dopplers_hz[index] + self._step_hz * min(max(steps, -1), 1))

    def covers(self, doppler_hz: float) -> bool:
        """Whether a search of `dopplers_hz` can end at this Doppler."""
        return bool(np.abs(self.dopplers_hz - doppler_hz).min() <= self._step_hz)

    def picture(self, power_map: Real) -> RangeDoppler:
        """`power_map`, (dopplers, ranges), for people. Of the first tag it shows the upper sideband."""
        tag_hz = self._tags_hz[0] if self._tags_hz else 0.0
        shown = np.abs(self.dopplers_hz - tag_hz) <= self._reach_hz(tag_hz) + 2 * self._step_hz
        shown &= self.dopplers_hz > (0 if tag_hz else -np.inf)
        power = np.maximum(power_map[shown] / self._channels, 0.1)
        range_rates_m_s = (tag_hz - self.dopplers_hz[shown]) / self.hz_per_m_s
        power_db = (10 * np.log10(power[::-1])).astype(np.float32)
        return RangeDoppler(power_db, self.ranges_m, range_rates_m_s[::-1])


def _dopplers_hz(bands_hz: list[tuple[float, float]], step_hz: float) -> Real:
    """Points within the bands, and their negatives. None is at 0, where nothing is left to see."""
    lows_hz, highs_hz = np.array(bands_hz).T
    upper = np.arange(lows_hz.min() + step_hz / 2, highs_hz.max() + 2 * step_hz, step_hz)
    upper = upper[((lows_hz <= upper[:, None]) & (upper[:, None] < highs_hz + 2 * step_hz)).any(axis=1)]
    return np.concatenate([-upper[::-1], upper])
