"""The whole receiver: samples in, detections out. It keeps nothing from one burst to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from hil.sensing.array import AntennaArray
from hil.sensing.burst.alignment import Aligner, Alignment, UnusableBurstError, oscillator_phases
from hil.sensing.burst.altimeter import Altimeter
from hil.sensing.burst.calibration import Calibration, passband
from hil.sensing.burst.cancellation import CleanBurst, cancel, leakage_shapes, slow_time
from hil.sensing.burst.comb import Comb
from hil.sensing.burst.detection import Detection, PointFitter, compact_echo
from hil.sensing.burst.free_channels import with_free_channels
from hil.sensing.burst.gate import RangeGate
from hil.sensing.burst.grid import SearchGrid
from hil.sensing.burst.ground import LOOKS_DOWN, GroundView
from hil.sensing.burst.lines import Line, LineSearch
from hil.sensing.burst.space_time import SpaceTimeSearch
from hil.sensing.burst.tag import pair_sidebands
from hil.sensing.burst.weak_tag import SidebandSearch
from hil.sensing.echo import Conditions, Cue, Echo, RangeDoppler, nominal_hz
from hil.sensing.in_flight.result import ArrayResponse
from hil.sensing.ofdm import TRANSMIT_RMS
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
# A line this many times the threshold is no tag's if it is alone, since its twin would have been found.
_LONE_LINE = 2.5


@dataclass(frozen=True)
class BurstResult:
    """What one burst held."""

    detections: tuple[Detection, ...]  # strongest first
    echoes: tuple[Echo, ...]  # one for each
    picture: RangeDoppler  # with a tag, of its upper sideband
    static: Complex  # (tx, rx, tones): leakage and background, aligned and calibrated
    noise_power: float  # of each value in it
    background_change: float | None  # the share of its power that differs from the calibration's, if any
    faint: tuple[Echo, ...] = ()  # as in `Observation`
    conditions: Conditions | None = None


class BurstReceiver:
    """Finds the echoes in a real front end's capture.

    The radio repeats `comb.buffer`, and captures `comb.capture_samples`. `threshold` is the power, summed
    over the channels and in units of one channel's noise, from which an echo is detected. A tag is also
    detected from `tag_threshold`, the SNR of both its sidebands together.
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

        Without a `calibration`, directions are wrong. With a `tag_offset_hz`, only such tags are reported,
        and those of `settings.other_tags_hz`.
        """
        self._settings, self.calibration, self._tag_offset_hz = settings, calibration, tag_offset_hz
        self._antennas = antennas
        self._tags_hz = tags_hz = (tag_offset_hz, *settings.other_tags_hz) if tag_offset_hz else ()
        # Then the run may be fitted afterwards, as a calibration flight.
        self._for_calibration = bool(tag_offset_hz) and calibration is None
        self.comb = comb = Comb(waveform, len(antennas.tx_positions_m))
        self._flight = flight = calibration.flight if calibration else None
        response = ArrayResponse(flight.response, len(antennas.tx_positions_m)) if flight else None
        self.gate = gate = RangeGate(comb, antennas, settings.max_range_m, response)
        self._grid = SearchGrid(comb, gate, settings, tags_hz)
        self.threshold = self._grid.line_threshold
        self.tag_threshold = self._grid.pair_threshold
        self._aligner, self._fitter = Aligner(comb), PointFitter(gate, settings.gain_tolerance_db)
        self._response = self._altimeter = None
        if calibration:
            self._response = calibration.response(comb.frequencies_hz)
            self._altimeter = Altimeter(calibration.background / self._response, gate)
        self._sidebands = (
            SidebandSearch(gate, self._grid, self._fitter, settings, tags_hz) if tags_hz else None
        )
        self._boresight = gate.point(settings.max_range_m / 2, np.zeros(2))[:, 0]

    def receive(
        self,
        samples: Complex,
        vehicle: VehicleState | None = None,
        sent: Comb | None = None,
        cue: Cue | None = None,
        other_cues: Sequence[Cue] = (),
    ) -> BurstResult:
        """The echoes in a capture, (rx, capture_samples).

        `vehicle` is the state at the burst's middle; without it the array is taken to stand still. `sent` is
        the comb that was on the air, if it carried data. A weak tag is also sought at each of the cues.
        Raises `UnusableBurstError` if the capture is not an unbroken one of our own signal.
        """
        sent = sent or self.comb
        if samples.shape != (expected := (self.gate.channels[1], self.comb.capture_samples)):
            raise UnusableBurstError(f"the capture has the shape {samples.shape} instead of {expected}")
        tones = sent.demodulate(samples)
        alignment = self._aligner.align(tones, self.calibration.background if self.calibration else None)
        correction, background_change = self._correction(alignment.static)
        static = alignment.static * correction
        view, height_m = self._ground_view(
            vehicle, static, float(tones.noise_power.mean()) / self.comb.blocks
        )
        places = self._adaptive_places(view)

        slow = slow_time(self.comb.times_s, alignment.weights, 0.0 if places else self._notch_hz(view))
        shapes = leakage_shapes(alignment.static, sent, self.gate) * correction
        burst = cancel(alignment.response * correction, shapes, slow, self.gate)

        search = LineSearch(burst, self.gate, self._grid.ranges_m, self._grid.dopplers_hz)
        found, faint = (
            (self._on_ground(burst, view, places), [])
            if view and places
            else self._in_lines(burst, search, [cue, *other_cues] if cue else other_cues)
        )
        detections = self._in_range(found)
        echoes, faint_echoes = (
            tuple(compact_echo(d, self.gate, self.comb.burst_s) for d in kind)
            for kind in (detections, self._in_range(faint))
        )
        return BurstResult(
            detections=detections,
            echoes=echoes,
            picture=self._grid.picture(search.power_map),
            static=static,
            noise_power=burst.noise_power / alignment.weights.sum(),
            background_change=background_change,
            faint=faint_echoes,
            conditions=self._conditions(alignment, burst, search, height_m, detections),
        )

    def _in_range(self, found: list[Detection]) -> tuple[Detection, ...]:
        near_m, far_m = self._settings.min_range_m, self._settings.max_range_m
        inside = (self._with_calibration_error(d) for d in found if near_m <= d.sighting[0] <= far_m)
        return tuple(sorted(inside, key=lambda d: -d.snr))

    def _with_calibration_error(self, detection: Detection) -> Detection:
        """It is small where the calibration flight has been, and large beyond."""
        if self._flight is None:
            return detection
        variances = np.r_[0, self._flight.deviations_at(detection.sighting[1:3]) ** 2, 0]
        widened = np.linalg.solve(np.eye(4) + detection.information * variances, detection.information)
        return replace(detection, information=(widened + widened.T) / 2)

    def _conditions(
        self,
        alignment: Alignment,
        burst: CleanBurst,
        search: LineSearch,
        height_m: float | None,
        found: Sequence[Detection],
    ) -> Conditions:
        whitened, smear = burst.whitener @ self._boresight, float(np.mean(search.levels))
        tones = self.comb.frequencies_hz.shape[1]
        snr = np.vdot(whitened, whitened).real * tones * alignment.weights.sum() / smear
        sought = self._tag_offset_hz and all(
            nominal_hz(d.tag_hz, self._tags_hz) != self._tag_offset_hz for d in found
        )
        return Conditions(
            noise_dbfs=_db(TRANSMIT_RMS**2 * self.gate.channels[0] / snr),
            interference_db=_db(burst.interference * np.mean(1 / alignment.weights)),
            airframe_dbc=_db(burst.airframe_share) if burst.airframe_share else None,
            smear_db=_db(smear),
            height_m=height_m,
            other_tag_hz=search.mirrored_hz(self.threshold, self._settings.min_range_m) if sought else None,
            leakage=alignment.static.astype(np.complex64) if self._for_calibration else None,
        )

    def _ground_view(
        self, vehicle: VehicleState | None, static: Complex, noise_power: float
    ) -> tuple[GroundView | None, float | None]:
        """The view, and its height if that was measured. Otherwise the pose and the settings give it."""
        if vehicle is None:
            return None, None
        view = GroundView.of(vehicle, self._antennas.T_body_array, self._settings.ground_height_m)
        if not self._altimeter or view.down[2] < LOOKS_DOWN:
            return view, None
        height_m = self._altimeter.height_m(static, noise_power, view.down)
        return replace(view, height_m=height_m or view.height_m), height_m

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

    def _in_lines(
        self, burst: CleanBurst, search: LineSearch, cues: Sequence[Cue]
    ) -> tuple[list[Detection], list[Detection]]:
        """The detections, and the faint ones."""
        settings, grid = self._settings, self._grid
        limit = (
            2 * (settings.max_detections + len(self._tags_hz) - 1)
            if self._tags_hz
            else settings.max_detections
        )
        every = lines = search.find(self.threshold, limit)
        if search.is_reached_from_outside(lines):
            # Something strong moves at a Doppler that nobody asked about. It must be found to be subtracted.
            wider = LineSearch(burst, self.gate, grid.ranges_m, grid.all_dopplers_hz)
            every = wider.find(self.threshold, limit + _MOST_UNWANTED_LINES)
            lines = [line for line in every if grid.covers(line.doppler_hz)][:limit]
        found = [self._fit(burst, line) for line in lines]
        if not self._sidebands:
            return found, []
        tags = pair_sidebands(found, self._tags_hz, grid.hz_per_m_s, settings)
        paired = {id(lines[index]) for pair in tags for index in pair}
        loud = _LONE_LINE * self.threshold
        spectrum = search.spectrum(
            without=[line for line in every if id(line) in paired or line.power > loud * line.noise_level]
        )
        unanswered = (cue for cue in cues if not any(self._answers(tag, cue) for tag in tags.values()))
        faint = [echo for cue in unanswered for echo in self._sidebands.cued(burst, spectrum, cue)]
        return [*tags.values(), *self._sidebands.blind(burst, spectrum, search)], faint

    def _answers(self, tag: Detection, cue: Cue) -> bool:
        """Whether it has the cue's tag, and its Doppler within a cell."""
        apart_hz = abs(tag.sighting[3] - cue.sighting[3]) * self._grid.hz_per_m_s
        same = nominal_hz(tag.tag_hz, self._tags_hz) == nominal_hz(cue.tag_hz, self._tags_hz)
        return bool(same and apart_hz < self._grid.cell_hz)

    def _fit(self, burst: CleanBurst, line: Line) -> Detection:
        seen = line.snapshot / np.sqrt(line.noise_level), burst.whitener, line.range_m
        detection = self._fitter.fit(*seen, line.doppler_hz, burst.slow.sharpness(line.doppler_hz))
        if line.crowding > 1:
            detection = replace(detection, information=detection.information / line.crowding)
        return with_free_channels(detection, *seen, self.gate) if self._for_calibration else detection


def _power(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def _db(ratio: float | np.floating) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))
