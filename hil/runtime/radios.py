"""Opens the radio that a config names, real or emulated."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from firmware_bridge.errors import RunError
from firmware_bridge.radio.driver import Ad9361Radio
from firmware_bridge.radio.interface import Radio
from firmware_bridge.radio.limits import check_emission, check_tuning
from firmware_bridge.radio.shut_off import silence
from hil.config import Config
from hil.runtime.ending import ending_signals

__all__ = ["ending_on_signals", "open_radio", "silence_radio"]


def open_radio(config: Config, transmit: bool) -> Radio:
    """The radio, tuned and silent. Without `transmit` a real one only receives. The caller closes it.

    Raises `InputError` if the config breaks a limit or names another front end, and `RunError` if libiio is
    missing or the radio fails.
    """
    if config.radio.uri is not None:
        return open_device(config, transmit)
    from hil.runtime.emulated_world import EmulatedWorld

    radio = EmulatedWorld(config).radio
    radio.tune(config.tuning)
    return radio


def open_device(config: Config, transmit: bool) -> Ad9361Radio:
    """The radio at `radio.uri`, tuned and silent. What the config alone rules out is refused unconnected."""
    check_tuning(config.radio, config.tuning)
    if transmit:
        check_emission(config.radio, config.tuning)
    radio = Ad9361Radio(config.radio, transmit)
    try:
        radio.tune(config.tuning)
    except BaseException:
        with suppress(RunError):  # its gains were never raised, and the first error is the one to tell
            radio.close()
        raise
    return radio


def silence_radio(config: Config) -> None:
    """Turns off a real radio that another process left on. Raises `RunError` if it cannot confirm that."""
    silence(config.radio)


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """Makes SIGTERM, SIGHUP and Ctrl-Z end the block as Ctrl-C does, so that a radio in it gets closed.

    So do SIGQUIT, and using the terminal from the background. Only the first signal counts: a second one
    would cut the way out short. Use it in the main thread.
    """
    suspending = signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU  # these would leave the radio sending, too
    numbers = [*ending_signals(), signal.SIGQUIT, *suspending]

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
