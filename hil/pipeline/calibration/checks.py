"""Whether a calibration holds: for a config, for a radio, and for the leakage that a burst shows."""

from pathlib import Path

from firmware_bridge.errors import InputError
from hil.config import Config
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
    if differences := calibration.setup.differences(setup_of(config)):
        raise InputError(f"{path} does not match the config: {'; '.join(differences)}. Calibrate again")


def check_serial(calibration: Calibration, serial: str, what: str) -> None:
    """Raises `InputError` if the calibration, which the message calls `what`, is of another unit."""
    if calibration.serial != serial:
        raise InputError(
            f"{what} does not match the radio: serial was {calibration.serial} and is now {serial}. "
            "Calibrate again"
        )


def leakage_warning(background_change: float | None) -> str | None:
    """What to tell the user, if a `BurstResult.background_change` is too large to trust directions."""
    if background_change is None or background_change <= BACKGROUND_CHANGE_LIMIT:
        return None
    return (
        f"The leakage differs from the calibration's by {background_change:.0%} of its power: "
        "check the cables and antennas, and calibrate again."
    )
