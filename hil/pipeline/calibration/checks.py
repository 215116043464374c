"""Whether a calibration holds: for a config, for a radio, and for the leakage that a burst shows."""

from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError
from hil.config import Config
from hil.pipeline.hardware import antennas_of
from hil.sensing.burst.calibration import Calibration, RadioSetup

# As much as one of four channels turned by 20°; the scene beyond the antennas counts for far less.
BACKGROUND_CHANGE_LIMIT = 0.02


def setup_of(config: Config) -> RadioSetup:
    """The settings of `config` that a calibration is tied to."""
    w, radio = config.waveform, config.radio
    return RadioSetup(
        radio.front_end,
        w.carrier_hz,
        w.sample_rate_hz,
        w.subcarriers,
        w.subcarrier_spacing_hz,
        radio.tx_gain_db,
        radio.rx_gain_db,
    )


def check_matches(calibration: Calibration, config: Config, path: Path) -> None:
    """Raises `InputError`, with each setting that differs. `path` is where the calibration came from."""
    differences = calibration.setup.differences(setup_of(config))
    if (flight := calibration.flight) and not differences:
        antennas = antennas_of(config)
        if not np.allclose(flight.elements_m, antennas.elements_m, atol=1e-5):
            differences.append("it was flown with other shapes or another spacing in [array]")
        # On a stand the array may be turned any way: its response goes with it.
        if not (
            config.vehicle.fixed or np.allclose(flight.R_body_array, antennas.T_body_array[:3, :3], atol=1e-4)
        ):
            differences.append("it was flown with another array.rotation_rad")
    if differences:
        raise InputError(f"{path} does not match the config: {'; '.join(differences)}. Calibrate again")


def check_serial(calibration: Calibration, serial: str, what: str) -> None:
    """Raises `InputError` if the calibration, which the message calls `what`, is of another unit."""
    if calibration.serial != serial:
        raise InputError(
            f"{what} does not match the radio: serial was {calibration.serial} and is now {serial}. "
            "Calibrate again"
        )


def state_warning(calibration: Calibration, state: dict[str, str]) -> str:
    """What to tell the user, if a real radio is not as it was for its calibration; or nothing."""
    before = calibration.radio_state
    if state and not before:
        return (
            "it does not record the radio's state; up to version 0.2.0 the transmitter could be 6 dB weaker"
        )
    changed = (key for key in state if before.get(key, state[key]) != state[key])
    return "; ".join(f"{key} was {before[key]} and is now {state[key]}" for key in changed)


def leakage_warning(background_change: float | None) -> str | None:
    """What to tell the user, if a `BurstResult.background_change` is too large to trust directions."""
    if background_change is None or background_change <= BACKGROUND_CHANGE_LIMIT:
        return None
    return (
        f"The leakage differs from the calibration's by {background_change:.0%} of its power: "
        "check the cables and antennas, and calibrate again."
    )
