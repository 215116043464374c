"""Builds the planner that a config names, a user's own included."""

import importlib.util
import sys
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.config import Config
from hil.pipeline.hardware import antennas_of
from hil.planning.keep_out import keep_out_of
from hil.planning.planner import Planner, built_in_strategy
from hil.planning.situation import Rules, Strategy
from hil.sensing.array import AntennaArray
from hil.sensing.burst.forecast import ClutterForecast
from hil.tracking.cpcrb import floor_variances
from hil.tracking.motion_model import MotionModel

__all__ = ["build_planner"]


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
    )
    return Planner(own or built_in_strategy(settings.kind), rules, config.run.seed)


def load_strategy(path: Path) -> Strategy:
    """Runs a user's Python file, and returns its `plan`."""
    key = f'planner.custom_file = "{path}"'
    spec = importlib.util.spec_from_file_location("custom_planner", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{key} is not allowed: it takes a .py file that exists")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{key} does not load: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, "plan", None)):
        raise InputError(f"{key} defines no function plan(situation)")
    strategy: Strategy = module.plan
    return strategy
