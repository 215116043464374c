"""The radio node for the channel emulator."""

import math

from hil.config import Config
from hil.pipeline.coded_link import deliver_frame
from hil.pipeline.downlink import Sender, deliver
from hil.pipeline.emulated_world import EmulatedWorld
from hil.pipeline.hardware import modem_of, tuning_of
from hil.pipeline.topics import DELIVERY, TRUE_VEHICLE, TRUTH, VEHICLE, Messages
from hil.runtime.node import Node
from hil.runtime.nodes.radio.bursts import BurstPublisher, BurstSchedule
from hil.runtime.nodes.radio.data_turn import DataTurn


class EmulatedRadioNode(Node):
    def __init__(self, config: Config, sender: Sender) -> None:
        self._sender = sender
        self._has_user = config.target.present or config.communication.user_position_m is not None
        self._user_modem = modem_of(config) if self._has_user else None
        self._publisher = BurstPublisher(config.waveform.sample_rate_hz)
        self._schedule = BurstSchedule(config.run)
        self._world = EmulatedWorld(config)
        self._world.radio.tune(tuning_of(config))
        self._placed = config.vehicle.fixed
        self._transmitting = False
        self._data = DataTurn(config) if config.communication.data_share else None
        # The frame goes out once the burst has been worked on.
        self._data_after_s, self._data_due_s = config.run.epoch_s / 2, math.inf

    def due_s(self) -> float:
        return min(self._schedule.due_s, self._data_due_s)

    def step(self, now_s: float, inbox: Messages) -> Messages:
        for pose in TRUE_VEHICLE.among(inbox) + VEHICLE.among(inbox):
            if pose.valid:
                self._world.follow(pose.body)
                self._placed = True
        if self._data:
            self._data.observe(inbox)
            if now_s >= self._data_due_s:
                return self._send_data(self._data, now_s)
        epoch = self._schedule.take(now_s)
        if epoch is None or not self._placed:
            return []
        radio, sender = self._world.radio, self._sender
        remarks = [] if self._transmitting else sender.warnings(now_s)
        if self._data:
            self._data_due_s = now_s + self._data_after_s
        if sender.changes_each_epoch or self._data or not self._transmitting:
            radio.transmit(sender.samples(epoch))
            self._transmitting = True
        capture, packet = radio.capture(sender.capture_samples, now_s), sender.packet(epoch)
        burst, *warnings = self._publisher.messages(capture, epoch, radio.serial, packet)
        messages: Messages = [
            TRUTH.message(self._world.truth(burst.time_s), burst.time_s, epoch=epoch),
            burst,
        ]
        if modem := self._user_modem:
            delivery = deliver(modem, radio.downlink(modem.heard_samples, now_s), packet)
            messages.append(DELIVERY.message(delivery, now_s, epoch=epoch))
        return [*messages, *warnings, *remarks]

    def stop(self, now_s: float, reason: str) -> Messages:
        self._schedule.end()
        self._data_due_s = math.inf
        return []

    def close(self) -> None:
        self._world.radio.close()
        if self._data:
            self._data.close()

    def _send_data(self, data: DataTurn, now_s: float) -> Messages:
        radio, modem, epoch = self._world.radio, data.sender.modem, self._schedule.next_epoch - 1
        self._data_due_s = math.inf
        frame, messages = data.take(epoch, now_s)
        if self._has_user:
            radio.transmit(data.sender.samples(frame))
            deliveries = deliver_frame(modem, radio.downlink(modem.heard_samples, now_s), frame)
            messages += [DELIVERY.message(delivery, now_s, epoch=epoch) for delivery in deliveries]
        return messages
