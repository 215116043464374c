"""Turns a transmitter off, whatever state it was left in, and reads back that it is off."""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.addresses import host_and_port
from firmware_bridge.radio.claims import InUseError
from firmware_bridge.radio.connection import (
    ANSWER_S,
    DAC,
    PHY,
    TX_LO,
    device_errors,
    devices_named,
    take,
)
from firmware_bridge.radio.controls import Control
from firmware_bridge.radio.deadline import LinkError, NoReplyError, deadline
from firmware_bridge.radio.interruptions import signals_held
from firmware_bridge.radio.settings import TX_GAIN_MIN_DB, RadioSettings

__all__ = ["silence"]

TIMEOUT_S = 2.0
_UNHEARD_S = 0.5


def shut_off(context: Any, destroy_buffers: Callable[[], None] = lambda: None) -> None:
    """Silences every transmitter of the unit, whichever front end is in use. Raises `RunError` on doubt.

    Closing a buffer alone hands the DAC back to its tone generators, and the LO leaks even without a signal.
    """
    phys = devices_named(context, PHY)
    gains = [
        Control.of_channel(phy, channel.id, True, "hardwaregain", TX_GAIN_MIN_DB)
        for phy in phys
        for channel in phy.channels
        if channel.output and "hardwaregain" in channel.attrs
    ]
    tones = [
        Control.of_channel(dac, channel.id, True, "scale", 0)
        for dac in devices_named(context, DAC)
        for channel in dac.channels
        if channel.id.startswith("altvoltage") and "scale" in channel.attrs
    ]
    # Without debugfs there is no loopback that anyone could have set.
    loops = [
        Control(f"{phy.name} loopback", phy.debug_attrs["loopback"], 0)
        for phy in phys
        if "loopback" in phy.debug_attrs
    ]
    oscillators = [
        Control.of_channel(phy, TX_LO, True, "powerdown", 1)
        for phy in phys
        for channel in phy.channels
        if channel.id == TX_LO and "powerdown" in channel.attrs
    ]

    steps: list[Callable[[], None]] = [partial(_wake, phy) for phy in phys]
    steps += [control.write for control in gains + tones]
    steps += [partial(_destroy, destroy_buffers), *(control.write for control in loops + oscillators)]
    _try_each(steps)  # a refusal here does not count: the reading decides
    failures = _try_each([control.check for control in gains + tones + loops + oscillators])
    if len(oscillators) < len(phys):
        failures.append("the radio's firmware cannot power its Tx LO down, and needs an update")
    if failures:
        raise RunError("; ".join(failures))


def silence(settings: RadioSettings) -> None:
    """Turns the transmitter off over a connection of its own. Raises `RunError` if it cannot confirm that.

    It leaves alone a radio that another process is using, and raises `InUseError`.
    """
    if (uri := settings.uri) is None:
        return
    with signals_held():
        try:
            context, _claims = take(uri, TIMEOUT_S)
            with deadline(uri, ANSWER_S, "shutting off"):
                shut_off(context)
        except InUseError:
            raise
        except (InputError, RunError) as error:
            if isinstance(error, NoReplyError):
                _ask_unheard(uri)
            raise RunError(f"the transmitter may still be on, so cut the radio's power: {error}") from error


def _ask_unheard(uri: str) -> None:
    """The last resort: a radio whose replies do not get through may still hear requests.

    libiio waits for each reply, so these are in iiod's own protocol. It refuses those that do not apply.
    """
    if (address := host_and_port(uri)) is None:
        return
    values = {f"voltage{n} hardwaregain": TX_GAIN_MIN_DB for n in (0, 1)} | {f"{TX_LO} powerdown": 1}
    requests = (
        f"WRITE {phy} OUTPUT {key} {len(str(value)) + 1}\r\n{value}\0"
        for phy in (PHY, f"{PHY}-B")
        for key, value in values.items()
    )
    with suppress(OSError), socket.create_connection(address, _UNHEARD_S) as link:
        link.sendall("".join(requests).encode())
        time.sleep(_UNHEARD_S)  # closing would throw away what it has not yet read


def _wake(phy: Any) -> None:
    """A chip that sleeps refuses every setting. In the alert state it still sends nothing."""
    mode = Control(f"{phy.name} ensm_mode", phy.attrs["ensm_mode"], "sleep", written="alert")
    if not mode.difference():
        mode.write()


def _destroy(destroy_buffers: Callable[[], None]) -> None:
    with suppress(RunError), device_errors("closing its buffers"):
        destroy_buffers()


def _try_each(steps: list[Callable[[], None]]) -> list[str]:
    """The refusals. Only a radio that has fallen silent keeps the remaining steps from being tried.

    After any other `LinkError` they may yet get through, but no reply can be trusted, so it is raised last.
    """
    refusals, doubts = [], []
    for step in steps:
        try:
            step()
        except NoReplyError:
            raise
        except LinkError as error:
            doubts.append(str(error))
        except RunError as error:
            refusals.append(str(error))
    if doubts:
        raise LinkError(doubts[0])
    return refusals
