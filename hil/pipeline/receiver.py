"""Builds the receiver that a config names: for frames, for long bursts, or a user's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from hil.communication.modems import CombModem, FrameModem
from hil.config import Config
from hil.pipeline.burst_receiver import calibrated_receiver, flight_calibration_of
from hil.pipeline.calibration.checks import check_serial, leakage_warning
from hil.pipeline.hardware import antennas_of, modem_of, sounding_of
from hil.pipeline.take_off import TakeOff
from hil.pipeline.user_code import ANY_FAILURE, build_stage, described
from hil.sensing.array import AntennaArray
from hil.sensing.burst.receiver import UnusableBurstError
from hil.sensing.echo import Conditions, Cue, Echo, Point, RangeDoppler
from hil.sensing.point import echo_of
from hil.sensing.settings import ReceiverSettings, WaveformSettings

__all__ = ["Receiver", "ReceiverInput", "ReceiverOutput", "ReceiverSetup"]


@dataclass(frozen=True)
class ReceiverInput:
    """One sound capture."""

    samples: Complex  # (rx, n), with ±1 as full scale
    vehicle: VehicleState | None  # at the capture's middle; None if the autopilot gave no pose
    epoch: int
    packet: bytes  # the data that were on the air, if any
    serial: str  # of the radio
    cue: Cue | None = None  # where the track expects the echo, if there is a track
    other_cues: tuple[Cue, ...] = ()  # the same for each of the other tracks


@dataclass(frozen=True)
class ReceiverOutput:
    """What a receiver found in one capture."""

    echoes: tuple[Echo | Point, ...]
    picture: RangeDoppler | None = None  # for the dashboard
    warnings: tuple[tuple[str, str], ...] = ()  # a kind and a text; each kind is shown once in a run
    faint: tuple[Echo | Point, ...] = ()  # found at the cue, however weak: the tracker judges them
    conditions: Conditions | None = None  # from which a run tells why it has no track


class Receiver(Protocol):
    """Samples in, echoes out. It should keep nothing between captures, so that a replay is exact."""

    def receive(self, capture: ReceiverInput) -> ReceiverOutput | Sequence[Echo | Point]:
        """What the capture holds. If it raises an error, the capture counts as faulty."""


@dataclass(frozen=True)
class ReceiverSetup:
    """What `build(setup)` in `receiver.custom_file` is given. It returns a `Receiver`."""

    settings: ReceiverSettings
    waveform: WaveformSettings
    antennas: AntennaArray
    sent: Complex  # (tx, n): what the radio repeats in the first epoch
    built_in: Receiver  # the receiver that it replaces, which returns a `ReceiverOutput`


class ReceiverFailedError(UnusableBurstError):
    """The fault lies in a user's receiver, and not in the capture."""


class _FrameReceiver:
    """Hands the whole demodulated frame to the tracker."""

    warnings: tuple[tuple[str, str], ...] = ()

    def __init__(self, config: Config) -> None:
        self._sounding = sounding_of(config)
        self._modem = modem_of(config) if config.communication.sense_with_data else None

    def receive(self, capture: ReceiverInput) -> ReceiverOutput:
        echo = self._sounding.frame_echo(capture.samples, capture.epoch)
        if isinstance(self._modem, FrameModem) and capture.packet:
            echo = self._modem.widened(echo, capture.samples, capture.packet)
        return ReceiverOutput((echo,))


class _LongBurstReceiver:
    def __init__(self, config: Config) -> None:
        self._receiver, warning = calibrated_receiver(config)
        self.warnings: tuple[tuple[str, str], ...] = ()
        if warning and config.tracker.use_directions:
            self.warnings += (("uncalibrated", warning),)
        if config.radio.front_end == "pluto-2x2" and not (
            config.vehicle.fixed or config.target.tag_offset_hz
        ):
            text = (
                "From the air, pluto-2x2 seldom tells an untagged target from the ground: it may track that."
            )
            self.warnings += (("untagged_from_the_air", text),)
        self._modem, self._name = modem_of(config), config.receiver.calibration_file or "the calibration"
        self._take_off = TakeOff(config)

    def receive(self, capture: ReceiverInput) -> ReceiverOutput:
        if self._receiver.calibration is not None:
            check_serial(self._receiver.calibration, capture.serial, self._name)
        sent = (
            self._modem.comb(capture.packet)
            if isinstance(self._modem, CombModem) and capture.packet
            else None
        )
        result = self._receiver.receive(
            capture.samples, capture.vehicle, sent, capture.cue, capture.other_cues
        )
        too_low = capture.vehicle is not None and self._take_off.too_low(capture.vehicle)
        changed = None if too_low else leakage_warning(result.background_change)
        warnings = (("leakage_changed", changed),) if changed else ()
        return ReceiverOutput(result.echoes, result.picture, warnings, result.faint, result.conditions)


@dataclass(frozen=True)
class Received:
    """A `ReceiverOutput` with every point made an echo."""

    echoes: tuple[Echo, ...]
    picture: RangeDoppler | None
    warnings: tuple[tuple[str, str], ...]
    faint: tuple[Echo, ...]
    conditions: Conditions | None


class ReceiverStage:
    """The receiver of a config. This is the one place that chooses among them."""

    def __init__(self, config: Config) -> None:
        built_in = _LongBurstReceiver(config) if config.radio.long_bursts else _FrameReceiver(config)
        self.warnings = built_in.warnings  # that hold from the start
        self._waveform, self._antennas = config.waveform, antennas_of(config)
        self._duration_s = sounding_of(config).capture_samples / config.waveform.sample_rate_hz
        self._receiver: Receiver = built_in
        self._flight = flight_calibration_of(config)
        self._custom = config.receiver.custom_file
        if self._custom:
            sent = sounding_of(config).transmit_samples(0)
            setup = ReceiverSetup(config.receiver, config.sensing_waveform, self._antennas, sent, built_in)
            self._receiver = build_stage("receiver", self._custom, setup, "receive")

    def corrected(self, vehicle: VehicleState) -> VehicleState:
        """A reported state as the receiver and the tracker take it, after a calibration flight."""
        return self._flight.corrected(vehicle) if self._flight else vehicle

    def receive(self, capture: ReceiverInput) -> Received:
        """Raises `UnusableBurstError` for a capture that gives nothing to trust.

        Raises `InputError` if the calibration is of another radio than the capture.
        """
        capture = replace(capture, vehicle=capture.vehicle and self.corrected(capture.vehicle))
        if not self._custom:
            return self._received(capture)
        try:
            return self._received(replace(capture, samples=capture.samples.copy()))  # the log keeps its own
        except (UnusableBurstError, InputError):
            raise
        except ANY_FAILURE as error:
            raise ReceiverFailedError(f"the receiver failed: {described(error)}") from error

    def _received(self, capture: ReceiverInput) -> Received:
        found = self._receiver.receive(capture)
        output = found if isinstance(found, ReceiverOutput) else ReceiverOutput(tuple(found))
        echoes, faint = (tuple(map(self._as_echo, found)) for found in (output.echoes, output.faint))
        return Received(echoes, output.picture, output.warnings, faint, output.conditions)

    def _as_echo(self, found: Echo | Point) -> Echo:
        if isinstance(found, Point):
            return echo_of(found, self._antennas, self._waveform.bandwidth_hz, self._duration_s)
        if not isinstance(found, Echo):
            raise TypeError(f"it must give points or echoes, not {found!r:.60}")
        return found
