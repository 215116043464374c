"""The two measurements that make a calibration: the scene without a reflector, and with one."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.interface import Radio
from firmware_bridge.settings import Point3
from hil.config import Config
from hil.pipeline.calibration.checks import check_serial, setup_of
from hil.pipeline.captures import comb_of, good_captures, sounding_radio
from hil.pipeline.hardware import antennas_of, start_pose_of
from hil.pipeline.radio import state_of
from hil.sensing.burst.alignment import UnusableBurstError
from hil.sensing.burst.calibration import Calibration
from hil.sensing.burst.reflector import fit_channels, mean_scene
from sim_fallback.channel.settings import ChannelSettings, GroundSettings, ReflectorSettings

# Over all channels together, which leaves the direction of a 2×2 array wrong by about half a degree.
MIN_REFLECTOR_SNR_DB = 34.0
# A trihedral with edges of 0.5 m, at 2.45 GHz.
EMULATED_REFLECTOR_M2 = 17.5
EMULATED_STAND_M = 1.5
USUAL_DISTANCE_M = 20.0
# A reflector with more than this share of the leakage's power drags the alignment along.
_MOST_CHANGE = 0.05


@dataclass(frozen=True)
class StandCalibration:
    """Measures the scene without a reflector, and then with one at `place_m` in the array's frame."""

    config: Config
    place_m: Point3 = (0.0, 0.0, USUAL_DISTANCE_M)
    bursts: int = 8
    emulated_reflector_m2: float = EMULATED_REFLECTOR_M2

    def __post_init__(self) -> None:
        comb_of(self.config)  # refuses the ideal front end
        # Any nearer, the reflector's echo is too like the leakage to be told from it.
        nearest_m = self.config.waveform.range_resolution_m / 2
        farthest_m = max(self.config.receiver.max_range_m, 4 * nearest_m, USUAL_DISTANCE_M)
        if not (self.place_m[2] > 0 and nearest_m <= np.linalg.norm(self.place_m) <= farthest_m):
            raise InputError(
                f"the reflector is at {list(self.place_m)} m: allowed is a place in front of the array "
                f"(z > 0), from {nearest_m:.1f} m, half the range resolution, to {farthest_m:.0f} m"
            )

    def request(self, reflector: bool) -> str:
        """What a person has to do before a half."""
        if not reflector:
            level = (
                f"Set the array {height_m:g} m above open ground (receiver.stand_height_m), looking level, "
                "with its x axis up and its electric field level. "
                if (height_m := self.config.receiver.stand_height_m)
                else ""
            )
            return f"{level}Take the reflector away, and stand behind the array."
        x, y, z = self.place_m
        return f"Put the reflector {z:g} m along the boresight (x {x:g} m, y {y:g} m), and come back."

    def background(self, radio: Radio) -> Calibration:
        """The first half: a calibration that knows the leakage, and takes the channels to be perfect."""
        scene = self._scene(radio, None)
        channels = scene.shape[:2]
        return Calibration(
            radio.serial,
            setup_of(self.config),
            np.ones(channels, complex),
            np.zeros(channels),
            scene,
            None,
            state_of(radio),
        )

    def finish(self, radio: Radio, first_half: Calibration) -> tuple[Calibration, float]:
        """The second half: the calibration, and the reflector's SNR in dB on the weakest channel.

        Raises `RunError` if the reflector does not stand out, or if too much else has changed.
        """
        check_serial(first_half, radio.serial, "the background")
        scene = self._scene(radio, first_half.background)
        if np.linalg.norm(scene - first_half.background) ** 2 > _MOST_CHANGE * np.linalg.norm(scene) ** 2:
            raise RunError(
                "the leakage, which sets the timing, does not stand out from what changed between the steps: "
                "leave the cables alone, and use a smaller or farther reflector, or less isolation"
            )
        # At a grazing angle any ground mirrors nearly all. The reflector and its image then have the phases
        # of one point halfway between them, which is the reflector's foot.
        seen_at_m = np.array(self.place_m) - [self.config.receiver.stand_height_m, 0, 0]
        fit = fit_channels(
            first_half.background, scene, seen_at_m, comb_of(self.config), antennas_of(self.config)
        )
        tx, rx = np.unravel_index(np.argmin(fit.snr), fit.snr.shape)
        snr_db = float(10 * np.log10(fit.snr[tx, rx]))
        if snr_db < (needed_db := MIN_REFLECTOR_SNR_DB - 10 * np.log10(fit.snr.size)):
            raise RunError(
                f"the reflector stands out by {snr_db:.0f} dB from Tx{tx + 1} to Rx{rx + 1}, and "
                f"{needed_db:.0f} dB is needed: check its place and aim and those two cables, "
                "and keep everything else still and as it was"
            )
        return replace(first_half, gains=fit.gains, delays_s=fit.delays_s), snr_db

    def run(self, transmit: bool, ask: Callable[[str], None]) -> tuple[Calibration, float]:
        """Both halves. `ask` returns once a person has done what it says; the emulator needs no one."""
        if not self.config.radio.real:
            with self.radio(transmit, reflector=False) as radio:
                first_half = self.background(radio)
            with self.radio(transmit, reflector=True) as radio:
                return self.finish(radio, first_half)
        # The radio stays on between the two, so that its leakage drifts as little as it can.
        with sounding_radio(self.config, transmit) as radio:
            ask(self.request(reflector=False))
            first_half = self.background(radio)
            ask(self.request(reflector=True))
            return self.finish(radio, first_half)

    def radio(self, transmit: bool, reflector: bool) -> AbstractContextManager[Radio]:
        """The radio for one half. In the emulator, the reflector is put in place or left out."""
        if self.config.radio.real:
            return sounding_radio(self.config, transmit)
        site = emulated_site(self.config, self.place_m if reflector else None, self.emulated_reflector_m2)
        return sounding_radio(site, transmit)

    def _scene(self, radio: Radio, template: Complex | None) -> Complex:
        try:
            return mean_scene(good_captures(radio, self.config, self.bursts), comb_of(self.config), template)
        except UnusableBurstError as error:
            raise RunError(str(error)) from error


