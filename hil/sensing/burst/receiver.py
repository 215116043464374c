"""The whole receiver: samples in, detections out. It keeps nothing from one burst to the next."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from hil.sensing.array import AntennaArray
from hil.sensing.burst.alignment import Aligner, UnusableBurstError, oscillator_phases
from hil.sensing.burst.calibration import Calibration, passband
from hil.sensing.burst.cancellation import CleanBurst, cancel, leakage_shapes, slow_time
from hil.sensing.burst.comb import Comb
from hil.sensing.burst.detection import Detection, PointFitter, compact_echo
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.grid import SearchGrid
from hil.sensing.burst.ground import GroundView
from hil.sensing.burst.lines import Line, LineSearch
from hil.sensing.burst.space_time import SpaceTimeSearch
from hil.sensing.burst.tag import pair_sidebands
from hil.sensing.echo import Echo, RangeDoppler
from hil.sensing.settings import ReceiverSettings, WaveformSettings

__all__ = ["BurstReceiver", "BurstResult", "UnusableBurstError"]

# The clutter's own motion is cancelled out to this many standard deviations.
_CLUTTER_SIGMAS = 3
# As a share of the rate of the blocks, so that half of all Dopplers are always left.
_WIDEST_NOTCH = 0.25
_LOWEST_FLIGHT_M = 5.0
# Doppler cells to each side that adaptive suppression takes on. Its work grows with their cube.
_MOST_CLUTTER_CELLS = 10
# Room for echoes outside the searched Dopplers, such as a tag's harmonics and whoever carries it.
_MOST_UNWANTED_LINES = 4


@dataclass(frozen=True)
class BurstResult:
    """What one burst held."""

    detections: tuple[Detection, ...]  # strongest first
    echoes: tuple[Echo, ...]  # one for each
    picture: RangeDoppler  # with a tag, of its upper sideband
    static: Complex  # (tx, rx, tones): leakage and background, aligned and calibrated
    noise_power: float  # of each value in it
    background_change: float | None  # the share of its power that differs from the calibration's, if any


class BurstReceiver:
    """Finds the echoes in a real front end's capture.

    The radio repeats `comb.buffer`, and captures `comb.capture_samples`. `threshold` is the power, summed
    over the channels and in units of one channel's noise, from which an echo is detected.
    """

    def __init__(
        self,
        waveform: WaveformSettings,
        antennas: AntennaArray,
        settings: ReceiverSettings,
        calibration: Calibration | None = None,
        tag_offset_hz: float = 0.0,
    ) -> None:
        """Raises `InputError` if the waveform cannot cover the ranges and speeds that `settings` asks for.

        Without a `calibration`, directions are wrong. With a `tag_offset_hz`, only such tags are reported.
        """
        self._settings, self.calibration, self._tag_offset_hz = settings, calibration, tag_offset_hz
        self._antennas = antennas
        self.comb = comb = Comb(waveform, len(antennas.tx_positions_m))
        self.gate = gate = RangeGate(comb, antennas, settings.max_range_m)
        self._grid = SearchGrid(comb, gate, settings, tag_offset_hz)
        self.threshold = self._grid.line_threshold
        self._aligner, self._fitter = Aligner(comb), PointFitter(gate)
        self._response = None if calibration is None else calibration.response(comb.frequencies_hz)

    def receive(
        self, samples: Complex, vehicle: VehicleState | None = None, sent: Comb | None = None
    ) -> BurstResult:
        """The echoes in a capture, (rx, capture_samples).

        `vehicle` is the state at the burst's middle; without it the array is taken to stand still. `sent` is
        the comb that was on the air, if it carried data. Raises `UnusableBurstError` if the capture is not
        an unbroken one of our own signal.
        """
        sent = sent or self.comb
        if samples.shape != (expected := (self.gate.channels[1], self.comb.capture_samples)):
            raise UnusableBurstError(f"the capture has the shape {samples.shape} instead of {expected}")
        view = self._ground_view(vehicle)
        places = self._adaptive_places(view)

        tones = sent.demodulate(samples)
        alignment = self._aligner.align(tones, self.calibration.background if self.calibration else None)
        correction, background_change = self._correction(alignment.static)

        slow = slow_time(self.comb.times_s, alignment.weights, 0.0 if places else self._notch_hz(view))
        shapes = leakage_shapes(alignment.static, sent, self.gate) * correction
        burst = cancel(alignment.response * correction, shapes, slow, self.gate)

        search = LineSearch(burst, self.gate, self._grid.ranges_m, self._grid.dopplers_hz)
        found = self._on_ground(burst, view, places) if view and places else self._in_lines(burst, search)
        near_m, far_m = self._settings.min_range_m, self._settings.max_range_m
        detections = sorted((d for d in found if near_m <= d.sighting[0] <= far_m), key=lambda d: -d.snr)
        return BurstResult(
            detections=tuple(detections),
            echoes=tuple(compact_echo(d, self.gate, self.comb.burst_s) for d in detections),
            picture=self._grid.picture(search.power_map),
            static=alignment.static * correction,
            noise_power=burst.noise_power / alignment.weights.sum(),
            background_change=background_change,
        )

    def _ground_view(self, vehicle: VehicleState | None) -> GroundView | None:
        if vehicle is None:
            return None
        return GroundView.of(vehicle, self._antennas.T_body_array, self._settings.ground_height_m)

    def _adaptive_places(self, view: GroundView | None) -> tuple[Real, Real] | None:
        """The ground to search with space-time suppression, or None if this burst takes the notch."""
        wanted = self._settings.clutter == "adaptive" and not self._tag_offset_hz
        # The clutter's angles are known only to a calibrated array.
        if not wanted or view is None or self.calibration is None or view.height_m < _LOWEST_FLIGHT_M:
            return None
        if self._notch_hz(view) * self.comb.burst_s > _MOST_CLUTTER_CELLS:
            return None
        places = view.places(self._settings.max_range_m, self.gate.resolution_m / 2)
        return places if len(places[0]) else None

    def _correction(self, static: Complex) -> tuple[Complex, float | None]:
        """What takes the channels' errors out, and how far `static` is from the calibration's background."""
        if self.calibration is None or self._response is None:
            return 1 / passband(static, self.comb.frequencies_hz), None
        # Two chips come up at a new phase to each other whenever they are tuned.
        background = self.calibration.background
        turns = oscillator_phases(static, background)
        return 1 / (self._response * turns), _power(static / turns - background) / _power(background)

    def _notch_hz(self, view: GroundView | None) -> float:
        """The ground's Doppler reaches as far as the array's speed."""
        speed_m_s = float(np.linalg.norm(view.velocity_m_s)) if view else 0.0
        notch_hz = (speed_m_s + _CLUTTER_SIGMAS * self._settings.clutter_spread_m_s) * self._grid.hz_per_m_s
        return min(notch_hz, _WIDEST_NOTCH / self.comb.block_s)

    def _on_ground(self, burst: CleanBurst, view: GroundView, places: tuple[Real, Real]) -> list[Detection]:
        search = SpaceTimeSearch(burst, self.gate, view, places, self._settings.clutter_spread_m_s)
        return search.find(self._grid.dopplers_hz, self._grid.point_threshold, self._settings.max_detections)

    def _in_lines(self, burst: CleanBurst, search: LineSearch) -> list[Detection]:
        settings, grid = self._settings, self._grid
        limit = settings.max_detections * (2 if self._tag_offset_hz else 1)
        lines = search.find(self.threshold, limit)
        if search.any_is_sidelobe(lines):
            # Something strong moves at a Doppler that nobody asked about. It must be found to be subtracted.
            wider = LineSearch(burst, self.gate, grid.ranges_m, grid.all_dopplers_hz)
            lines = wider.find(self.threshold, limit + _MOST_UNWANTED_LINES)
            lines = [line for line in lines if grid.covers(line.doppler_hz)][:limit]
        found = [self._fit(burst, line) for line in lines]
        if self._tag_offset_hz:
            return pair_sidebands(found, self._tag_offset_hz / grid.hz_per_m_s, settings.tag_tolerance)
        return found

    def _fit(self, burst: CleanBurst, line: Line) -> Detection:
        scale = 1 / np.sqrt(line.noise_level)
        sharpness = burst.slow.sharpness(line.doppler_hz)
        return self._fitter.fit(
            line.snapshot * scale, burst.whitener, line.range_m, line.doppler_hz, sharpness
        )


def _power(values: Complex) -> float:
    return float(np.vdot(values, values).real)
