"""The [channel] section. "Assumed" marks a default that no measurement or data sheet confirms."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from firmware_bridge.settings import Point2, Point3, Section
from sim_fallback.settings import MoverSettings

SmallAngle = Annotated[float, Field(ge=-0.8, le=0.8)]


def amplitude_of(level_db: float) -> float:
    """The amplitude ratio of a level. The settings' floor of -300 dB stands for none at all."""
    return 10 ** (level_db / 20) if level_db > -300 else 0.0


class HardwareSettings(Section):
    """The emulated unit's impairments. The `ideal` front end has none, whatever is set here."""

    capture_offset: bool = True
    """Each capture starts at a random place in the Tx buffer, between samples, and with a random phase."""
    isolation_db: float = Field(default=35.0, ge=0, le=300)
    """Loss from each Tx port to each Rx port (assumed). 300: no leakage."""
    isolation_spread_db: float = Field(default=2.0, ge=0, le=20)
    """Standard deviation of that loss among the pairs of ports (assumed). Each pair has its own phase."""
    leakage_path_m: float = Field(default=0.3, ge=0, le=1000)
    """Mean length of the leakage's path; the pairs differ by up to a third of it, and by 0.1 m at most."""
    gain_error_db: float = Field(default=1.0, ge=0, le=10)
    """Standard deviation of each Tx and Rx channel's gain (assumed)."""
    phase_error_rad: float = Field(default=0.8, ge=0, le=math.pi)
    """The same for its phase (assumed)."""
    delay_error_s: float = Field(default=2e-9, ge=0, le=1e-6)
    """The same for its delay (assumed)."""
    phase_drift_rad: float = Field(default=0.0, ge=0, le=1)
    """Rms drift of each Tx and Rx channel's phase since a calibration. It takes minutes to change."""
    gain_phase_step_rad: float = Field(default=0.26, ge=0, le=math.pi)
    """Step in a chip's Rx2-to-Rx1 phase at 50 dB of gain. Steps a fifth as large lie at 20, 35 and 60 dB."""
    chip_phase_at_retune: bool = True
    """On `fmcomms5`, the second chip's Tx and Rx phases change whenever an LO or the rate does."""
    dc_offset_dbfs: float = Field(default=-55.0, ge=-300, le=0)
    """Each Rx channel's DC offset (assumed). -300: none."""
    lo_leakage_dbfs: float = Field(default=-50.0, ge=-300, le=0)
    """The carrier that each Tx channel adds to its samples (assumed). -300: none."""
    image_rejection_db: float = Field(default=50.0, ge=10, le=300)
    """IQ imbalance of each Tx and Rx channel, as the image's level below the signal (assumed). 300: none."""
    phase_noise_rad: float = Field(default=0.0065, ge=0, le=0.5)
    """Each synthesizer's own rms phase noise at 2.4 GHz (assumed). It is proportional to the frequency."""
    phase_noise_bandwidth_hz: float = Field(default=200e3, ge=1, le=10e6)
    """The synthesizers' loop bandwidth (assumed). The noise is flat inside, then falls 20 dB a decade."""
    quantise: bool = True
    """Both converters round to 12 bits and clip at full scale."""
    stale_probability: float = Field(default=0.0, ge=0, le=1)
    """The chance that a capture is an old buffer, filled just after the one before."""
    usb_throughput_mib_s: float = Field(default=20.0, ge=0, le=1e5)
    """What the link to the host carries. 0: no limit."""


class AirframeSettings(Section):
    """A quadcopter's four motors. They turn all the time, except in a calibration."""

    rotor_rcs_dbsm: float = Field(default=-300.0, ge=-300, le=0)
    """Mean cross-section of each 10-inch propeller; -30 is a fair guess. -300: no propellers."""
    rotor_hz: float = Field(default=100.0, ge=1, le=1000)
    """Turns in a second. Each motor differs from it by 4 %, and wanders by 3 %."""
    vibration_dbc: float = Field(default=-300.0, ge=-300, le=-20)
    """Power of the sidebands that vibration puts on the leakage; 50 µm of path give -55. -300: none."""


