"""The config of a calibration flight."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_bridge.errors import InputError
from hil.config import Config, load_config, with_overrides
from hil.config.overrides import as_overrides
from hil.pipeline.captures import comb_of
from hil.pipeline.hardware import antennas_of

# With the braking at its end, the testbed then has the vehicle for under 150 s.
PATTERN_S = 143.0
_STANDING_TAG = {
    "run": {"label": "calibration"},
    "tracker": {
        "use_directions": False,
        "motion": "known",
        "guess_velocity_m_s": (0, 0, 0),
        "position_noise_m": (0.05, 0.05, 0.05),
        "range_floor_m": 1.0,  # the channels' delays are not known yet
        "range_rate_floor_m_s": 0.15,
        "coast_s": 6.0,  # the pattern goes out to where the echo fades
    },
    "planner": {"kind": "calibration"},
    "target": {
        "velocity_m_s": (0, 0, 0),
        "waypoints_m": (),
        "turn_rate_rad_s": 0,
        "position_noise_m": (0, 0, 0),
        "rotation_noise_rad": (0, 0, 0),
    },
}
_UNCALIBRATED = {
    "receiver": {
        "calibration_file": None,
        "calibrate_emulator": False,
        "custom_file": None,
        "other_tags_hz": (),
    },
    "tracker": {"custom_file": None},
    "planner": {"search": False, "also_follow_hz": ()},
}


def flight_config(source: str, overrides: Sequence[str] = ()) -> Config:
    """The config's aircraft, site and limits, flown uncalibrated about a standing tag.

    `overrides` count last. Raises `InputError` if the config cannot be calibrated so.
    """
    config = load_config(source, overrides)
    check_can_fit(config)
    if antennas_of(config).T_body_array[2, 2] < math.cos(math.pi / 4):
        raise InputError(
            f"array.rotation_rad = {list(config.array.rotation_rad)}: the pattern is for an array that looks "
            "down. Fly by hand, and use hil calibrate --from"
        )
    flight_s = with_overrides(config, [f"run.flight_s={PATTERN_S}", *overrides]).run.flight_s or PATTERN_S
    own = {
        "run.until_stopped": config.autopilot.url is not None,  # the hand-over may come at any time
        "run.flight_s": flight_s,
        "run.epochs": math.ceil((flight_s + 5) / config.run.epoch_s),
        # The tag's place is only rough, so the stand-off is approached with more care.
        "planner.vehicle_lag_s": max(config.planner.vehicle_lag_s, 1.2),
        "tracker.prior_position_m": np.maximum(config.tracker.prior_position_m, (10, 10, 5)),
    }
    changes = [*as_overrides(_STANDING_TAG), *as_overrides(own), *overrides, *as_overrides(_UNCALIBRATED)]
    return with_overrides(config, changes)


def check_can_fit(config: Config) -> None:
    """Raises `InputError` unless a flight of this config can give a calibration."""
    comb_of(config)  # refuses the ideal front end
    if config.vehicle.fixed:
        raise InputError("vehicle.fixed = true: a sensor on a stand is calibrated with a reflector instead")
    if not config.target.tag_offset_hz:
        raise InputError(
            "a calibration flight needs a tag: set target.tag_offset_hz to its rate. "
            "The calibration then holds for untagged targets too"
        )
    if np.linalg.matrix_rank(antennas_of(config).elements_m) < 2:
        raise InputError("a calibration flight needs an array that has width along both x and y")
