"""How much of an epoch a burst takes, with its transfer over the link that [channel.hardware] assumes."""

import math

from firmware_bridge.errors import InputError
from firmware_bridge.radio import limits
from hil.config import Config

_FOUR_CHANNEL_SHARE = 0.6  # of an epoch, since its receiver has four times the pairs to work on
_LATE_SHARE = 0.75  # of an epoch; at 0.76, one deadline in five was missed


def burst_bytes(config: Config, samples: int) -> int:
    return config.channels[1] * samples * limits.BYTES_PER_SAMPLE


def link_s(config: Config, samples: int) -> float:
    """How long a burst takes to cross the link."""
    throughput_mib_s = config.channel.hardware.usb_throughput_mib_s
    return burst_bytes(config, samples) / (throughput_mib_s * 2**20) if throughput_mib_s else 0.0


def radio_busy_s(config: Config, samples: int) -> float:
    """In each epoch: a burst, its transfer, and the data frame that takes its share of both."""
    sensing_s = samples / config.waveform.sample_rate_hz + link_s(config, samples)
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
    per_s = 1 + link_s(config, round(config.waveform.sample_rate_hz))
    return math.floor(1e3 * share * config.run.epoch_s / per_s) / 1e3


def check_meets_deadlines(config: Config) -> None:
    """Raises `InputError` if the bursts of a radio on a real link would come too late."""
    if config.waveform.burst_s >= longest_burst_s(config, _LATE_SHARE) + 1e-3:
        raise InputError(
            f"waveform.burst_s = {config.waveform.burst_s:g} would miss deadlines, after its transfer at "
            f"{config.channel.hardware.usb_throughput_mib_s:g} MiB/s: {longest_burst_s(config):g} would fit; "
            "for a faster link, raise channel.hardware.usb_throughput_mib_s"
        )
