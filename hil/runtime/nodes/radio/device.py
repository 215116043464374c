"""The radio node for a real device. A thread does the talking, so that a dead link never blocks a step."""

import json
import math
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.interface import Capture
from firmware_bridge.radio.limits import check_buffer, transfer_s
from hil.config import Config
from hil.pipeline.burst_receiver import calibration_of
from hil.pipeline.calibration.checks import state_warning
from hil.pipeline.downlink import Sender
from hil.pipeline.messages import RADIO_STATE, Burst
from hil.pipeline.radio_time import link_s
from hil.pipeline.topics import BURST, Message, Messages, event
from hil.runtime.node import Node
from hil.runtime.nodes.radio.blocking import BlockingRadio
from hil.runtime.nodes.radio.bursts import BurstPublisher, BurstSchedule
from hil.runtime.nodes.radio.data_turn import DataTurn

IDLE_S = 0.25  # between two questions to a radio that has nothing to do, or two attempts to reach it
START_S = 2.0  # for the few dozen requests that start a transmission
OVERTIME_S = 3.0  # past the run's end, after which the transmitter goes off unasked


@dataclass(frozen=True)
class _Outcome:
    capture: Capture | None = None
    # Only the text is kept: a traceback would keep the dead connection, and with it the USB interface.
    error: str = ""


@dataclass
class _Job:
    future: Future[_Outcome]
    started_s: float
    deadline_s: float
    epoch: int | None = None  # of the burst that it owes


