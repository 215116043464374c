"""Every message in, the log out. Trouble with the disk costs messages, never the run."""

import math
import shutil
import time
from contextlib import suppress

from firmware_bridge.errors import RunError
from hil.log.writer import LogWriter
from hil.pipeline.topics import Messages, event, without_samples
from hil.runtime.node import Node, NodeContext

# Half of the second that a crash may cost; the other half is for the bus and the disk.
SYNC_S = 0.5
RETRY_S = 2.0


class LoggerNode(Node):
    def __init__(self, context: NodeContext) -> None:
        self._folder, self._settings, self._live = context.setup.out_dir, context.config.log, context.live
        self._writer = LogWriter(self._folder, context.config)
        self._sync_due_s = math.inf
        self._on_disk_at_s = time.monotonic()
        self._retry_at_s = -math.inf
        self._unsynced = 0
        self._lost = 0  # since the disk last took anything
        self._keeps_samples = self._settings.raw_iq
        if not context.restarts:
            try:
                self._writer.begin(0.0)
            except OSError as error:
                raise RunError(f"cannot write the log in {self._folder}: {error.strerror}") from error

    def due_s(self) -> float:
        return self._sync_due_s

    def step(self, now_s: float, inbox: Messages) -> Messages:
        if now_s < self._retry_at_s:
            self._lost += len(inbox)
            return []
        try:
            if inbox:
                self._write(now_s, inbox)
            return self._sync(now_s) if now_s >= self._sync_due_s else []
        except OSError as error:
            return self._fail(now_s, error)

    def stop(self, now_s: float, reason: str) -> Messages:
        if not self._lost:
            return []
        return [event("error", "log_incomplete", f"The log lacks its last {self._lost} messages.", now_s)]

    def close(self) -> None:
        with suppress(OSError):  # the reader reports a segment that was not closed
            self._writer.close()

    def _write(self, now_s: float, inbox: Messages) -> None:
        self._unsynced += len(inbox)
        self._sync_due_s = min(self._sync_due_s, now_s + SYNC_S)
        if not self._keeps_samples:  # in a stepped run they come even if they are not wanted
            inbox = [without_samples(message) for message in inbox]
        self._writer.write(inbox, now_s)

    def _sync(self, now_s: float) -> Messages:
        # A stepped run passes many of its seconds in a real one, and need not wait for the disk in each.
        to_disk = self._live or time.monotonic() - self._on_disk_at_s >= SYNC_S
        self._writer.sync(now_s, to_disk)
        if to_disk:
            self._on_disk_at_s = time.monotonic()
        self._sync_due_s, self._unsynced = math.inf, 0
        out: Messages = []
        if self._lost:
            text = f"The log is being written again. It lacks up to {self._lost} messages."
            out.append(event("warning", "log_resumed", text, now_s))
            self._lost = 0
        if self._keeps_samples and self._free_mb() < self._settings.raw_iq_reserve_mb:
            self._keeps_samples = False
            text = f"Under {self._settings.raw_iq_reserve_mb:g} MB are free: the log goes on without raw IQ."
            out.append(event("warning", "log_without_iq", text, now_s))
        return out

    def _free_mb(self) -> float:
        with suppress(OSError):
            return shutil.disk_usage(self._folder).free / 1e6
        return math.inf

    def _fail(self, now_s: float, error: OSError) -> Messages:
        already_told = self._lost > 0
        self._lost += self._unsynced
        self._sync_due_s, self._unsynced, self._retry_at_s = math.inf, 0, now_s + RETRY_S
        text = f"The log cannot be written ({error.strerror}). The run goes on, and messages are being lost."
        return [] if already_told else [event("error", "log_failed", text, now_s)]


def build(context: NodeContext) -> LoggerNode:
    return LoggerNode(context)
