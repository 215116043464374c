"""When and why a run ends. Any `end_reason` but these two names a failure."""

import signal

from hil.config import Config

COMPLETED = "completed"
INTERRUPTED = "interrupted"

# The longest that a node may take, once told to stop, to brake the vehicle or silence the radio.
SETTLE_LIMIT_S = 20.0


def run_length_s(config: Config) -> float:
    """The last burst gets its whole epoch to become a setpoint."""
    return (config.run.epoch_limit + 1) * config.run.epoch_s


def ending_signals() -> list[signal.Signals]:
    """The signals that ask for an orderly end. Under nohup a lost terminal is not one of them."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hang_up]