class DeviceRadioNode(Node):
    def __init__(self, config: Config, sender: Sender, patient: bool = False) -> None:
        """A `patient` node, one that joins a run under way, waits for a radio that does not answer yet."""
        self._config, self._sender = config, sender
        count = sender.capture_samples
        if not config.radio.custom_file:
            check_buffer(count)
        self._capture_s = count / config.waveform.sample_rate_hz
        self._transfer_s = transfer_s(config.channels[1], count)
        self._schedule = BurstSchedule(config.run)
        self._publisher = BurstPublisher(config.waveform.sample_rate_hz)
        self._data = DataTurn(config) if config.communication.data_share else None
        self._data_epoch: int | None = None  # whose burst is in, and whose frame is not yet out
        self._device = BlockingRadio(config, sender)
        try:
            self._device.open()
        except RunError:
            if not patient:
                raise

        self._thread = ThreadPoolExecutor(1, thread_name_prefix="radio")
        self._wake, self._waker = socket.socketpair()
        self._wake.setblocking(False)
        self._job: _Job | None = None
        self._idle_until_s = 0.0
        self._started = False
        self._broken = False  # the connection must be made again
        self._lost = False  # the user has been told so
        self._causes: set[str] = set()  # told since it was lost
        self._off = False

    def fileno(self) -> int:
        return self._wake.fileno()

    def due_s(self) -> float:
        if self._device.stopping.is_set():
            return math.inf
        own_s = self._job.deadline_s if self._job else self._idle_until_s
        return min(own_s, self._schedule.due_s) if self._lost or not self._job else own_s

    def step(self, now_s: float, inbox: Messages) -> Messages:
        with suppress(BlockingIOError):
            self._wake.recv(4096)
        if now_s > self._config.run.length_s + OVERTIME_S:
            self.stop(now_s, "nobody ended the run")  # the orchestrator is frozen, as by Ctrl-S
        if self._device.stopping.is_set():
            return self._confirm_off(now_s)
        messages = self._collect(now_s)
        if self._lost and (epoch := self._schedule.take(now_s)) is not None:
            messages.append(self._missing_burst(epoch, now_s))
        if not self._started:
            messages += self._sender.warnings(now_s) + self._state_news(now_s)
        if self._data:
            self._data.observe(inbox)
            messages += self._send_data(self._data, now_s)
        if self._job is None:
            self._begin(now_s)
        return messages

    def stop(self, now_s: float, reason: str) -> Messages:
        if not self._device.stopping.is_set():
            self._device.stopping.set()
            self._submit(self._device.shut_off, now_s, math.inf)
        return []

    def settled(self) -> bool:
        return self._job is None

    def close(self) -> None:
        self._device.stopping.set()
        self._thread.shutdown()
        self._wake.close()
        self._waker.close()
        if self._data:
            self._data.close()
        if not self._off:
            self._device.shut_off()
            self._off = True

    def _state_news(self, now_s: float) -> Messages:
        if not (state := self._device.state):
            return []
        news: Messages = [event("info", RADIO_STATE, f"The radio's state: {json.dumps(state)}", now_s)]
        if (calibration := calibration_of(self._config)) and (text := state_warning(calibration, state)):
            news.append(event("warning", "radio_changed", f"Calibrate again: {text}.", now_s))
        return news

    def _begin(self, now_s: float) -> None:
        coming = self._schedule.next_epoch
        if not self._started or self._needs_packet():
            self._started = True
            self._submit(lambda: self._device.start(coming), now_s, START_S + self._transfer_s)
        elif not self._lost and (epoch := self._schedule.take(now_s)) is not None:
            offset_s = now_s - time.monotonic()
            self._submit(
                lambda: self._device.capture(offset_s), now_s, self._capture_s + self._transfer_s, epoch
            )
        elif now_s >= self._idle_until_s:
            if self._broken:
                self._submit(lambda: self._device.restart(coming), now_s, math.inf)
            else:
                self._submit(self._device.verify, now_s, 0.0)

    def _send_data(self, data: DataTurn, now_s: float) -> Messages:
        """A frame goes out only if a user can capture it before the next burst is due."""
        epoch, self._data_epoch = self._data_epoch, None
        if epoch is None:
            return []
        count = data.sender.modem.layout.samples
        load_s = link_s(self._config, count)
        if now_s + load_s + 2 * count / self._config.waveform.sample_rate_hz > self._schedule.due_s:
            return data.skip(now_s)
        frame, messages = data.take(epoch, now_s)
        self._submit(lambda: self._device.send_data(data.sender, frame), now_s, load_s)
        return messages

    def _needs_packet(self) -> bool:
        """The next packet is loaded as soon as a burst is in, so that loading delays no burst."""
        outdated = self._sender.changes_each_epoch and self._device.loaded_epoch != self._schedule.next_epoch
        return outdated and not self._lost and self._schedule.due_s < math.inf

    def _submit(
        self, work: Callable[[], Capture | None], now_s: float, needs_s: float, epoch: int | None = None
    ) -> None:
        def attempt() -> _Outcome:
            try:
                return _Outcome(work())
            except (RunError, InputError) as error:
                return _Outcome(error=str(error))

        def wake(_: object) -> None:
            self._waker.send(b"\0")

        future = self._thread.submit(attempt)
        future.add_done_callback(wake)
        self._job = _Job(future, now_s, now_s + needs_s + self._config.radio.link_timeout_s, epoch)

    def _collect(self, now_s: float) -> Messages:
        job = self._job
        if job is None:
            return []
        if not job.future.done():
            if now_s < job.deadline_s:
                return []
            job.deadline_s = math.inf
            return self._lose(job, "it is not answering", now_s)
        outcome = job.future.result()
        self._job, self._idle_until_s = None, now_s + IDLE_S
        self._broken = bool(outcome.error)
        if outcome.error:
            return self._lose(job, outcome.error, now_s)
        if self._lost:
            self._lost, self._causes = False, set()
            return [event("info", "radio_link_restored", "The radio is back.", now_s)]
        if outcome.capture is None or job.epoch is None:
            return []
        self._data_epoch = job.epoch
        packet = self._sender.packet(self._device.loaded_epoch)
        return self._publisher.messages(outcome.capture, job.epoch, self._device.serial, packet)

    def _lose(self, job: _Job, cause: str, now_s: float) -> Messages:
        messages: Messages = []
        if not self._lost:
            self._lost = True
            text = f"Lost the radio, which may still be transmitting ({cause}); reconnecting."
            messages.append(event("error", "radio_link_lost", text, now_s))
        elif cause not in self._causes:
            messages.append(event("warning", "radio_still_lost", f"Still reconnecting: {cause}.", now_s))
        self._causes.add(cause)
        if job.epoch is not None:
            messages.append(self._missing_burst(job.epoch, job.started_s))
            job.epoch = None
        return messages

    def _missing_burst(self, epoch: int, time_s: float) -> Message[Burst]:
        return BURST.message(Burst(None, ("link",), self._device.serial), time_s, valid=False, epoch=epoch)

    def _confirm_off(self, now_s: float) -> Messages:
        if self._job is None or not self._job.future.done():
            return []
        error = self._job.future.result().error
        self._job, self._off = None, not error
        if not error and self._device.replaced:
            error = f"radio {self._device.serial} may still be on, so cut its power: another has its address"
        if error:
            return [event("error", "transmitter_unconfirmed", f"{error[0].upper()}{error[1:]}.", now_s)]
        return [event("info", "transmitter_off", "The transmitter is off, and reads back so.", now_s)]
