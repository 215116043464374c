"""Takes a few bursts outside a run."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio import limits
from firmware_bridge.radio.interface import Radio
from hil.config import Config
from hil.pipeline.hardware import tuning_of
from hil.pipeline.radio import awaited, open_radio
from hil.sensing.burst.comb import Comb

__all__ = ["good_captures", "sounding_radio"]

_SPARE_CAPTURES = 5
_GOOD_CAPTURES_A_SPARE = 4
_FIXES = {"clipped": "lower radio.rx_gain_db or radio.tx_gain_db"}


def comb_of(config: Config) -> Comb:
    """The sounding signal. Raises `InputError` for the `ideal` front end, which sends frames instead."""
    if not config.radio.long_bursts:
        raise InputError(
            'radio.front_end = "ideal" has no leakage, channel errors or long bursts: '
            "use the bench config, or set pluto-1x1, pluto-2x2 or fmcomms5"
        )
    return Comb(config.sensing_waveform, config.channels[0])


def check_may_radiate(config: Config, transmit: bool) -> None:
    if config.radio.real and not transmit:
        raise InputError(f"{config.radio.name} is a real radio: add --transmit to let it radiate")


def check_device_settings(config: Config, transmit: bool) -> None:
    """Raises `InputError` for all that a real radio can be refused for without connecting to it."""
    if not config.radio.real:
        return
    check_may_radiate(config, transmit)
    if not config.radio.custom_file:  # these are the AD9361's limits
        limits.check_tuning(config.radio, tuning_of(config))
        limits.check_buffer(comb_of(config).capture_samples)
    limits.check_emission(config.radio, tuning_of(config))


@contextmanager
def sounding_radio(config: Config, transmit: bool) -> Iterator[Radio]:
    """The radio while it sends the sounding signal. It is turned off on the way out.

    Raises `InputError` for the `ideal` front end, and for a real radio without `transmit`.
    """
    comb = comb_of(config)
    check_device_settings(config, transmit)
    with awaited(config) as found, closing(open_radio(found, transmit)) as radio:
        radio.transmit(comb.buffer)
        yield radio


def good_captures(radio: Radio, config: Config, count: int) -> Iterator[Complex]:
    """`count` captures without a fault, an epoch apart. Raises `RunError` if too many have one.

    Each is (rx, samples), with 1 as full scale. Too many is more than five, and one for every four good ones.
    """
    samples, good, faults = comb_of(config).capture_samples, 0, list[str]()
    started_s = time.monotonic()
    while good < count:
        now_s = (good + len(faults)) * config.run.epoch_s
        if config.radio.real:
            time.sleep(max(0.0, started_s + now_s - time.monotonic()))
            now_s = time.monotonic() - started_s
        capture = radio.capture(samples, now_s)
        if not capture.faults:
            good += 1
            yield capture.samples
            continue
        faults.append(capture.faults[0])
        if len(faults) > _SPARE_CAPTURES + good // _GOOD_CAPTURES_A_SPARE:
            usual = max(sorted(set(faults)), key=faults.count)
            fix = _FIXES.get(usual, "hil doctor checks the radio")
            raise RunError(f"{faults.count(usual)} of {good + len(faults)} captures were {usual}; {fix}")