class AntennaSettings(Section):
    """How the built array differs from what [array] says."""

    coupling_db: float = Field(default=-300.0, ge=-300, le=-6)
    """Coupling between neighbouring Tx elements, and between Rx elements. -300: none."""
    phase_ripple_rad: float = Field(default=0.0, ge=0, le=1)
    """Rms ripple of each element's phase over direction."""
    mount_error_rad: tuple[SmallAngle, SmallAngle, SmallAngle] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw of the array about the body's axes. A calibration on a stand does not see it."""


class WallSettings(Section):
    """A smooth upright wall. It mirrors paths on both sides, and casts no shadow."""

    ends_m: tuple[Point2, Point2]
    """Its two ends, each as [east, north]."""
    top_m: float = Field(default=10.0, ge=-1e4, le=1e4)
    """The height of its top, above the origin."""
    permittivity: float = Field(default=15.0, ge=1, le=1e6)
    """Its relative permittivity."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if math.dist(*self.ends_m) < 0.01:
            raise ValueError(f"channel.walls has both ends at {list(self.ends_m[0])}: allowed are two places")
        return self


class GroundSettings(Section):
    """The ground, which is a plane. The heights of the target and of other movers count from it."""

    height_m: float = Field(default=0.0, ge=-1000, le=1000)
    """Its height at the origin, above the take-off point."""
    slope_rad: tuple[SmallAngle, SmallAngle] = (0.0, 0.0)
    """How it rises to the east, and to the north."""
    permittivity: float | None = Field(default=None, ge=1, le=1e6)
    """Relative permittivity of smooth soil, about 15 when moist. With it, echoes also bounce off the soil,
    and an aircraft is calibrated looking level from a stand of 1.5 m. Absent: no bounce."""
    sigma0_db: float | None = Field(default=None, ge=-80, le=20)
    """Cross-section per unit area, the same at every angle. Absent: no clutter."""
    internal_motion_m_s: float = Field(default=0.1, ge=0, le=5)
    """Rms speed of its scatterers along the line of sight, as of plants in wind."""
    nadir_reflection_db: float = Field(default=-20.0, ge=-300, le=0)
    """Its power reflection as a mirror, which gives the return from straight below (assumed). -300: none."""
    radius_m: float = Field(default=300.0, ge=1, le=5000)
    """How far from the point below the sensor it is emulated. At most the range of 1024 samples."""


class RaySettings(Section):
    """A scene whose paths Sionna RT traces, in place of the soil's and the walls' bounces. It needs the extra
    `rays`, and `--fast`. The ground's clutter stays that of [channel.ground]."""

    scene: str | None = Field(default=None, min_length=1)
    """One of Sionna RT's own, such as `simple_street_canyon` or `munich`. Absent: no ray tracing."""
    scene_file: str | None = Field(default=None, min_length=1)
    """A Mitsuba XML scene of your own, with radio materials. It takes the place of `scene`."""
    origin_m: Point3 = (0.0, 0.0, 0.0)
    """Where the run's origin lies in the scene, whose x is east, y north and z up."""
    bounces: int = Field(default=2, ge=1, le=6)
    """The most reflections on one path."""
    count: int = Field(default=20_000, ge=100, le=10_000_000)
    """Rays that are launched from each point. A scene with small faces needs more."""

    @property
    def on(self) -> bool:
        return bool(self.scene or self.scene_file)


class ReflectorSettings(Section):
    """A point that stands still in the world."""

    position_m: Point3
    """East, north, up."""
    rcs_m2: float = Field(default=1.0, gt=0, le=1e6)
    """Radar cross-section."""


class InterferenceSettings(Section):
    """Another transmitter, played from a recording."""

    recording_file: str | None = Field(default=None, min_length=1)
    """SigMF, .npy, .mat, or raw little-endian I and Q as int16 or float32. Absent: no interference."""
    sample_rate_hz: float = Field(default=20e6, ge=1e3, le=1e9)
    """The recording's sample rate, unless its SigMF metadata give one."""
    offset_hz: float = Field(default=0.0, ge=-1e9, le=1e9)
    """Its centre less `waveform.carrier_hz`. Only what falls inside the receiver's band is heard."""
    power_dbm: float = Field(default=-70.0, ge=-200, le=10)
    """The recording's mean power while it plays, over its whole band, at each Rx port."""
    duty: float = Field(default=0.2, ge=0, le=1)
    """The share of the time in which it plays."""
    slot_s: float = Field(default=1e-3, ge=1e-5, le=10)
    """It plays, or is silent, for this long at a time."""
    position_m: Point3 = (100.0, 100.0, 2.0)
    """Where it stands: east, north, up. This sets its direction, not its level."""


