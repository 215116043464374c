"""Runs all the trials of a study, and pools each case's into its outcome."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from hil.config import Config
from hil.scoring.errors import averaged
from hil.study.design import Design, design_study
from hil.study.store import TrialStore
from hil.study.trial import Trial
from hil.study.workers import run_jobs

__all__ = ["Outcome", "planner_configs"]

_RESAMPLES = 2000
_TOTALS = ("limit_violations", "planner_failures")
# These say how a run went on the wall clock, or are no scores.
_LEFT_OUT = ("format_version", "epochs", "setpoints_sent", "missed_deadlines", "latency_p99_ms", *_TOTALS)


@dataclass(frozen=True)
class Outcome:
    """What one planner did over all runs, at one point of a sweep."""

    scores: dict[str, Any]  # its entry in study.json
    per_epoch: Real  # (epochs, 9), averaged over the runs: the scores in the planner's CSV
    tracked_fraction: Real  # (epochs,)
    first_trial: Trial
    # The 95 % interval of each score that is a mean over runs. Empty for a single run.
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    position_interval_m: Real | None = None  # (2, epochs): the same for each epoch's position RMSE
    run_scores: tuple[dict[str, Any], ...] = ()  # each run's own


def planner_configs(config: Config, planners: Sequence[str], runs: int) -> dict[str, Config]:
    """`config` with each of these planners, by name. Raises `InputError` for what a study cannot do."""
    return {name: case.config for name, case in design_study(config, planners, runs).cases.items()}


def run_campaign(
    design: Design,
    scheduler: str | None = None,
    store: TrialStore | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Gives each case's outcome as it is finished. It does not depend on where or when it was computed."""
    wanted = [(name, number) for name in design.cases for number in range(design.runs)]
    held = {key: bool(store and store.holds(*key)) for key in wanted}
    stored, missing = ([key for key in wanted if held[key] is kind] for kind in (True, False))
    jobs = [(design.config_of(design.cases[name], number), number, design.model) for name, number in missing]

    def finished() -> Generator[tuple[tuple[str, int], Trial], None, None]:
        if store:
            yield from ((key, store.load(*key)) for key in stored)
        with closing(run_jobs(jobs, scheduler)) as results:
            for index, trial in results:
                if store:
                    store.save(*missing[index], trial)
                yield missing[index], trial

    trials: defaultdict[str, dict[int, Trial]] = defaultdict(dict)
    with closing(finished()) as results:
        for (name, number), trial in results:
            trials[name][number] = trial
            advance()
            if len(trials[name]) == design.runs:
                yield name, _outcome([trial for _, trial in sorted(trials.pop(name).items())])


def _outcome(trials: list[Trial]) -> Outcome:
    errors, tracked = np.array([t.errors for t in trials]), np.array([t.tracked for t in trials])
    run_scores = tuple(_run_scores(trial) for trial in trials)
    # The same resamples for every case, so that they keep the pairing that equal draws give.
    resamples = np.random.default_rng(0).integers(len(trials), size=(_RESAMPLES, len(trials)))
    scores: dict[str, Any] = {"runs": len(trials), "epochs": errors.shape[1]}
    intervals = {}
    for name in (
        name for name, value in run_scores[0].items() if name not in _TOTALS and not isinstance(value, str)
    ):
        values = np.array([each[name] for each in run_scores], float)
        power = 2 if any(word in name for word in ("_rmse_", "_bound_", "_rms_", "gospa_")) else 1
        scores[name] = None if np.isnan(values).all() else float(_mean(values, power, 0))
        if np.isfinite(values).sum() > 1:
            low, high = np.nanpercentile(_mean(values[resamples], power, 1), [2.5, 97.5])
            intervals[name] = (float(low), float(high))
    scores |= {name: sum(each[name] for each in run_scores) for name in _TOTALS}
    scores["failed_runs"] = sum(each["end_reason"] != "completed" for each in run_scores)
    band_m = _band_m(errors[..., 0], resamples[:200])
    return Outcome(scores, averaged(errors), tracked.mean(axis=0), trials[0], intervals, band_m, run_scores)


def _run_scores(trial: Trial) -> dict[str, Any]:
    scores = {
        name: value
        for name, value in trial.summary.items()
        if not isinstance(value, dict | list) and name not in (*_LEFT_OUT, "label")
    }
    final_range_m = float(np.linalg.norm(trial.target_m[-1] - trial.vehicle_m[-1]))
    return scores | {"final_range_m": final_range_m} | {name: trial.summary[name] for name in _TOTALS}


def _mean(values: Real, power: int, axis: int) -> Real:
    """The mean, or with a power of 2 the rms, of those that are not NaN."""
    counts = np.isfinite(values).sum(axis)
    return np.asarray((np.nansum(values**power, axis) / np.where(counts, counts, np.nan)) ** (1 / power))


def _band_m(errors_m: Real, resamples: Any) -> Real:
    return np.asarray(np.percentile([_mean(errors_m[runs], 2, 0) for runs in resamples], [2.5, 97.5], axis=0))
