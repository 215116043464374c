"""The burst receiver as a config describes it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError, RunError
from hil.config import Config
from hil.pipeline.calibration.checks import check_matches
from hil.pipeline.calibration.file import load_calibration
from hil.pipeline.calibration.stand import calibrate_emulator
from hil.pipeline.hardware import antennas_of
from hil.sensing.burst.calibration import Calibration
from hil.sensing.burst.receiver import BurstReceiver
from hil.sensing.in_flight.result import FlightCalibration
from hil.tracking.settings import Tolerances

__all__ = ["calibrated_receiver"]


def calibrated_receiver(config: Config) -> tuple[BurstReceiver, str | None]:
    """The receiver with the config's calibration, and a warning if that did not come from a file.

    Raises `InputError` if the waveform cannot cover what [receiver] asks for, or if the file does not fit.
    """
    receiver = receiver_of(config)  # settings that cannot work are refused before any measurement
    calibration = calibration_of(config)
    fix = "run hil calibrate, and set receiver.calibration_file"
    if calibration is None:
        wrong = "ranges may be off" if config.radio.front_end == "pluto-1x1" else "directions will be wrong"
        return receiver, f"The radio is not calibrated, so {wrong}: {fix}."
    warning = f"No calibration file: the emulated radio was calibrated for this run. On hardware, {fix}."
    return receiver_of(config, calibration), None if config.receiver.calibration_file else warning


def receiver_of(config: Config, calibration: Calibration | None = None) -> BurstReceiver:
    """The receiver with `calibration`, whichever one the config names."""
    # The tag's nominal rate is the one key of [target] that is no truth: whoever built the tag knows it.
    return BurstReceiver(
        config.sensing_waveform,
        antennas_of(config),
        config.receiver,
        calibration,
        config.target.tag_offset_hz,
    )


def calibration_of(config: Config) -> Calibration | None:
    """The calibration that a run of `config` uses. Raises `InputError` if its file does not fit."""
    if config.receiver.calibration_file is not None:
        path = Path(config.receiver.calibration_file)
        calibration = load_calibration(path)
        check_matches(calibration, config, path)
        if calibration.flight and config.vehicle.fixed:
            return replace(calibration, flight=_on_a_stand(calibration.flight, config.tracker.tolerances))
        return calibration
    if config.receiver.calibrate_emulator and not config.radio.real:
        try:
            return calibrate_emulator(config)
        except (InputError, RunError) as error:
            raise InputError(f"receiver.calibrate_emulator = true, but that failed: {error}") from error
    return None


def _on_a_stand(flight: FlightCalibration, aim: Tolerances) -> FlightCalibration:
    """A stand has no compass and no pose that is late. It is aimed by hand, as well as the tolerances say."""
    return replace(
        flight,
        direction_deviations=np.hypot(flight.direction_deviations, aim.mount_rad),
        heading_rad=0.0,
        heading_deviation_rad=aim.heading_rad,
        pose_delay_s=0.0,
    )


def flight_calibration_of(config: Config) -> FlightCalibration | None:
    """What the config's calibration file has from a flight, if anything. Raises as `calibration_of` does."""
    calibration = calibration_of(config) if config.receiver.calibration_file else None
    return calibration.flight if calibration else None
