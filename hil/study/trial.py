"""One run of a study, on the paper's model or through the whole stepped loop. Both are scored as a run is."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Real
from hil.config import Config, with_overrides
from hil.pipeline import topics as t
from hil.pipeline.messages import COMPLETED
from hil.runtime.node import RunSetup
from hil.runtime.stepped import run_stepped
from hil.scoring.errors import SCORE_NAMES
from hil.scoring.scorecard import Scorecard
from hil.study import paper_flight

__all__ = ["Model", "Trial", "run_trial"]

# What a study flies: the paper's frequency-domain echo and ideal vehicle, or all that `hil run --fast` runs.
Model = Literal["paper", "loop"]


@dataclass(frozen=True)
class Trial:
    """What one flight gave, with one row an epoch. An epoch without a track has NaN.

    Positions are east, north and up in the true world; the estimate is placed from the true vehicle.
    """

    errors: Real  # (epochs, 9), with the columns of `hil.scoring.errors.EpochErrors`
    tracked: Real  # (epochs,), 1 or 0
    vehicle_m: Real  # (epochs, 3)
    target_m: Real
    estimate_m: Real
    limit_violations: int  # twists that break a limit
    planner_failures: int  # epochs in which the planner failed, and braked
    summary: dict[str, Any] = field(default_factory=dict)  # as in summary.json, with `stage_error`


def run_trial(config: Config, number: int, model: Model | None = None) -> Trial:
    """Flies run `number` of a study, counted from 0. Its draws depend on that and `run.seed` alone.

    Without a `model`, it is the paper's where that can fly the config, and otherwise the loop.
    """
    config = with_overrides(config, [f"run.seed={seed_of(config.run.seed, number)}"])
    recorder = _Recorder(config)
    if (model or ("loop" if paper_flight.obstacle(config) else "paper")) == "loop":
        scorecard = recorder.scorecard
        reason = run_stepped(
            RunSetup(config, Path()), recorder.observe, failure=scorecard.failure, logged=False
        )
        return recorder.trial(reason)
    if model is None and (ignored := paper_flight.warning(config)):
        warnings.warn(ignored, stacklevel=2)
    for messages in paper_flight.messages(config):
        recorder.observe(messages)
    return recorder.trial(recorder.scorecard.failure() or COMPLETED)


def seed_of(study_seed: int, number: int) -> int:
    return int(np.random.SeedSequence([study_seed, number]).generate_state(1)[0])


class _Recorder:
    def __init__(self, config: Config) -> None:
        self.scorecard = Scorecard(config)
        self._tracked = np.zeros(config.run.epochs)
        self._places_m = np.full((3, config.run.epochs, 3), np.nan)
        self._truth: t.Message[Any] | None = None

    def observe(self, messages: t.Messages) -> None:
        self.scorecard.observe(messages)
        for message in messages:
            if message.topic == t.TRUTH.name:
                self._truth = message
            elif message.topic == t.TRACK.name and self._truth and self._truth.epoch == message.epoch:
                self._tracked[message.epoch] = message.body.confirmed
                self._places_m[:, message.epoch] = list(_places_m(self._truth.body, message.body))

    def trial(self, end_reason: str) -> Trial:
        summary, rows = self.scorecard.summary(end_reason), self.scorecard.epoch_errors()
        summary["stage_error"] = self.scorecard.stage_error()
        errors = np.full((len(self._tracked), len(SCORE_NAMES)), np.nan)
        errors[rows[:, 0].astype(int)] = rows[:, 1:]
        vehicle_m, target_m, estimate_m = self._places_m
        counts = summary["limit_violations"], summary["planner_failures"]
        return Trial(errors, self._tracked, vehicle_m, target_m, estimate_m, *counts, summary)


def _places_m(truth: Any, track: Any) -> Iterator[Real]:
    for T in (truth.T_world_body, truth.T_world_target, truth.T_world_body @ track.estimate.T_body_target):
        yield T[:3, 3]
