"""Builds the planner that a config names, a user's own included."""

from pathlib import Path

from hil.config import Config
from hil.pipeline.burst_receiver import flight_calibration_of
from hil.pipeline.hardware import antennas_of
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

_PATCH_DBI = 6.0


def build_planner(config: Config, antennas: AntennaArray | None = None) -> Planner:
    """The planner that `config` names, for its own array unless another is given."""
    settings, antennas, epoch_s = config.planner, antennas or antennas_of(config), config.run.epoch_s
    own = load_strategy(Path(settings.custom_file or "")) if settings.kind == "custom" else None
    over_ground = settings.clutter_aware and config.radio.long_bursts
    rules = Rules(
        settings,
        config.limits,
        keep_out_of(config.limits, epoch_s, settings.vehicle_lag_s),
        antennas,
        MotionModel(config.tracker),
        floor_variances(config.tracker),
        epoch_s,
        ClutterForecast(config.waveform, antennas, config.receiver) if over_ground else None,
        Patterns(
            _or_patch(settings.array_gain_dbi, config.radio.long_bursts),
            _or_patch(settings.tag_gain_dbi, config.target.tag_offset_hz > 0),
        ),
        BiasModel(config.tracker.tolerances, antennas, flight_calibration_of(config)),
    )
    return Planner(own or built_in_strategy(settings.kind), rules, config.run.seed)


def _or_patch(gain_dbi: float | None, is_antenna: bool) -> float:
    return _PATCH_DBI * is_antenna if gain_dbi is None else gain_dbi


def load_strategy(path: Path) -> Strategy:
    """Runs a user's Python file, and returns its `plan`."""
    return load_function("planner", path, "plan(situation)")