class DownlinkSettings(Section):
    """The ground user's receiver, which has one isotropic antenna."""

    snr_db: float | None = Field(default=None, ge=-100, le=100)
    """SNR per resource element at the starting range, of all Tx elements. Absent: the noise is the radar's
    own, but for the noise figures, so that it follows `channel.snr_db` or else the levels."""
    noise_figure_db: float = Field(default=7.0, ge=0, le=60)
    """Its noise figure (assumed)."""
    lo_error_ppm: float = Field(default=1.0, ge=-100, le=100)
    """How far its LO is above the sender's (assumed). There is no error with the `ideal` front end."""
    clock_error_ppm: float = Field(default=0.0, ge=-100, le=100)
    """The same for its sample clock. A Pluto takes both from one crystal, so set them alike."""


class ChannelSettings(Section):
    """The emulated channel."""

    snr_db: float | None = Field(default=None, ge=-100, le=100)
    """The echo's SNR per resource element and Rx element, at the starting range and on boresight. The noise
    then stays. Absent: 0 dB with the `ideal` front end; with the others the noise follows from the levels."""
    seed: int = Field(default=0, ge=0, le=2**32 - 1)
    """Picks the aircraft's errors and the site's ground. `run.seed` does not, so a calibration holds."""
    tx_power_dbm: float = Field(default=7.0, ge=-50, le=50)
    """A full-scale tone's power from each Tx port at 0 dB of gain (assumed)."""
    rx_full_scale_dbm: float = Field(default=0.0, ge=-50, le=50)
    """The tone at an Rx port that reaches full scale at 0 dB of gain (assumed)."""
    noise_figure_db: float = Field(default=2.5, ge=0, le=60)
    """The receiver's noise figure at full gain."""
    converter_noise_dbfs_hz: float = Field(default=-132.0, ge=-300, le=-60)
    """Noise that is added after the gain (assumed), so that the noise figure grows as the gain is lowered."""
    element_gain_dbi: float | None = Field(default=None, ge=-20, le=20)
    """Each antenna's gain on boresight. Above 3 dBi it has the cosine-power pattern of that gain; otherwise
    it is the same all round. Absent: 0 with the `ideal` front end, and 6 with the others."""
    back_lobe_db: float = Field(default=-20.0, ge=-100, le=0)
    """The floor of that pattern, against boresight (assumed)."""
    reflectors: tuple[ReflectorSettings, ...] = ()
    """Static reflectors, each a table with `position_m` and `rcs_m2`."""
    movers: tuple[MoverSettings, ...] = ()
    """Other moving objects, each a table with the keys of [target] for motion, cross-section and tag."""
    walls: tuple[WallSettings, ...] = ()
    """Walls, each a table with `ends_m`, and perhaps `top_m` and `permittivity`."""
    hardware: HardwareSettings = HardwareSettings()
    airframe: AirframeSettings = AirframeSettings()
    antennas: AntennaSettings = AntennaSettings()
    ground: GroundSettings = GroundSettings()
    rays: RaySettings = RaySettings()
    interference: InterferenceSettings = InterferenceSettings()
    downlink: DownlinkSettings = DownlinkSettings()

    @model_validator(mode="after")
    def _check_walls(self) -> Self:
        if self.walls and self.rays.on:
            raise ValueError("channel.walls: with [channel.rays], allowed are only the walls of its scene")
        return self

    @property
    def ideal_snr_db(self) -> float:
        """`snr_db` as the `ideal` front end takes it."""
        return self.snr_db or 0.0

    def boresight_gain_dbi(self, front_end: FrontEndName) -> float:
        """`element_gain_dbi`, or else the front end's usual: an isotropic element or a patch."""
        usual_dbi = 6.0 if FRONT_ENDS[front_end].long_bursts else 0.0
        return usual_dbi if self.element_gain_dbi is None else self.element_gain_dbi
