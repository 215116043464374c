"""What a run can be refused for with no device.

A run's processes start side by side, so a fault that one of them finds comes after another has opened its
radio or autopilot.
"""

import math

from firmware_bridge.autopilot.wire import read_signing_key
from firmware_bridge.errors import InputError
from firmware_bridge.radio import limits
from hil.config import Config
from hil.pipeline.burst_receiver import calibrated_receiver, receiver_of
from hil.pipeline.captures import check_device_settings, comb_of
from hil.pipeline.custom_radio import SIGNATURE
from hil.pipeline.downlink import Sender
from hil.pipeline.planner import build_planner
from hil.pipeline.receiver import ReceiverStage
from hil.pipeline.tracker import TrackerStage
from hil.pipeline.user_code import load_function
from hil.runtime.nodes.radio.data_turn import DataTurn

_FOUR_CHANNEL_SHARE = 0.6  # of an epoch, since its receiver has four times the pairs to work on
_LATE_SHARE = 0.75  # of an epoch; at 0.76, one deadline in five was missed


def named_device(config: Config) -> str:
    """The key and value that name a real radio or an outside autopilot, if any do."""
    if config.radio.real:
        return config.radio.name
    return f'autopilot.url = "{config.autopilot.url}"' if config.autopilot.url else ""


def check_runnable(config: Config, fast: bool, dashboard: bool = False) -> None:
    """Refuses what a valid config may hold, but this kind of run cannot do."""
    if config.tracker.gain == "known":
        raise InputError(
            "tracker.gain = \"known\" is for hil study, on the paper's model; a physical echo's phase turns "
            'once in each half wavelength of range, so a run allows only "unknown"'
        )
    if fast and (device := named_device(config)):
        raise InputError(f"{device} names a device, which keeps its own time: leave out --fast")
    if fast and config.run.until_stopped:
        raise InputError("a run on the virtual clock needs an end: leave out --fast, or run.until_stopped")
    if fast and config.communication.udp_in_port:
        raise InputError("datagrams come on the wall clock: leave out --fast, or communication.udp_in_port")
    if fast and dashboard:
        raise InputError("--dashboard follows a live run: leave out --fast, or use hil view afterwards")


def check_before_start(config: Config, transmit: bool, dashboard_port: int | None) -> None:
    """Raises `InputError`. On the emulators alone, it leaves out the checks that the nodes make too."""
    if not config.radio.real and config.radio.long_bursts:
        check_link_keeps_up(config, comb_of(config).capture_samples)
    if not config.radio.real and config.autopilot.url is None:
        return
    check_device_settings(config, transmit)
    if config.radio.uri and not config.radio.custom_file:
        check_meets_deadlines(config)
    # Each of these is built only for the error that it may raise.
    if config.receiver.calibration_file:
        calibrated_receiver(config)
    elif config.radio.long_bursts:
        receiver_of(config)
    Sender(config)
    if config.communication.data_share:
        DataTurn(config).close()
    if config.receiver.custom_file:
        ReceiverStage(config)
    TrackerStage(config)
    if config.radio.custom_file:
        load_function("radio", config.radio.custom_file, SIGNATURE)
    if config.planner.kind == "custom" and not config.vehicle.fixed:
        build_planner(config)
    if config.autopilot.url is not None:
        read_signing_key(config.autopilot.signing_key_file)
    if dashboard_port is not None:
        from hil.runtime.dashboard.server import DashboardServer

        DashboardServer(lambda _: {}, config.log.dashboard_address, dashboard_port).close()


def burst_bytes(config: Config, samples: int) -> int:
    return config.channels[1] * samples * limits.BYTES_PER_SAMPLE


def transfer_s(config: Config, samples: int) -> float:
    """How long a burst takes to cross the link that [channel.hardware] assumes."""
    throughput_mib_s = config.channel.hardware.usb_throughput_mib_s
    return burst_bytes(config, samples) / (throughput_mib_s * 2**20) if throughput_mib_s else 0.0


def radio_busy_s(config: Config, samples: int) -> float:
    """In each epoch: a burst, its transfer, and the data frame that takes its share of both."""
    sensing_s = samples / config.waveform.sample_rate_hz + transfer_s(config, samples)
    return sensing_s / (1 - config.communication.data_share)


def check_link_keeps_up(config: Config, samples: int) -> None:
    """Raises `InputError` if a burst of `samples` cannot be captured and transferred within an epoch."""
    busy_s = radio_busy_s(config, samples)
    if busy_s > config.run.epoch_s:
        raise InputError(
            f"waveform.burst_s = {config.waveform.burst_s:g} takes {busy_s:.3g} s to capture and transfer at "
            f"channel.hardware.usb_throughput_mib_s = {config.channel.hardware.usb_throughput_mib_s:g}: "
            f"allowed is run.epoch_s, {config.run.epoch_s:g} s"
        )


def longest_burst_s(config: Config, share: float | None = None) -> float:
    """The longest, in whole ms, that takes `share` of an epoch with its transfer, or a safe one."""
    share = share or (limits.BUSY_SHARE if config.channels[1] <= 2 else _FOUR_CHANNEL_SHARE)
    per_s = 1 + transfer_s(config, round(config.waveform.sample_rate_hz))
    return math.floor(1e3 * share * config.run.epoch_s / per_s) / 1e3


def check_meets_deadlines(config: Config) -> None:
    """Raises `InputError` if the bursts of a radio on a real link would come too late."""
    if config.waveform.burst_s >= longest_burst_s(config, _LATE_SHARE) + 1e-3:
        raise InputError(
            f"waveform.burst_s = {config.waveform.burst_s:g} would miss deadlines, after its transfer at "
            f"{config.channel.hardware.usb_throughput_mib_s:g} MiB/s: {longest_burst_s(config):g} would fit; "
            "for a faster link, raise channel.hardware.usb_throughput_mib_s"
        )
