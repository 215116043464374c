"""The driver for a Pluto or an FMComms board, on pyadi-iio."""

import atexit
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError, RunError
from firmware_bridge.front_ends import FRONT_ENDS
from firmware_bridge.radio import addresses, leftovers, limits
from firmware_bridge.radio import tuning as tuner
from firmware_bridge.radio.connection import (
    ANSWER_S,
    PHY,
    check_front_end,
    describe,
    device_errors,
    devices_named,
    take,
)
from firmware_bridge.radio.controls import Control
from firmware_bridge.radio.deadline import LinkError, deadline
from firmware_bridge.radio.fir import Fir
from firmware_bridge.radio.interface import Capture, Tuning
from firmware_bridge.radio.interruptions import signals_held
from firmware_bridge.radio.libraries import load_libraries
from firmware_bridge.radio.settings import RadioSettings
from firmware_bridge.radio.shut_off import TIMEOUT_S, shut_off, silence

__all__ = ["Ad9361Radio"]

TX_FULL_SCALE = 2**15 - 1  # +32768 would wrap to the other rail
RX_FULL_SCALE = 2**11
TUNING_TIMEOUT_S = 5.0  # the chip calibrates itself before it answers
TUNING_S = 15.0  # for all of it
_SLOWEST = 10  # times the usual time of a transfer, after which the link counts as lost
STATUS_REGISTER = 0x80000088
TX_UNDERFLOW = 0x1


