"""Builds the planner that a config names, a user's own included."""

from pathlib import Path

from hil.config import Config
from hil.pipeline.burst_receiver import flight_calibration_of
from hil.pipeline.coded_link import link_range_of
from hil.pipeline.hardware import PATCH_DBI, antennas_of, array_gain_dbi
from hil.pipeline.user_code import load_function
from hil.planning.keep_out import keep_out_of
from hil.planning.patterns import Patterns
from hil.planning.planner import Planner, built_in_strategy
from hil.planning.situation import Rules, Strategy
from hil.sensing.array import AntennaArray
from hil.sensing.burst.forecast import ClutterForecast
from hil.tracking.biases import BiasModel
from hil.tracking.cpcrb import floor_variances
from hil.tracking.motion_model import MotionModel

__all__ = ["build_planner"]


def build_planner(config: Config, antennas: AntennaArray | None = None) -> Planner:
    """The planner that `config` names, for its own array unless another is given."""
    settings, antennas, epoch_s = config.planner, antennas or antennas_of(config), config.run.epoch_s
    own = load_strategy(Path(settings.custom_file or "")) if settings.kind == "custom" else None
    over_ground = settings.clutter_aware and config.radio.long_bursts
    tag_dbi = PATCH_DBI * (config.target.tag_offset_hz > 0)
    rules = Rules(
        settings,
        config.limits,
        keep_out_of(config.limits, epoch_s, settings.vehicle_lag_s),
        antennas,
        MotionModel(config.tracker),
        floor_variances(config.tracker),
        epoch_s,
        ClutterForecast(config.sensing_waveform, antennas, config.receiver) if over_ground else None,
        Patterns(array_gain_dbi(config), tag_dbi if settings.tag_gain_dbi is None else settings.tag_gain_dbi),
        BiasModel(config.tracker.tolerances, antennas, flight_calibration_of(config)),
        link_range_of(config) if settings.least_rate_bit_s else None,
    )
    return Planner(own or built_in_strategy(settings.kind), rules, config.run.seed)


def load_strategy(path: Path) -> Strategy:
    """Runs a user's Python file, and returns its `plan`."""
    return load_function("planner", path, "plan(situation)")
