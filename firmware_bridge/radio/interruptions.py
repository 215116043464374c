"""Keeps signals from cutting short what must be finished."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_HELD = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


@contextmanager
def signals_held() -> Iterator[None]:
    """Ctrl-C and its like take effect only after the block, and not at all if it raises.

    The block's error may say that a transmitter is still on, which `KeyboardInterrupt` would hide.
    """
    held: list[int] = []
    # Only the main thread is ever interrupted. A handler that reads as None could not be put back.
    main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in _HELD if main and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for caught in held:
        signal.raise_signal(caught)