class Ad9361Radio:
    """The `Radio` at `settings.uri`. It is silent from its opening until `transmit`.

    Whenever the device refuses a request or a setting reads back wrong, the transmitter is turned off before
    `RunError` is raised. After `LinkError` only `close` and `abandon` work. Use it from one thread at a time.
    """

    def __init__(self, settings: RadioSettings, may_transmit: bool) -> None:
        """Raises `InputError` if the unit is not `settings.front_end`, and `RunError` if none answers or if
        another process has it.
        """
        if settings.uri is None or not settings.long_bursts:
            raise InputError("a real radio needs radio.uri, and a radio.front_end other than ideal")
        self._uri = addresses.lasting(settings.uri)
        self._settings, self._may_transmit = settings.model_copy(update={"uri": self._uri}), may_transmit
        self.state: dict[str, str] = {}  # once it is tuned: what a calibration depends on, besides the tuning
        self.channels = FRONT_ENDS[settings.front_end].channels
        self._tuned: tuple[Tuning, tuner.Controls] | None = None
        self._transmitting = self._link_lost = False
        self._may_be_on = False  # a `close` has failed
        self._previous: Complex | None = None

        context, self.claims = take(self._uri, TIMEOUT_S)
        try:
            with deadline(self._uri, ANSWER_S, "shutting off"):
                shut_off(context)
            self.unit = describe(context)
            self._open(context)
        except BaseException:
            self.claims = []  # a traceback that a notebook keeps would hold on to them
            raise
        # A buffer that outlives its context crashes the interpreter, and leaves the transmitter on.
        atexit.register(self.close)

    def _open(self, context: Any) -> None:
        check_front_end(self.unit, self._settings.front_end)
        _, adi = load_libraries()
        with deadline(self._uri, ANSWER_S, "opening"), device_errors("opening"):
            leftovers.check_tdd_engine(context)
            # iiod 1.0 takes the next block as soon as it has sent one, and no count tells of that.
            self._keeps_buffer = context.version[0] == 0
            if self._settings.front_end == "fmcomms5":
                # This class cannot be given a context.
                self._sdr: Any = adi.FMComms5(addresses.present(self._uri) or self._uri)
            else:
                self._sdr = (adi.Pluto if self.channels == 1 else adi.ad9361)(context)
            # With the kernel's four buffers, a capture would be up to four bursts old.
            self._sdr._rxadc.set_kernel_buffers_count(1)
            self._sdr.tx_cyclic_buffer = True

    @property
    def serial(self) -> str:
        return self.unit.serial

    def tune(self, tuning: Tuning) -> None:
        """Also ends any transmission. Raises `InputError` for what the chip or the settings rule out."""
        limits.check_tuning(self._settings, tuning)
        tuner.check_chip(self.unit, tuning)
        if self._may_transmit:
            limits.check_emission(self._settings, tuning)
        with self._talking("tuning", TUNING_S):
            self._tuned = None
            self._shut_off()
            self._set_timeout(TUNING_TIMEOUT_S)
            controls = tuner.controls_for(self._sdr.ctx, self.channels, tuning)
            tuner.apply(self._sdr, controls, tuning, may_power_up=self._may_transmit)
            self._shut_off()
            fir = Fir.for_rate(round(tuning.sample_rate_hz))
            self.state = {
                "firmware": self.unit.firmware,
                "filter": fir.name,
                **leftovers.recorded(self._sdr.ctx),
            }
            self._tuned = (tuning, controls)

    def transmit(self, samples: Complex) -> None:
        """Repeats `samples`, (channels, n) within ±1. Raises `InputError` without `may_transmit`."""
        if not self._may_transmit:
            raise InputError(f"{self._settings.uri} is a real radio: it radiates only with --transmit")
        _, controls = self._tuning()
        with self._talking("starting to transmit", ANSWER_S + _SLOWEST * limits.transfer_s(1, samples.size)):
            self._load(samples)
            for control in controls.transmitting:
                control.settle()
            self._transmitting = True

    def capture(self, count: int, now_s: float) -> Capture:
        """Waits for `count` fresh samples a channel. `now_s` is the caller's clock at the call."""
        called_s = time.monotonic()
        limits.check_block(self._settings, self.unit.model, count)
        duration_s = count / self._tuning()[0].sample_rate_hz
        with self._talking(
            "capturing", ANSWER_S + duration_s + _SLOWEST * limits.transfer_s(self.channels, count)
        ):
            if self._sdr.rx_buffer_size != count or self._samples_waiting():
                self._destroy_rx_buffer()  # or the old size, and the old samples, would be kept
                self._sdr.rx_buffer_size = count
            unopened = self._sdr._rxbuf is None
            if unopened:
                # The device waits for its samples for half of the timeout.
                self._set_timeout(TIMEOUT_S + 2 * duration_s)
            asked_s = time.monotonic()
            if unopened:
                self._sdr._rx_init_channels()
            self._sdr._rxbuf.refill()
            took_s = time.monotonic() - asked_s
            samples = unpack(self._sdr._rxbuf.read(), self.channels)
            faults = capture_faults(samples, count, self._previous, took_s / duration_s)
            self._previous = samples[:, :256].copy()
            if "short" in faults or "stale" in faults or not self._keeps_buffer:
                self._destroy_rx_buffer()  # what is left in it would spoil the next capture too
        self.verify()
        return Capture(samples, now_s + asked_s - called_s, faults)

    def verify(self) -> None:
        """Reads the settings back. Raises `RunError` if the link is gone, or if one has been changed."""
        _, controls = self._tuning()
        with self._talking("reading its settings"):
            for control in controls.receiving + (controls.transmitting if self._transmitting else []):
                control.check()

    def loop_back(self, samples: Complex, count: int) -> Capture:
        """Captures `samples` through the chip's digital loopback, with the transmitter shut off."""
        with self._talking("the digital loopback", TUNING_S):
            self._shut_off()
            # Never 2, which would retransmit whatever the antennas receive.
            for phy in devices_named(self._sdr.ctx, PHY):
                Control(f"{phy.name} loopback", phy.debug_attrs["loopback"], 1).settle()
            self._load(samples)
            capture = self.capture(count, 0.0)
            self._shut_off()
        return capture

    def transmitter_starved(self) -> bool:
        """Whether the DAC has run out of samples since the last call.

        The receiver's overflow bit is left alone: the pause between any two bursts sets it.
        """
        with self._talking("reading its status"):
            starved = bool(self._sdr._txdac.reg_read(STATUS_REGISTER) & TX_UNDERFLOW)
            self._sdr._txdac.reg_write(STATUS_REGISTER, TX_UNDERFLOW)
        return starved

    def close(self) -> None:
        """Raises `RunError` unless the transmitter reads back as off, over this connection or a new one.

        After such a failure, another call tries again. Ctrl-C and its like wait until it is done.
        """
        with signals_held():
            if self._sdr is not None:
                self._may_be_on = True
                with suppress(RunError), self._linked("shutting off"):
                    self._shut_off()
                    self._may_be_on = False
                self._disconnect()
            if self._may_be_on:
                silence(self._settings)
                self._may_be_on = False
            self.claims = []

    def abandon(self) -> None:
        """Lets go of the connection without waiting for the radio. The transmitter stays as it is."""
        self._disconnect()
        self.claims = []

    def _disconnect(self) -> None:
        if self._sdr is None:
            return
        atexit.unregister(self.close)
        for name in ("_txbuf", "_rxbuf"):
            if getattr(self._sdr, name) is not None:
                getattr(self._sdr, name).cancel()
        self._destroy_buffers()
        self._sdr = self._tuned = None

    def _tuning(self) -> tuple[Tuning, tuner.Controls]:
        if self._tuned is None:
            raise RunError("the radio is closed" if self._sdr is None else "the radio is not tuned")
        return self._tuned

    @contextmanager
    def _talking(self, doing: str, limit_s: float = ANSWER_S) -> Iterator[None]:
        """A radio that fails in the block, but still answers, is turned off."""
        try:
            with self._linked(doing, limit_s):
                yield
        except RunError:
            # `_transmitting` stays, so that later captures fail too and are not taken for an empty scene.
            with suppress(RunError), self._linked("shutting off"):
                shut_off(self._sdr.ctx, self._destroy_buffers)
            raise

    @contextmanager
    def _linked(self, doing: str, limit_s: float = ANSWER_S) -> Iterator[None]:
        """Refuses a connection that has failed once."""
        if self._sdr is None or self._link_lost:
            raise LinkError("the radio is closed" if self._sdr is None else "the link to the radio is lost")
        try:
            with deadline(self._uri, limit_s, doing), device_errors(doing):
                yield
        except LinkError:
            self._link_lost = True
            raise

    def _samples_waiting(self) -> bool:
        """Whether the kernel holds samples that were taken before anyone asked for them."""
        waiting = self._sdr._rxadc.buffer_attrs.get("data_available")
        return self._sdr._rxbuf is not None and waiting is not None and int(waiting.value) > 0

    def _set_timeout(self, timeout_s: float) -> None:
        self._sdr.ctx.set_timeout(round(1000 * timeout_s))

    def _load(self, samples: Complex) -> None:
        if samples.ndim != 2 or len(samples) != self.channels:
            raise InputError(f"the radio sends {self.channels} rows of samples, not shape {samples.shape}")
        limits.check_block(self._settings, self.unit.model, samples.shape[1])
        if not np.max(np.abs([samples.real, samples.imag])) <= 1:
            raise InputError("samples to transmit must lie within ±1 in I and in Q")
        if samples.size % 2:
            samples = np.tile(samples, 2)  # the DMA moves 8 bytes at a time, and would drop the odd sample
        # pyadi-iio casts to int16 without scaling.
        codes = np.round(samples * TX_FULL_SCALE)
        self._destroy_buffers()  # a cyclic buffer takes one push only
        self._set_timeout(TIMEOUT_S + limits.transfer_s(*samples.shape))
        self._sdr.tx(codes[0] if self.channels == 1 else list(codes))

    def _shut_off(self) -> None:
        self._transmitting = False
        self._set_timeout(TIMEOUT_S)
        shut_off(self._sdr.ctx, self._destroy_buffers)

    def _destroy_buffers(self) -> None:
        with signals_held():
            self._sdr.tx_destroy_buffer()
        self._destroy_rx_buffer()
        self._previous = None

    def _destroy_rx_buffer(self) -> None:
        # A buffer is closed in its `__del__`, where Python would throw a `KeyboardInterrupt` away.
        with signals_held():
            self._sdr.rx_destroy_buffer()


