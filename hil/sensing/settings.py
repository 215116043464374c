"""The [waveform], [array] and [receiver] sections."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from scipy.constants import speed_of_light

from firmware_bridge.settings import NO_OPTIONS, Options, Point3, Section

MAX_RESOURCE_ELEMENTS = 2**18

Index = Annotated[int, Field(ge=0)]
ElementCount = Annotated[int, Field(ge=1, le=8)]
Angle = Annotated[float, Field(ge=-2 * math.pi, le=2 * math.pi)]


class WaveformSettings(Section):
    """The OFDM sensing frame."""

    carrier_hz: float = Field(default=2.4e9, ge=70e6, le=100e9)
    """Centre frequency."""
    subcarrier_spacing_hz: float = Field(default=120e3, ge=100, le=10e6)
    """Distance between subcarriers."""
    subcarriers: int = Field(default=32, ge=2, le=4096)
    """Subcarriers in use, about the carrier. A real front end takes at most 512 for each transmitter."""
    symbols: int = Field(default=10, ge=1, le=4096)
    """OFDM symbols in an `ideal` frame, which may have 2²³ samples over all Tx and Rx elements."""
    oversampling: float = Field(default=2.0, ge=1.125, le=8)
    """FFT size over `subcarriers`. The bins left over stay empty."""
    cyclic_prefix_fraction: float = Field(default=0.25, ge=0, le=1)
    """Length of the cyclic prefix, as a share of the symbol without it: for `ideal`, and the coded link."""
    sensing_subcarrier_step: int = Field(default=1, ge=1, le=4096)
    """Every n-th subcarrier is for sensing. Elements that are not carry data: see [communication]."""
    sensing_symbol_step: int = Field(default=1, ge=1, le=4096)
    """Every n-th symbol is for sensing."""
    sensing_elements: tuple[tuple[Index, Index], ...] = ()
    """Any set of [subcarrier, symbol] pairs, counted from 0, in place of the two steps."""
    burst_s: float = Field(default=0.0256, ge=0.002, le=0.2)
    """Length of a capture on a real front end, which repeats one symbol on all subcarriers with no prefix.
    At most an epoch, and 2²⁴ samples over all Rx. `communication.data_share` takes its share of it."""

    @model_validator(mode="after")
    def _check_frame(self) -> Self:
        if self.subcarriers * self.symbols > MAX_RESOURCE_ELEMENTS:
            raise ValueError(
                f"waveform.symbols = {self.symbols}: with {self.subcarriers} subcarriers, "
                f"at most {MAX_RESOURCE_ELEMENTS // self.subcarriers} are allowed"
            )
        for subcarrier, symbol in self.sensing_elements:
            if subcarrier >= self.subcarriers or symbol >= self.symbols:
                raise ValueError(
                    f"waveform.sensing_elements has [{subcarrier}, {symbol}]: "
                    f"allowed are [0, 0] to [{self.subcarriers - 1}, {self.symbols - 1}]"
                )
        if self.sensing_elements and (self.sensing_subcarrier_step, self.sensing_symbol_step) != (1, 1):
            raise ValueError("waveform.sensing_elements is set: both sensing steps must then be 1")
        if len({subcarrier for subcarrier, _ in self.sensing_set}) < 2:
            key = "sensing_elements" if self.sensing_elements else "sensing_subcarrier_step"
            raise ValueError(
                f"waveform.{key} = {getattr(self, key)} leaves one subcarrier: range needs two or more"
            )
        return self

    @property
    def sensing_set(self) -> list[tuple[int, int]]:
        """The (subcarrier, symbol) of each sensing resource element, in order."""
        return sorted(set(self.sensing_elements)) or [
            (subcarrier, symbol)
            for subcarrier in range(0, self.subcarriers, self.sensing_subcarrier_step)
            for symbol in range(0, self.symbols, self.sensing_symbol_step)
        ]

    @property
    def fft_size(self) -> int:
        return math.ceil(self.subcarriers * self.oversampling)

    @property
    def prefix_samples(self) -> int:
        return round(self.fft_size * self.cyclic_prefix_fraction)

    @property
    def frame_samples(self) -> int:
        return self.symbols * (self.fft_size + self.prefix_samples)

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.subcarrier_spacing_hz

    @property
    def bandwidth_hz(self) -> float:
        return self.subcarriers * self.subcarrier_spacing_hz

    @property
    def range_resolution_m(self) -> float:
        return float(speed_of_light) / (2 * self.bandwidth_hz)

    @property
    def symbol_s(self) -> float:
        """The duration of a symbol with its prefix."""
        return (self.fft_size + self.prefix_samples) / self.sample_rate_hz

    @property
    def wavelength_m(self) -> float:
        return float(speed_of_light) / self.carrier_hz


class ArraySettings(Section):
    """The antennas. They lie in the x-y plane of the array's frame and look along its z axis."""

    tx_shape: tuple[ElementCount, ElementCount] | None = None
    """Transmit elements along x and y; channels count along x first. Absent: the front end's usual array."""
    rx_shape: tuple[ElementCount, ElementCount] | None = None
    """The same for the receive elements."""
    spacing_m: float | None = Field(default=None, gt=0, le=10)
    """Distance between neighbouring elements. Absent: half a wavelength."""
    position_m: Point3 = (0.2, 0.3, 0.1)
    """The array's centre in the body frame: forward, right, down."""
    rotation_rad: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw of the mount. With zeros the array looks down; a pitch of π/2 looks forward."""


class ReceiverSettings(Section):
    """The receiver for the long bursts of a real front end."""

    calibration_file: str | None = Field(default=None, min_length=1)
    """A file from `hil calibrate`. Without one, directions are wrong and the run warns."""
    calibrate_emulator: bool = False
    """With no `calibration_file` and no `radio.uri`, calibrate the emulated radio as the run starts."""
    stand_height_m: float = Field(default=0.0, ge=0, le=3)
    """For a calibration that looks level over open ground, with the array's x axis up and its electric
    field level: how high array and reflector stand. It then allows for the bounce. 0: it does not."""
    min_range_m: float = Field(default=3.0, ge=0, le=1e4)
    """Nothing nearer is reported."""
    max_range_m: float = Field(default=80.0, gt=0, le=1e4)
    """Nothing farther is reported. The ranges beyond it give the noise level."""
    max_range_rate_m_s: float = Field(default=15.0, gt=0, le=100)
    """The fastest approach or retreat that is searched for."""
    false_alarms_per_burst: float = Field(default=0.01, ge=1e-9, le=1)
    """Mean number of detections in a burst of noise alone. It sets the CFAR threshold."""
    max_detections: int = Field(default=4, ge=1, le=16)
    """The strongest detections that go to the tracker. Each of `other_tags_hz` adds one."""
    clutter: Literal["adaptive", "notch"] = "adaptive"
    """How a calibrated array, 5 m or more above the ground, keeps it from hiding an untagged target.
    `adaptive` suppresses it in angle and Doppler, and looks only for targets on the ground. `notch` cancels
    every Doppler that the ground can have, as is done in all other cases."""
    ground_height_m: float = Field(default=0.0, ge=-1e4, le=1e4)
    """Height of the ground above home, for the bursts in which its echo does not tell."""
    clutter_spread_m_s: float = Field(default=0.0, ge=0, le=5)
    """RMS speed of the background's own motion: 0 for walls, about 0.1 for grass and trees in wind.
    `adaptive` goes to 0.5 by itself, in a burst that shows more."""
    gain_tolerance_db: float = Field(default=0.0, ge=0, le=6)
    """How unequal real antennas may leave the channels' gains. An echo that fits a point worse than that, and
    than noise explains, is trusted less."""
    other_tags_hz: tuple[Annotated[float, Field(gt=0, le=100e3)], ...] = Field(default=(), max_length=7)
    """The switching rates of further tags to track, beside `target.tag_offset_hz`."""
    tag_tolerance: float = Field(default=0.03, ge=0, le=0.2)
    """How far a tag's clock may be from its nominal rate, as a share of it."""
    custom_file: str | None = Field(default=None, min_length=1)
    """A Python file whose `build(setup)` returns a receiver of your own."""
    custom_options: Options = NO_OPTIONS
    """Any values that this file wants to read. `--set` and `--sweep` can change them."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_range_m >= self.max_range_m:
            raise ValueError(
                f"receiver.min_range_m = {self.min_range_m:g}: "
                f"allowed is less than receiver.max_range_m, {self.max_range_m:g}"
            )
        return self
