"""The whole config, and the checks that span its sections."""

import math
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_bridge.arrays import Real
from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.front_ends import FRONT_ENDS
from firmware_bridge.radio.interface import Tuning
from firmware_bridge.radio.settings import RadioSettings
from firmware_bridge.settings import Section
from hil.communication.modems import Modem, build_modem
from hil.communication.settings import CommunicationSettings
from hil.config.sizes import check_sizes
from hil.geometry import frames, se3
from hil.planning.limits import Limits
from hil.planning.settings import PlannerSettings
from hil.runtime.safety.settings import SafetySettings
from hil.sensing.array import AntennaArray, build_array
from hil.sensing.settings import ArraySettings, ReceiverSettings, WaveformSettings
from hil.telemetry.settings import LogSettings
from hil.tracking.settings import TrackerSettings
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.settings import TargetSettings
from sim_fallback.vehicle.settings import VehicleSettings


class RunSettings(Section):
    """The length and pace of a run."""

    epochs: int = Field(default=200, ge=1, le=1_000_000)
    """Bursts in the run."""
    epoch_s: float = Field(default=0.25, ge=0.05, le=2)
    """Time from one burst to the next."""
    seed: int = Field(default=0, ge=0, le=2**32 - 1)
    """Seeds the symbols, the planner and the emulators."""
    restarts: int = Field(default=3, ge=0, le=100)
    """How often a dead or frozen process is started again."""
    until_stopped: bool = False
    """The run lasts until Ctrl-C, whatever `epochs` says."""
    label: str = Field(default="", max_length=80)
    """A short name, for the run's folder, summary, dashboard and report."""
    notes: str = Field(default="", max_length=10_000)
    """Anything that should stay with the log, such as the weather. The report shows it."""

    @property
    def epoch_limit(self) -> float:
        """`epochs`, or infinity for a run that lasts until it is stopped."""
        return math.inf if self.until_stopped else self.epochs


class Config(Section):
    """Every section of a config, validated and frozen. `load_config` makes one."""

    format_version: Literal[1] = 1
    """The version of the config format."""
    run: RunSettings = RunSettings()
    waveform: WaveformSettings = WaveformSettings()
    communication: CommunicationSettings = CommunicationSettings()
    array: ArraySettings = ArraySettings()
    radio: RadioSettings = RadioSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    tracker: TrackerSettings = TrackerSettings()
    planner: PlannerSettings = PlannerSettings()
    limits: Limits = Limits()
    safety: SafetySettings = SafetySettings()
    autopilot: AutopilotSettings = AutopilotSettings()
    log: LogSettings = LogSettings()
    channel: ChannelSettings = ChannelSettings()
    target: TargetSettings = TargetSettings()
    vehicle: VehicleSettings = VehicleSettings()

    @property
    def antennas(self) -> AntennaArray:
        """The array that [array] describes, with the front end's shape where it names none."""
        return build_array(self.array, FRONT_ENDS[self.radio.front_end], self.waveform.wavelength_m)

    @property
    def T_world_start(self) -> Real:
        """The body's pose in [vehicle]: a fixed sensor's stand, or where the emulated vehicle starts."""
        return se3.pose(frames.R_world_level(self.vehicle.heading_rad), np.array(self.vehicle.position_m))

    @property
    def least_pose_rate_hz(self) -> float:
        """Below this rate of poses, the testbed does not fly."""
        return min(self.safety.min_pose_rate_hz, 0.7 * self.autopilot.pose_rate_hz)

    @property
    def modem(self) -> Modem | None:
        """None if the waveform leaves no room for data."""
        transmitters = len(self.antennas.tx_positions_m)
        return build_modem(self.waveform, self.communication, self.radio.front_end, transmitters)

    @property
    def tuning(self) -> Tuning:
        """What [waveform] and [radio] set on a radio."""
        w, radio = self.waveform, self.radio
        return Tuning(w.carrier_hz, w.sample_rate_hz, w.bandwidth_hz, radio.tx_gain_db, radio.rx_gain_db)

    @model_validator(mode="after")
    def _check_array_fits_front_end(self) -> Self:
        name = self.radio.front_end
        for key in ("tx_shape", "rx_shape"):
            shape, channels = getattr(self.array, key), math.prod(getattr(FRONT_ENDS[name], key))
            if name != "ideal" and shape and math.prod(shape) != channels:
                raise ValueError(f"array.{key} = {list(shape)}: {name} allows {channels} elements in all")
        return self

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        if self.radio.uri is not None and self.radio.front_end == "ideal":
            raise ValueError(
                'radio.front_end = "ideal" is emulated only: with radio.uri, '
                "allowed are pluto-1x1, pluto-2x2 and fmcomms5"
            )
        if self.radio.front_end == "ideal" and self.receiver.calibration_file is not None:
            raise ValueError(
                f'receiver.calibration_file = "{self.receiver.calibration_file}": the ideal front end has '
                "nothing to calibrate, so it is allowed only with pluto-1x1, pluto-2x2 or fmcomms5"
            )
        if self.radio.front_end == "pluto-1x1" and not self.vehicle.fixed:
            raise ValueError(
                'radio.front_end = "pluto-1x1" measures no angle, so it cannot guide a flight: '
                "it is allowed with vehicle.fixed = true"
            )
        if self.vehicle.fixed and self.tracker.guess_position_deg:
            raise ValueError(
                f"tracker.guess_position_deg = {list(self.tracker.guess_position_deg)}: a fixed sensor does "
                "not know where on earth it is, so allowed is tracker.guess_position_m"
            )
        if self.vehicle.fixed and self.autopilot.url is not None:
            raise ValueError(
                f'autopilot.url = "{self.autopilot.url}" is allowed only with vehicle.fixed = false'
            )
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        check_sizes(self.waveform, self.antennas, self.radio.front_end, self.run.epoch_s, self.channel.ground)
        return self

    @model_validator(mode="after")
    def _check_data_fit_front_end(self) -> Self:
        _ = self.modem  # building it is the check
        return self


def values_by_key(config: Config) -> dict[str, Any]:
    """Every value as JSON has it, by its `section.key`."""
    return dict(_flattened(config.model_dump(mode="json")))


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
