"""The emulated radio, behind the interface that the real drivers share."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import RunError
from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from firmware_bridge.motion import VehicleState
from firmware_bridge.radio.interface import Capture, Tuning
from sim_fallback.channel.hardware import CHANNELS_PER_CHIP, FLAWLESS, FULL_SCALE_CODE, RadioState, quantise
from sim_fallback.channel.levels import Reference, find_levels
from sim_fallback.channel.noise import THERMAL_MW_HZ, white_noise
from sim_fallback.channel.scene import Scene
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.tones import Window
from sim_fallback.channel.transceiver import Start, Transceiver

__all__ = ["EmulatedRadio"]

# Velocities are held through a window, so a longer capture is made of several.
LONGEST_WINDOW_S = 0.125
_LONGEST_BACKLOG_S = 2.0
_SAMPLE_BYTES = 4


class EmulatedRadio:
    """A `Radio` in an emulated scene, which starts silent and with the reference's tuning.

    `EmulatedWorld` builds one from a config. Calls from several threads need a lock.
    """

    def __init__(
        self,
        settings: ChannelSettings,
        front_end: FrontEndName,
        scene: Scene,
        reference: Reference,
        vehicle_at: Callable[[float], VehicleState],
        seed: int,
    ) -> None:
        """`seed` is the run's. Raises `InputError` if the interferer's recording cannot be used."""
        self.tx_channels = len(scene.antennas.tx_positions_m)
        self.rx_channels = len(scene.antennas.rx_positions_m)
        self.serial = f"emulated-{front_end}-{settings.seed}"
        self.vehicle_states: deque[VehicleState] = deque(maxlen=16)  # those that the latest captures used
        self._chips = math.ceil(self.rx_channels / CHANNELS_PER_CHIP)
        if not FRONT_ENDS[front_end].long_bursts:
            self._chips, settings = 1, _without_impairments(settings)
        self._hardware = settings.hardware
        self._vehicle_at = vehicle_at
        levels = find_levels(settings, scene.antennas, reference)
        self._user_noise_mw_hz = levels.user_noise_mw_hz
        self.user_noise_figure_db = 10 * math.log10(levels.user_noise_mw_hz / THERMAL_MW_HZ)
        # Another radio's `at_user`, if this one is that user's.
        self.overheard: Callable[[Window, float], Complex] | None = None
        self._transceiver = Transceiver(settings, scene, levels, self._state_for(reference.tuning), seed)
        self._rng = np.random.Generator(np.random.SFC64([seed, *b"capture"]))
        self._user_rng = np.random.Generator(np.random.SFC64([seed, *b"downlink"]))
        self._link_rng = np.random.default_rng([seed, *b"link"])
        self._asked_s = self._link_free_s = -math.inf
        self._last_end_s: float | None = None

    @property
    def state(self) -> RadioState:
        return self._transceiver.state

    def apply(self, state: RadioState) -> None:
        """Sets each chip and channel separately."""
        for key in ("tx_lo_hz", "rx_lo_hz", "tx_gains_db", "rx_gains_db"):
            given, needed = len(getattr(state, key)), len(getattr(self.state, key))
            if given != needed:
                raise RunError(f"{self.serial} takes {needed} values of {key}, not {given}")
        self._transceiver.apply(state)

    def tune(self, tuning: Tuning) -> None:
        """Sets every channel alike. Unlike a real radio's driver, it lets a transmission go on."""
        self.apply(self._state_for(tuning))

    def transmit(self, samples: Complex) -> None:
        """Repeats `samples`, (tx, n), with ±1 as full scale. Raises `RunError` for any other shape or NaN."""
        if samples.ndim != 2 or len(samples) != self.tx_channels or not samples.size:
            raise RunError(
                f"{self.serial} transmits samples of shape ({self.tx_channels}, n), not {samples.shape}"
            )
        if not np.isfinite(samples).all():
            raise RunError(f"{self.serial} was given samples that are not finite")
        self._transceiver.load(samples)

    def silence(self) -> None:
        """Stops all radiation. A buffer of zeros would still leak the carrier."""
        self._transceiver.load(None)

    def close(self) -> None:
        self.silence()

    def capture(self, count: int, now_s: float) -> Capture:
        """`count` samples a channel, from `now_s` or from when the link has carried the capture before.

        Raises `RunError` once the link is seconds behind.
        """
        faults = []
        start_s = self._take_link(count, now_s)
        end_s = start_s + count / self.state.sample_rate_hz
        if self._last_end_s is not None and self._link_rng.random() < self._hardware.stale_probability:
            start_s = self._last_end_s
            faults.append("stale")
        self._last_end_s = end_s
        samples = self._receive(count, start_s)
        parts = samples.view(np.float32)
        if self._hardware.quantise and (parts.min() <= -1 or parts.max() >= 1 - 1 / FULL_SCALE_CODE):
            faults.append("clipped")
        return Capture(samples, start_s, tuple(faults))

    def capture_codes(self, count: int, start_s: float) -> NDArray[np.int16]:
        """I and Q as 12-bit integers, (rx, count, 2), before the link: never stale and never late."""
        samples = self._receive(count, start_s)
        if not self._hardware.quantise:
            quantise(samples)
        return (samples.view(np.float32) * FULL_SCALE_CODE).astype(np.int16).reshape(len(samples), count, 2)

    def downlink(self, count: int, start_s: float) -> Complex:
        """What the ground user receives, (count,), in √mW, if it is tuned alike. It changes no capture."""
        rate_hz = self.state.sample_rate_hz
        noise = white_noise(self._user_rng, count, self._user_noise_mw_hz * rate_hz)
        return noise + self.at_user(Window(start_s, count, rate_hz), self.state.rx_lo_hz[0])

    def at_user(self, whole: Window, tuned_hz: float) -> Complex:
        """The same without noise, for a user with any LO and sample rate."""
        return np.concatenate(
            [
                self._transceiver.downlink(
                    self._vehicle_at(window.middle_s), window, start, self._user_rng, tuned_hz
                )
                for window, start in self._windows(whole, self._user_rng)
            ]
        )

    def _receive(self, count: int, start_s: float) -> Complex:
        pieces = []
        for window, start in self._windows(Window(start_s, count, self.state.sample_rate_hz), self._rng):
            self.vehicle_states.append(vehicle := self._vehicle_at(window.middle_s))
            outside = self.overheard(window, self.state.rx_lo_hz[0]) if self.overheard else None
            pieces.append(self._transceiver.receive(vehicle, window, start, self._rng, outside))
        return np.ascontiguousarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def _windows(self, whole: Window, rng: np.random.Generator) -> Iterator[tuple[Window, Start]]:
        if whole.count < 1:
            raise RunError(f"{self.serial} cannot capture {whole.count} samples")
        rate_hz, period = whole.sample_rate_hz, self._transceiver.period
        place, turns = rng.random(2) * self._hardware.capture_offset
        most = math.ceil(LONGEST_WINDOW_S * rate_hz)
        for first in range(0, whole.count, most):
            window = Window(whole.start_s + first / rate_hz, min(most, whole.count - first), rate_hz)
            yield window, Start(place * period + first % period, turns)

    def _take_link(self, count: int, now_s: float) -> float:
        """The time at which a capture that is asked for now can start."""
        mib_s = self._hardware.usb_throughput_mib_s
        if not mib_s:
            return now_s
        mib = count * self.rx_channels * _SAMPLE_BYTES / 2**20
        start_s = max(now_s, self._link_free_s)
        # A caller whose clock stands still only wants one capture after another.
        if now_s > self._asked_s and start_s - now_s > _LONGEST_BACKLOG_S:
            raise RunError(
                f"captures of {mib:.3g} MiB are asked for faster than "
                f"channel.hardware.usb_throughput_mib_s = {mib_s:g} carries them: take shorter or fewer"
            )
        self._asked_s = now_s
        self._link_free_s = start_s + count / self.state.sample_rate_hz + mib / mib_s
        return start_s

    def _state_for(self, tuning: Tuning) -> RadioState:
        los_hz = (tuning.carrier_hz,) * self._chips
        return RadioState(
            tuning.sample_rate_hz,
            los_hz,
            los_hz,
            (tuning.tx_gain_db,) * self.tx_channels,
            (tuning.rx_gain_db,) * self.rx_channels,
        )


def _without_impairments(settings: ChannelSettings) -> ChannelSettings:
    downlink = settings.downlink.model_copy(update={"lo_error_ppm": 0.0, "clock_error_ppm": 0.0})
    return settings.model_copy(
        update={"hardware": FLAWLESS, "downlink": downlink, "snr_db": settings.ideal_snr_db}
    )