def unpack(data: bytearray, channels: int) -> Complex:
    """Interleaved 12-bit I and Q as (channels, n). pyadi-iio's `rx` takes several times as long over this."""
    pairs = np.frombuffer(data, np.uint32, count=len(data) // (4 * channels) * channels)
    codes = pairs.reshape(-1, channels).T.copy().view("<i2")
    codes <<= 4  # the format leaves the top four bits open, so the sign is taken from the twelfth
    return np.asarray(np.multiply(codes, 1 / (16 * RX_FULL_SCALE), dtype=np.float32)).view(np.complex64)


def capture_faults(samples: Complex, count: int, previous: Complex | None, haste: float) -> tuple[str, ...]:
    """`previous` is how the last capture began; `haste` the time that this one took, over its duration."""
    # Samples that arrive before they could have been taken were waiting in a queue. Noise never repeats.
    repeated = previous is not None and np.array_equal(previous, samples[:, : previous.shape[1]])
    rails = samples.view(np.float32)
    found = {
        "short": samples.shape[1] < count,
        "stale": samples.shape[1] == count and (haste < 0.99 or repeated),
        "clipped": rails.size > 0 and (rails.min() <= -1 or rails.max() >= 1 - 1 / RX_FULL_SCALE),
    }
    return tuple(fault for fault, present in found.items() if present)
