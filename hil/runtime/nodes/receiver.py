"""Turns each burst into echoes, and attaches the vehicle's state at its time."""

import math
from collections import deque

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.motion import MotionHistory, VehicleState
from hil.communication.modems import CombModem, FrameModem
from hil.config import Config
from hil.pipeline.burst_receiver import calibrated_receiver
from hil.pipeline.calibration.checks import check_serial, leakage_warning
from hil.pipeline.hardware import modem_of, sounding_of, start_pose_of
from hil.pipeline.messages import Burst
from hil.pipeline.topics import BURST, ECHO, RANGE_DOPPLER, VEHICLE, Message, Messages, event
from hil.runtime.node import Node, NodeContext
from hil.sensing.burst.comb import Comb
from hil.sensing.burst.receiver import BurstReceiver, UnusableBurstError
from hil.sensing.echo import Echo, Observation

# How long a burst waits for a vehicle state from after its time, before one is extrapolated.
STATE_WAIT_S = 0.025
WARN_AGAIN_S = 5.0


class Reception:
    """The signal work of a run. An echo depends on no earlier burst, so a replay repeats it exactly."""

    def __init__(self, config: Config) -> None:
        self._sounding = sounding_of(config)
        self._modem, self._senses_with_data = modem_of(config), config.communication.sense_with_data
        self._receiver: BurstReceiver | None = None
        self._warning: str | None = None
        if config.radio.long_bursts:
            self._receiver, self._warning = calibrated_receiver(config)
        self._calibration_name = config.receiver.calibration_file or "the calibration"
        self._warned_s: dict[str, float] = {}

    def process(self, burst: Message[Burst], vehicle: VehicleState | None) -> Messages:
        """The burst's ECHO first, then its picture and any warnings.

        Raises `InputError` if the calibration is of another radio than the burst.
        """
        warnings = self._warn("uncalibrated", self._warning, burst)
        samples = burst.body.samples
        nothing = ECHO.derived(Observation(vehicle, ()), burst, valid=False)
        if samples is None or burst.body.faults or not burst.valid:
            return [nothing, *warnings]
        if self._receiver is None:
            return [ECHO.derived(Observation(vehicle, (self._frame_echo(samples, burst),)), burst)]
        if self._receiver.calibration is not None:
            check_serial(self._receiver.calibration, burst.body.serial, self._calibration_name)
        try:
            result = self._receiver.receive(samples, vehicle, self._comb_sent(burst))
        except UnusableBurstError as error:
            text = f"A burst was dropped: {error}."
            return [nothing, *warnings, *self._warn("unusable_burst", text, burst, WARN_AGAIN_S)]
        warnings += self._warn("leakage_changed", leakage_warning(result.background_change), burst)
        echo = ECHO.derived(Observation(vehicle, result.echoes), burst)
        return [echo, RANGE_DOPPLER.derived(result.picture, burst), *warnings]

    def _frame_echo(self, samples: Complex, burst: Message[Burst]) -> Echo:
        echo, packet = self._sounding.frame_echo(samples, burst.epoch), burst.body.packet
        if isinstance(self._modem, FrameModem) and self._senses_with_data and packet:
            return self._modem.widened(echo, samples, packet)
        return echo

    def _comb_sent(self, burst: Message[Burst]) -> Comb | None:
        """None for the plain comb, which carries no data."""
        packet = burst.body.packet
        return self._modem.comb(packet) if isinstance(self._modem, CombModem) and packet else None

    def _warn(
        self, kind: str, text: str | None, burst: Message[Burst], again_s: float = math.inf
    ) -> Messages:
        """An event for `text`, unless there is none, or one of its kind went out within `again_s`."""
        if text is None or (kind in self._warned_s and burst.time_s - self._warned_s[kind] < again_s):
            return []
        self._warned_s[kind] = burst.time_s
        return [event("warning", kind, text, burst.time_s)]


class ReceiverNode(Node):
    """Holds each burst until the vehicle's state at its time is known, or `STATE_WAIT_S` has passed."""

    def __init__(self, config: Config) -> None:
        self._T_world_stand = start_pose_of(config) if config.vehicle.fixed else None
        self._reception = Reception(config)
        self._history = MotionHistory()
        self._waiting: deque[tuple[float, Message[Burst]]] = deque()  # with the time to give up

    def step(self, now_s: float, inbox: Messages) -> Messages:
        for state in VEHICLE.among(inbox):
            if state.valid:
                self._history.add(state.body)
        self._waiting.extend((now_s + STATE_WAIT_S, burst) for burst in BURST.among(inbox))
        out: Messages = []
        while self._waiting and (now_s >= self.due_s() or self._has_state(self._waiting[0][1].time_s)):
            _, burst = self._waiting.popleft()
            out += self._reception.process(burst, self._vehicle_at(burst.time_s))
        return out

    def due_s(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def settled(self) -> bool:
        return not self._waiting

    def _has_state(self, time_s: float) -> bool:
        latest = self._history.latest
        return self._T_world_stand is not None or (latest is not None and latest.time_s >= time_s)

    def _vehicle_at(self, time_s: float) -> VehicleState | None:
        if self._T_world_stand is None:
            return self._history.at(time_s)
        return VehicleState(time_s, self._T_world_stand, np.zeros(3), np.zeros(3))


def build(context: NodeContext) -> Node:
    return ReceiverNode(context.config)