def emulated_site(config: Config, place_m: Point3 | None, rcs_m2: float = EMULATED_REFLECTOR_M2) -> Config:
    """`config` with the sensor on a stand at a quiet, still site, and the reflector if it has a place."""
    if config.channel.ground.permittivity is not None and not config.vehicle.fixed:
        config = _level_over_soil(config)
    channel, quiet = config.channel, ChannelSettings()
    changes = {
        name: getattr(quiet, name) for name in ("movers", "rays", "airframe", "interference", "snr_db")
    }
    changes["ground"] = channel.ground.model_copy(update={"sigma0_db": None})
    # The array itself is aimed at the reflector, whatever its mount, and drift counts from now.
    changes["antennas"] = channel.antennas.model_copy(update={"mount_error_rad": (0.0, 0.0, 0.0)})
    changes["hardware"] = channel.hardware.model_copy(update={"phase_drift_rad": 0.0})
    if place_m is not None:
        east, north, up, _ = start_pose_of(config) @ antennas_of(config).T_body_array @ [*place_m, 1.0]
        reflector = ReflectorSettings(position_m=(east, north, up), rcs_m2=rcs_m2)
        changes["reflectors"] = (*channel.reflectors, reflector)
    sections = {
        "channel": channel.model_copy(update=changes),
        "target": config.target.model_copy(update={"present": False}),
        "vehicle": config.vehicle.model_copy(update={"fixed": True}),
        # The same noise in both halves would cancel, and flatter the result.
        "run": config.run.model_copy(update={"seed": (config.run.seed + 1 + (place_m is not None)) % 2**32}),
    }
    return config.model_copy(update=sections)


def _level_over_soil(config: Config) -> Config:
    """An aircraft's array as a person sets it up: on a stand on flat ground, looking level with x up."""
    east_m, north_m, _ = config.vehicle.position_m
    soil = GroundSettings(permittivity=config.channel.ground.permittivity)
    mount = {"position_m": (0.0, 0.0, 0.0), "rotation_rad": (0.0, math.pi / 2, 0.0)}
    sections = {
        "array": config.array.model_copy(update=mount),
        "vehicle": config.vehicle.model_copy(update={"position_m": (east_m, north_m, EMULATED_STAND_M)}),
        "channel": config.channel.model_copy(update={"ground": soil}),
    }
    return config.model_copy(update=sections)


def calibrate_emulator(config: Config) -> Calibration:
    """Both halves on the emulated radio, with a reflector that suits the waveform."""
    # A narrow signal needs the reflector farther out, and it is made larger to match.
    distance_m = max(USUAL_DISTANCE_M, config.waveform.range_resolution_m)
    rcs_m2 = min(EMULATED_REFLECTOR_M2 * (distance_m / USUAL_DISTANCE_M) ** 4, 1e6)
    procedure = StandCalibration(config, (0.0, 0.0, distance_m), emulated_reflector_m2=rcs_m2)
    calibration, _ = procedure.run(transmit=False, ask=print)
    return calibration
