"""The whole config, and the checks that span its sections."""

import math
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_bridge.autopilot.settings import AutopilotSettings
from firmware_bridge.front_ends import FRONT_ENDS
from firmware_bridge.radio.settings import RadioSettings
from firmware_bridge.settings import Section
from hil.communication.coded.modem import qpsk_blocks
from hil.communication.coded.records import PAYLOAD_BYTES
from hil.communication.modems import check_data_fit
from hil.communication.settings import CommunicationSettings
from hil.config.run_settings import LogSettings, RunSettings
from hil.config.sizes import check_sizes
from hil.moved import moved_property
from hil.planning.limits import Limits
from hil.planning.settings import PlannerSettings
from hil.safety.settings import SafetySettings
from hil.sensing.settings import ArraySettings, ReceiverSettings, WaveformSettings
from hil.tracking.settings import TrackerSettings
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.surfaces import Terrain
from sim_fallback.settings import TargetSettings
from sim_fallback.vehicle.settings import VehicleSettings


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

    # Released as properties. `hil.pipeline.hardware` builds them.
    antennas = moved_property("antennas")
    T_world_start = moved_property("T_world_start")
    modem = moved_property("modem")
    tuning = moved_property("tuning")

    @property
    def channels(self) -> tuple[int, int]:
        """How many transmitters and receivers there are."""
        usual = FRONT_ENDS[self.radio.front_end]
        return math.prod(self.array.tx_shape or usual.tx_shape), math.prod(
            self.array.rx_shape or usual.rx_shape
        )

    @property
    def tags_hz(self) -> tuple[float, ...]:
        """The nominal rates of the tags that are sought, with the target's first."""
        return (self.target.tag_offset_hz, *self.receiver.other_tags_hz) if self.target.tag_offset_hz else ()

    @property
    def sensing_waveform(self) -> WaveformSettings:
        """[waveform], with the burst that `communication.data_share` leaves."""
        share, waveform = self.communication.data_share, self.waveform
        return waveform.model_copy(update={"burst_s": (1 - share) * waveform.burst_s}) if share else waveform

    @property
    def qpsk_rate_bit_s(self) -> float:
        """The coded link's goodput with no loss. 16-QAM doubles it."""
        blocks = qpsk_blocks(self.waveform, self.communication) if self.communication.data_share else 0
        return 8 * PAYLOAD_BYTES * blocks / self.run.epoch_s

    @property
    def least_pose_rate_hz(self) -> float:
        """Below this rate of poses, the testbed does not fly."""
        return min(self.safety.min_pose_rate_hz, 0.7 * self.autopilot.pose_rate_hz)

    @model_validator(mode="after")
    def _check_array_fits_front_end(self) -> Self:
        name = self.radio.front_end
        for key in ("tx_shape", "rx_shape"):
            shape, channels = getattr(self.array, key), math.prod(getattr(FRONT_ENDS[name], key))
            if self.radio.long_bursts and shape and math.prod(shape) != channels:
                raise ValueError(f"array.{key} = {list(shape)}: {name} allows {channels} elements in all")
        return self

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        if self.radio.real and not self.radio.long_bursts:
            raise ValueError(
                'radio.front_end = "ideal" is emulated only: with a real radio, '
                "allowed are pluto-1x1, pluto-2x2 and fmcomms5"
            )
        if not self.radio.long_bursts and self.receiver.calibration_file is not None:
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
    def _check_tags(self) -> Self:
        others = list(self.receiver.other_tags_hz)
        if others and not (self.target.tag_offset_hz and self.radio.long_bursts):
            raise ValueError(
                f"receiver.other_tags_hz = {others} is allowed only with a real front end, and with "
                "target.tag_offset_hz set to the rate of the tag to follow"
            )
        if others and self.tracker.motion == "known":
            raise ValueError(
                f'receiver.other_tags_hz = {others} is allowed only with tracker.motion = "unknown"'
            )
        for tag_hz in self.planner.also_follow_hz:
            if tag_hz not in others:
                raise ValueError(
                    f"planner.also_follow_hz has {tag_hz:g}: "
                    f"allowed are those of receiver.other_tags_hz, {others}"
                )
        return self

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        limits = self.limits
        if self.planner.search and not (limits.fence_m or limits.fence_deg or limits.site_file):
            raise ValueError(
                "planner.search = true needs a fence to search in: set limits.fence_m, fence_deg or site_file"
            )
        return self

    @model_validator(mode="after")
    def _check_above_ground(self) -> Self:
        position_m = np.array(self.vehicle.position_m)
        below_m = float(Terrain.of(self.channel.ground).heights_m(position_m))
        if below_m and position_m[2] < below_m:
            raise ValueError(
                f"vehicle.position_m = {list(self.vehicle.position_m)}: the ground is {below_m:.1f} m up "
                "there, by [channel.ground], so allowed is a place above that"
            )
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        check_sizes(self.waveform, self.channels, self.radio, self.run.epoch_s, self.channel.ground)
        return self

    @model_validator(mode="after")
    def _check_data_fit_front_end(self) -> Self:
        check_data_fit(self.waveform, self.communication, self.radio.front_end, self.channels[0])
        return self

    @model_validator(mode="after")
    def _check_coded_link(self) -> Self:
        share, waveform = self.communication.data_share, self.waveform
        if share and not self.radio.long_bursts:
            raise ValueError(
                f"communication.data_share = {share:g}: allowed is 0 with the ideal front end, "
                "whose data use the waveform.sensing_ keys"
            )
        if share and (waveform.sensing_subcarrier_step > 1 or waveform.sensing_elements):
            raise ValueError(
                f"communication.data_share = {share:g} is allowed only if all subcarriers are for sensing: "
                "take out waveform.sensing_subcarrier_step and waveform.sensing_elements"
            )
        most = self.qpsk_rate_bit_s * (1 if self.communication.modulation == "qpsk" else 2)
        if self.planner.least_rate_bit_s > most:
            raise ValueError(
                f"planner.least_rate_bit_s = {self.planner.least_rate_bit_s:g}: the link carries {most:.0f} "
                f"with communication.data_share = {share:g}; raise that, or change communication.modulation"
            )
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
