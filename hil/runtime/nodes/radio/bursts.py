"""When bursts are due, and the messages that carry them."""

import math

from firmware_bridge.radio.interface import Capture
from hil.config.run_settings import RunSettings
from hil.pipeline.messages import Burst
from hil.pipeline.topics import BURST, Messages, event

WARN_AGAIN_S = 10.0
_FIXES = {
    "clipped": "lower radio.rx_gain_db",
    "short": "check the radio's cable, and connect it without a hub",
    "stale": "close other programs that use the radio, and restart it",
}


class BurstSchedule:
    def __init__(self, run: RunSettings) -> None:
        self._run = run
        self._limit = run.epoch_limit
        self.next_epoch = 0

    @property
    def due_s(self) -> float:
        return (self.next_epoch + 1) * self._run.epoch_s if self.next_epoch < self._limit else math.inf

    def take(self, now_s: float) -> int | None:
        """The epoch whose burst is due, once. Those that have gone by are skipped."""
        if now_s < self.due_s:
            return None
        epoch = max(self.next_epoch, math.floor(now_s / self._run.epoch_s + 1e-9) - 1)
        self.next_epoch = epoch + 1
        return epoch if epoch < self._limit else None

    def end(self) -> None:
        self._limit = 0


class BurstPublisher:
    """Marks a faulty capture as invalid, and warns when its fault comes twice in a row."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._last_faults: tuple[str, ...] = ()
        self._quiet_until_s: dict[str, float] = {}

    def messages(self, capture: Capture, epoch: int, serial: str, packet: bytes) -> Messages:
        """The burst comes first."""
        middle_s = capture.start_s + capture.samples.shape[1] / self._rate_hz / 2
        burst = Burst(capture.samples, capture.faults, serial, packet)
        messages: Messages = [BURST.message(burst, middle_s, not capture.faults, epoch)]
        for fault in capture.faults:
            if fault in self._last_faults and middle_s >= self._quiet_until_s.get(fault, -math.inf):
                self._quiet_until_s[fault] = middle_s + WARN_AGAIN_S
                text = f"Bursts are {fault}, and are dropped: {_FIXES.get(fault, 'run hil doctor')}."
                messages.append(event("warning", f"bursts_{fault}", text, middle_s))
        self._last_faults = capture.faults
        return messages
