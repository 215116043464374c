"""Opens the radio that a config names, real or emulated."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count

from firmware_bridge.errors import RunError
from firmware_bridge.radio import addresses
from firmware_bridge.radio.connection import AbsentError, take
from firmware_bridge.radio.driver import Ad9361Radio
from firmware_bridge.radio.interface import Radio
from firmware_bridge.radio.limits import check_emission, check_tuning
from firmware_bridge.radio.shut_off import TIMEOUT_S, silence
from hil.config import Config
from hil.pipeline.custom_radio import CustomRadio
from hil.pipeline.hardware import tuning_of

__all__ = ["open_radio", "silence_radio"]


Device = Ad9361Radio | CustomRadio


def open_radio(config: Config, transmit: bool) -> Radio:
    """The radio, tuned and silent. Without `transmit` a real one only receives. The caller closes it.

    Raises `InputError` if the config breaks a limit or names another front end, and `RunError` if libiio is
    missing or the radio fails.
    """
    if config.radio.real:
        return open_device(config, transmit)
    from hil.pipeline.emulated_world import EmulatedWorld

    radio = EmulatedWorld(config).radio
    radio.tune(tuning_of(config))
    return radio


@contextmanager
def awaited(config: Config) -> Iterator[Config]:
    """Waits for a radio that is still booting, and claims it for the block. One on USB gets named by serial.

    Raises `RunError` if it does not come, or is in use.
    """
    if (uri := config.radio.uri) is None or config.radio.custom_file:
        yield config
        return
    until_s = time.monotonic() + config.radio.boot_wait_s
    for attempt in count():
        try:
            claims = take(uri, TIMEOUT_S)[1]
            break
        except AbsentError:
            if time.monotonic() >= until_s:
                raise
            if not attempt:
                print(
                    f"Waiting up to {config.radio.boot_wait_s:g} s for a radio at {uri}",
                    file=sys.stderr,
                    flush=True,
                )
            time.sleep(0.5)
    radio = config.radio.model_copy(update={"uri": addresses.lasting(uri)})
    try:
        yield config.model_copy(update={"radio": radio})
    finally:
        claims.clear()  # a traceback that a notebook keeps would hold on to them


def state_of(radio: object) -> dict[str, str]:
    """What our driver has set and found on a radio. Nothing for any other."""
    return radio.state if isinstance(radio, Ad9361Radio) else {}


def open_device(config: Config, transmit: bool) -> Device:
    """The real radio, tuned and silent. What the config alone rules out is refused unconnected."""
    custom = config.radio.custom_file
    if not custom:  # these are the AD9361's limits
        check_tuning(config.radio, tuning_of(config))
    if transmit:
        check_emission(config.radio, tuning_of(config))
    radio = (
        CustomRadio(config.radio, config.channels[1], transmit)
        if custom
        else Ad9361Radio(config.radio, transmit)
    )
    try:
        radio.tune(tuning_of(config))
    except BaseException:
        with suppress(RunError):  # its gains were never raised, and the first error is the one to tell
            radio.close()
        raise
    return radio


def silence_radio(config: Config) -> None:
    """Turns off a real radio that another process left on. Raises `RunError` if it cannot confirm that."""
    if config.radio.custom_file:
        CustomRadio(config.radio, config.channels[1], may_transmit=False).close()
    else:
        silence(config.radio)


def turn_off(config: Config, radio: Device | None) -> None:
    """Closes the radio, or silences it if it is not open. Raises `RunError` as `silence_radio` does."""
    if radio is None:
        silence_radio(config)
    else:
        radio.close()
