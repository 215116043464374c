"""Runs trials on this machine's cores or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from types import ModuleType

from firmware_bridge.errors import InputError, RunError
from hil.config import Config
from hil.study.trial import Model, Trial, run_trial
from hil.threads import ONE_BLAS_THREAD

Job = tuple[Config, int, Model]  # the arguments of `run_trial`
_Results = Generator[tuple[int, Trial], None, None]
_CONNECT_LIMIT_S = 10
_WORKER_LIMIT_S = 60
# glibc would give each burst's arrays back to the system, and fault them in again for the next.
_ENVIRONMENT = ONE_BLAS_THREAD | {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def run_jobs(jobs: list[Job], scheduler: str | None) -> _Results:
    """Gives each trial with its job's index, as it is finished."""
    if jobs:
        yield from _on_cluster(jobs, scheduler) if scheduler else _on_cores(jobs)


def _on_cores(jobs: list[Job]) -> _Results:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Spawned, since the progress display has a thread, and forking one is unsafe.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(cores, len(jobs)), context, _end_with, (lifeline,))
    with pool, lifeline, held_end:
        with _spawning_workers():
            indices = {pool.submit(run_trial, *job): index for index, job in enumerate(jobs)}
        try:
            for future in as_completed(indices):
                yield indices.pop(future), future.result()
        except BrokenProcessPool as error:
            raise RunError("a worker of the study was killed, perhaps for lack of memory") from error


@contextmanager
def _spawning_workers() -> Iterator[None]:
    # Workers inherit the mask, so Ctrl-C is the parent's alone, even while they are still importing.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    # They would run the caller's script again, and with it the study, unless that guarded its main part.
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    unset = _ENVIRONMENT.keys() - os.environ.keys()
    os.environ.update({name: _ENVIRONMENT[name] for name in unset})
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
        sys.modules["__main__"] = main
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _end_with(lifeline: Connection) -> None:
    """Ends the worker, in the middle of a trial too, once the parent lets go of the pipe or is killed."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
    gc.freeze()  # the collector need not walk all that was imported again and again


def _on_cluster(jobs: list[Job], scheduler: str) -> _Results:
    try:
        from distributed import Client, KilledWorker
        from distributed import as_completed as as_they_come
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
        futures = client.map(run_trial, *zip(*jobs, strict=True), pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        try:
            for future in as_they_come(futures, loop=client.loop):
                yield indices[future.key], future.result()
                future.release()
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
