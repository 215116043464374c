"""The signals that end a run or a command, and how long the ending may take."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["ending_on_signals"]

# The longest that a node may take, once told to stop, to brake the vehicle or silence the radio.
SETTLE_LIMIT_S = 20.0
_AGAIN_S = 0.05  # time to get out of the finaliser that dropped an interrupt


def ending_signals() -> list[signal.Signals]:
    """The signals that ask for an orderly end. Under nohup a lost terminal is not one of them."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hang_up]


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """Makes SIGTERM, SIGHUP and Ctrl-Z end the block as Ctrl-C does, so that a radio in it gets closed.

    So do SIGQUIT, and using the terminal from the background. Only the first signal counts: a second one
    would cut the way out short. Use it in the main thread.
    """
    suspending = signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU  # these would leave the radio sending, too
    numbers = [*ending_signals(), signal.SIGQUIT, *suspending]
    hook, repeats = sys.unraisablehook, list[threading.Timer]()

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    def repeat_if_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops what a finaliser raises. The command would then send on, deaf to every signal."""
        if dropped.exc_type is not KeyboardInterrupt:
            hook(dropped)
            return
        main = threading.main_thread().ident
        repeats.append(threading.Timer(_AGAIN_S, signal.pthread_kill, (main, signal.SIGINT)))
        repeats[-1].start()
        for number in numbers:
            signal.signal(number, interrupt)

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        sys.unraisablehook = repeat_if_dropped
        yield
    finally:
        sys.unraisablehook = hook
        for repeat in repeats:
            repeat.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
