"""A whole unit: its chips and cores, and what they put on the air and take from it."""

import errno
import math
import threading
import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from sim_fallback.channel.hardware import RadioState
from sim_fallback.channel.iiod import tree
from sim_fallback.channel.iiod.chip import TX_GAIN_MIN_DB, Chip, Path
from sim_fallback.channel.iiod.cores import AdcCore, Core, DacCore, TddEngine
from sim_fallback.channel.radio import EmulatedRadio
from sim_fallback.channel.tones import Window

# Samples as the converters' integers.
Codes = NDArray[np.int16]

_AGC_TARGET_DBFS = -15
_AGC_PROBE_GAIN_DB = 10
# What quadrature tracking turns a receiver by from one capture to the next, and the offset that is left
# without the DC loops, in codes (both assumed).
_TRACKING_RAD, _UNTRACKED_DC = 0.02, 200


class Board:
    """An emulated Pluto or FMComms5, in its boot state. Hold `lock` to use it while a server does."""

    def __init__(self, front_end: FrontEndName, radio: EmulatedRadio, seed: int = 0) -> None:
        self.lock = threading.RLock()
        self.front_end, self.radio = front_end, radio
        self.channels = FRONT_ENDS[front_end].channels
        self.rng = np.random.default_rng(seed)
        # On time.monotonic(). The world stands at its time 0 until a client first transmits.
        self.started_s: float | None = None
        self.numbered = True  # some Ethernet boards have a blank serial
        self.slipped: set[int] = set()  # receivers that are a sample late
        self.boot()

    def boot(self) -> None:
        """Forgets every setting, as a power cycle does. The world's clock runs on."""
        dual = self.front_end == "fmcomms5"
        model = "ad9363a" if self.front_end == "pluto-1x1" else "ad9361"
        self.chips = [Chip(model, min(self.channels, 2), lvds=dual) for _ in range(1 + dual)]
        dividers = (1,) if dual else (1, 8)
        streams = list(zip(self.chips, (self.channels, 0), strict=False))
        self.dacs = [DacCore(chip, count, dividers, boot_scale=0.25 * dual) for chip, count in streams]
        self.adcs = [AdcCore(chip, count, dividers) for chip, count in streams]
        self.tdd = TddEngine()
        self.max_block_bytes = 2**24 if dual else 2**26  # a Pluto's kernel is told more than its default
        self._buffer: Complex | None = None  # what the Tx buffer holds, (channels, n)
        self._buffer_ends_s = math.inf
        self._on_air: object = None  # stands for what the emulator was last given to send

        phy_names = ("ad9361-phy", "ad9361-phy-B")
        dac_names = ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")
        adc_names = ("cf-ad9361-A", "cf-ad9361-B") if dual else ("cf-ad9361-lpc",)
        parts: list[tuple[Chip | DacCore | AdcCore | TddEngine, str]] = [
            *zip(self.chips, phy_names, strict=False),
            *zip(self.dacs, dac_names, strict=False),
            *zip(self.adcs, adc_names, strict=False),
            *[(self.tdd, "iio-axi-tdd-0")] * (not dual),
        ]
        self.devices = {f"iio:device{i}": part.device(name) for i, (part, name) in enumerate(parts)}
        self._cores = {f"iio:device{i}": part for i, (part, _) in enumerate(parts) if isinstance(part, Core)}

    def description(self) -> str:
        """The context's XML."""
        attributes = {"hw_model": "Emulated AD-FMCOMMS5", "hw_serial": self.radio.serial * self.numbered}
        if self.front_end != "fmcomms5":
            attributes["hw_model"] = f"Emulated PlutoSDR Rev.C (Z7010-{self.chips[0].model.upper()})"
            attributes |= {"fw_version": "v0.39", "ad9361-phy,model": self.chips[0].model}
        return tree.describe("isac-hil emulator", attributes, self.devices)

    def streaming_core(self, device_id: str) -> DacCore | AdcCore:
        """The core behind this IIO device. One that does not stream is refused with ENODEV."""
        core = self._cores.get(device_id)
        if not isinstance(core, DacCore | AdcCore) or not core.streams:
            raise tree.refusal(errno.ENODEV)
        return core

    @property
    def radiating(self) -> bool:
        """Whether a signal, as opposed to the bare LO's leak, leaves any port above the lowest gain."""
        return any(
            chip.transmitter_powered
            and any(path.tx_gain_db > TX_GAIN_MIN_DB for path in chip.paths)
            and (self._buffer is not None or dac.sounding or chip.loopback == 2)
            for chip, dac in zip(self.chips, self.dacs, strict=True)
        )

    @property
    def left_on(self) -> list[str]:
        """All that keeps the transmitter from being fully off."""
        found = {
            "gain": any(path.tx_gain_db > TX_GAIN_MIN_DB for chip in self.chips for path in chip.paths),
            "tones": any(tone.scale for dac in self.dacs for tone in dac.tones.values()),
            "buffer": self.dacs[0].in_use,
            "loopback": any(chip.loopback for chip in self.chips),
            "LO": any(not chip.tx_lo.powerdown for chip in self.chips),
        }
        return [name for name, on in found.items() if on]

    @property
    def transmitter_state(self) -> str:
        """In words: "radiating", "off", or what is left on."""
        if self.radiating:
            return "radiating"
        return f"idle, but not off: {', '.join(self.left_on)}" if self.left_on else "off"

    def note_change(self) -> None:
        """Starts the world's clock, if the change has put the first buffer on the air."""
        if self.started_s is None and self._buffer is not None and self.radiating:
            self.started_s = time.monotonic()

    def play(self, codes: Codes, until_s: float) -> None:
        """Feeds the DAC from `codes`, (channels, n, 2), of which it takes the top 12 bits."""
        parts = [dac.corrected(codes[2 * index : 2 * index + 2] >> 4) for index, dac in enumerate(self.dacs)]
        self._buffer = np.asarray(np.concatenate(parts) @ np.array([1, 1j]) / 2**11)
        self._buffer_ends_s, self._on_air = until_s, None
        self.note_change()

    def end_playing(self) -> None:
        """Drops the transmit buffer, so that the DACs go back to their own tones."""
        self._buffer = self._on_air = None
        for dac in self.dacs:
            dac.tones_on = 1

    def set_radio(self, radio: EmulatedRadio) -> None:
        """Puts the unit, as it is set, into another world."""
        with self.lock:
            self.radio, self._on_air = radio, None

    def receive(self, count: int, start_s: float) -> Codes:
        """The ADC's codes, (channels, count, 2), from `start_s` on time.monotonic()."""
        if all(chip.loopback == 1 for chip in self.chips):  # every row is filled below
            codes = np.empty((self.channels, count, 2), np.int16)
        else:
            codes = self._from_the_air(count, start_s)
        offset = self.rng.integers(2**16)
        for index, chip in enumerate(self.chips):
            own = slice(2 * index, 2 * index + 2)
            if chip.loopback == 1:
                sent = self._dac_samples(start_s)[own].take(offset + np.arange(count), axis=1, mode="wrap")
                codes[own] = _limited(np.stack([sent.real, sent.imag], -1) * 2**11)
            elif 2 in (chip.bist_tone, chip.bist_prbs):
                codes[own] = self.rng.integers(-2048, 2048, codes[own].shape)
            elif chip.state != "fdd" or not chip.rx_lo.running:
                codes[own] = 0
            elif chip.quadrature_tracking_en or not (
                chip.rf_dc_offset_tracking_en and chip.bb_dc_offset_tracking_en
            ):
                codes[own] = _limited(self._tracked(chip, codes[own]))
            if (corrected := self.adcs[index].corrected(uncorrected := codes[own])) is not uncorrected:
                codes[own] = _limited(corrected)
        for channel in self.slipped:
            codes[channel] = np.roll(codes[channel], 1, axis=0)
        if len(self.chips) > 1 and any(chip.sync_steps < 5 for chip in self.chips):
            codes[2:] = np.roll(codes[2:], 1, axis=1)  # the second chip's sample clock is out of step
        return codes

    def _tracked(self, chip: Chip, codes: Codes) -> Real:
        turns = _TRACKING_RAD * chip.quadrature_tracking_en * self.rng.standard_normal((len(codes), 1))
        samples = (codes @ np.array([1, 1j])) * np.exp(1j * turns)
        samples += _UNTRACKED_DC * (not (chip.rf_dc_offset_tracking_en and chip.bb_dc_offset_tracking_en))
        return np.stack([samples.real, samples.imag], -1)

    def _dac_samples(self, time_s: float) -> Complex:
        if self._buffer is not None and time_s < self._buffer_ends_s:
            return self._buffer
        if self.dacs[0].in_use or not any(dac.sounding for dac in self.dacs):
            return np.zeros((self.channels, 64), complex)
        return np.concatenate([dac.tone_samples() for dac in self.dacs])

    def at_user(self, window: Window, tuned_hz: float) -> Complex:
        """What the unit now puts on the ground user's antenna. The window's start is not used."""
        with self.lock:
            return self.radio.at_user(replace(window, start_s=self._go_on_air(time.monotonic())), tuned_hz)

    def _from_the_air(self, count: int, start_s: float) -> Codes:
        world_s, paths = self._go_on_air(start_s), [path for chip in self.chips for path in chip.paths]
        if any(path.gain_mode != "manual" for path in paths):
            self._run_agc(paths, world_s)
        return self.radio.capture_codes(count, world_s)

    def _go_on_air(self, time_s: float) -> float:
        """Brings the emulator up to the unit's settings and buffer. Returns the world's time."""
        paths = [path for chip in self.chips for path in chip.paths]
        state = RadioState(
            sample_rate_hz=self.adcs[0].rate_hz,
            tx_lo_hz=tuple(c.tx_lo.frequency_hz if c.transmitter_powered else None for c in self.chips),
            rx_lo_hz=tuple(chip.rx_lo.frequency_hz for chip in self.chips),
            tx_gains_db=tuple(path.tx_gain_db for path in paths),
            rx_gains_db=tuple(path.rx_gain_db for path in paths),
            tx_filters=tuple(chip.filters[0] for chip in self.chips),
            rx_filters=tuple(chip.filters[1] for chip in self.chips),
        )
        self._apply(state)
        self._send(time_s)
        return 0.0 if self.started_s is None else max(time_s - self.started_s, 0.0)

    def _run_agc(self, paths: list[Path], world_s: float) -> None:
        """Listens briefly at a low gain, and from that sets each gain that is not manual."""
        self._apply(replace(self.radio.state, rx_gains_db=(_AGC_PROBE_GAIN_DB,) * self.channels))
        power = np.mean((self.radio.capture_codes(1024, world_s) / 2**11) ** 2, axis=(1, 2)) * 2
        wanted_db = _AGC_PROBE_GAIN_DB + _AGC_TARGET_DBFS - 10 * np.log10(power + 1e-12)
        for path, gain_db in zip(
            paths, np.clip(np.round(wanted_db), *self.chips[0].rx_gains_db), strict=True
        ):
            if path.gain_mode != "manual":
                path.rx_gain_db = float(gain_db)
        self._apply(replace(self.radio.state, rx_gains_db=tuple(path.rx_gain_db for path in paths)))

    def _apply(self, state: RadioState) -> None:
        if state != self.radio.state:
            self.radio.apply(state)

    def _send(self, time_s: float) -> None:
        """Gives the emulator what the DAC plays, at the ADC's rate, unless it has that already."""
        stretch = self.adcs[0].rate_hz / self.dacs[0].rate_hz
        tones = [(dac.in_use, dac.tones_on, dac.rate_hz, repr(dac.tones)) for dac in self.dacs]
        source = (stretch, time_s < self._buffer_ends_s, tones)
        if source != self._on_air:
            samples = self._dac_samples(time_s)
            if stretch != 1:
                samples = resample(samples, max(round(samples.shape[1] * stretch), 1), axis=1)
            self.radio.transmit(samples)
            self._on_air = source


def _limited(values: Real) -> Codes:
    return np.asarray(np.clip(np.round(values), -2048, 2047), np.int16)
