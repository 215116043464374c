"""Runs many trials of several planners, on this machine's cores or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError, RunError
from hil.config import Config, with_overrides
from hil.pipeline.planner import build_planner
from hil.scoring.errors import averaged, scores_of
from hil.study.trial import Trial, run_trial

__all__ = ["Outcome", "planner_configs"]

# All of one planner's trials are held at once: about 150 bytes for each epoch of each run.
MAX_EPOCHS_A_PLANNER = 20_000_000
_CONNECT_LIMIT_S = 10
_WORKER_LIMIT_S = 60
_UNMODELLED_TARGET_KEYS = ("present", "blockages_s", "tag_offset_hz", "rcs_fluctuation")


@dataclass(frozen=True)
class Outcome:
    """What one planner did over all runs."""

    scores: dict[str, Any]  # its entry in study.json
    per_epoch: Real  # (epochs, 9), averaged over the runs: the scores in the planner's CSV
    tracked_fraction: Real  # (epochs,)
    first_trial: Trial


def planner_configs(config: Config, planners: Sequence[str], runs: int) -> dict[str, Config]:
    """`config` with each of these planners, by name. Raises `InputError` for what a study cannot do."""
    if config.radio.long_bursts or config.vehicle.fixed:
        key = (
            f'radio.front_end = "{config.radio.front_end}"'
            if not config.vehicle.fixed
            else "vehicle.fixed = true"
        )
        raise InputError(
            f"{key}: a study flies the paper's model, which allows only an ideal front end in flight"
        )
    if not 1 <= runs * config.run.epochs <= MAX_EPOCHS_A_PLANNER:
        raise InputError(f"--runs {runs}: allowed are 1 to {MAX_EPOCHS_A_PLANNER // config.run.epochs}")
    if config.vehicle.position_m == config.target.position_m:
        raise InputError(
            f"vehicle.position_m = {list(config.vehicle.position_m)} is the target's: they must differ"
        )
    if not planners:
        raise InputError("--planners names none: write it as a,b")
    configs = [with_overrides(config, [f"planner.kind={name}"]) for name in planners]
    for each in configs:
        if each.planner.kind == "custom":
            build_planner(each)  # so that a fault in the file shows now, and once
    return {each.planner.kind: each for each in configs}


def unmodelled_keys(config: Config) -> list[str]:
    """What the config sets in the scene, and the paper's model, with its one steady path, leaves out."""
    plain = Config()
    keys = {
        "channel": [key for key in type(config.channel).model_fields if key != "snr_db"],
        "target": _UNMODELLED_TARGET_KEYS,
    }
    return [
        f"{section}.{key}"
        for section in keys
        for key in keys[section]
        if getattr(getattr(config, section), key) != getattr(getattr(plain, section), key)
    ]


def run_campaign(
    configs: dict[str, Config],
    runs: int,
    scheduler: str | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Gives each planner's outcome as it is finished. It does not depend on where it was computed."""
    jobs = [config for config in configs.values() for _ in range(runs)], [*range(runs)] * len(configs)
    with closing(_on_cluster(*jobs, scheduler) if scheduler else _on_cores(*jobs)) as results:
        for name in configs:
            trials = []
            for trial in islice(results, runs):
                trials.append(trial)
                advance()
            yield name, _outcome(trials)


def _outcome(trials: list[Trial]) -> Outcome:
    errors, tracked = np.array([t.errors for t in trials]), np.array([t.tracked for t in trials])
    epochs = errors.shape[1]
    scores = {
        "runs": len(trials),
        "epochs": epochs,
        **scores_of(errors[:, epochs // 2 :]),
        "tracked_fraction": float(tracked[:, epochs // 2 :].mean()),
        "final_range_m": float(np.mean([np.linalg.norm(t.target_m[-1] - t.vehicle_m[-1]) for t in trials])),
        "limit_violations": sum(t.limit_violations for t in trials),
        "planner_failures": sum(t.planner_failures for t in trials),
    }
    return Outcome(scores, averaged(errors), tracked.mean(axis=0), trials[0])


def _on_cores(configs: list[Config], numbers: list[int]) -> Generator[Trial, None, None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Spawned, since the progress display has a thread, and forking one is unsafe.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(cores, len(numbers)), context, _end_with, (lifeline,))
    with pool, lifeline, held_end:
        # Workers inherit the mask, so Ctrl-C is the parent's alone, even while they are still importing.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = [pool.submit(run_trial, *job) for job in zip(configs, numbers, strict=True)][::-1]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        try:
            while futures:
                yield futures.pop().result()
        except BrokenProcessPool as error:
            raise RunError("a worker of the study was killed, perhaps for lack of memory") from error


def _end_with(lifeline: Connection) -> None:
    """Ends the worker, in the middle of a trial too, once the parent lets go of the pipe or is killed."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _on_cluster(configs: list[Config], numbers: list[int], scheduler: str) -> Generator[Trial, None, None]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_LIMIT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: allowed is an address such as tcp://HOST:PORT") from error
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with _without_logged_tracebacks(), client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_LIMIT_S)
        except TimeoutError:
            raise RunError(f"no worker joined {scheduler} in {_WORKER_LIMIT_S} s: start one first") from None
        futures = client.map(run_trial, configs, numbers, pure=False)[::-1]
        try:
            while futures:
                yield futures.pop().result()
        except KilledWorker as error:
            raise RunError("the study's workers keep dying: check their memory and their isac-hil") from error
        except CancelledError as error:
            raise RunError(f"the scheduler at {scheduler} was lost, or has cancelled the study") from error


@contextmanager
def _without_logged_tracebacks() -> Iterator[None]:
    """Dask's client logs one when it loses its scheduler, which the study then reports itself."""

    def has_none(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(has_none)
    try:
        yield
    finally:
        logger.removeFilter(has_none)
