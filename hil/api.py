"""The front door for notebooks and scripts: `hil.run`, `hil.sweep` and `hil.load`."""

import csv
import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from firmware_bridge.errors import InputError
from hil.config import Config, load_config, with_overrides
from hil.config.overrides import as_override_value, as_overrides, run_flags
from hil.files import expanded
from hil.runtime.launch import launch
from hil.study import paper_flight
from hil.study.design import design_study
from hil.study.output import failure_of, run_design, study_folder
from hil.study.store import TrialStore
from hil.study.sweep_figure import figures_of
from hil.study.trial import Model
from hil.telemetry.arrays import Run, Table, read_run
from hil.telemetry.report import write_report
from hil.telemetry.report.figures import drawn_figures
from hil.telemetry.truth import TruthSource

# A file or a folder, as text or as a path.
PathLike = str | os.PathLike[str]


class RunResult:
    """A finished run. Its log is read when `tables` or `figures` is first asked for."""

    def __init__(
        self, folder: Path, summary: dict[str, Any] | None = None, truth: TruthSource | None = None
    ) -> None:
        self.folder, self._truth = folder.absolute(), truth
        self.summary = summary or self._run.summary  # as in summary.json; `end_reason` names any failure

    @property
    def config(self) -> Config:
        return self._run.config

    @property
    def tables(self) -> dict[str, Table]:
        """By topic, and `error` where there is truth. `pandas.DataFrame` takes each as it is."""
        return self._run.tables

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """Those of the report, by heading."""
        return drawn_figures(self._run)

    def report(self, path: PathLike | None = None) -> Path:
        """Writes the page of `hil report`, and returns its file."""
        return write_report(self._run, None if path is None else Path(path))

    @cached_property
    def _run(self) -> Run:
        return read_run(self.folder, self._truth)

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{key}={self.summary.get(key)!r}" for key in ("end_reason", "position_rmse_m", "world_rmse_m")
        )
        return f"RunResult({str(self.folder)!r}, {shown})"


@dataclass(frozen=True, repr=False)
class StudyResult:
    """A finished study."""

    folder: Path
    summary: dict[str, Any]  # as in study.json: an entry for each planner at each point
    tables: dict[str, Table]  # `sweep` has a row for each of those, and `runs` one for each run
    figures: dict[str, Figure]  # `sweep`, or without a sweep `planners`; after `load`, as pictures

    def __repr__(self) -> str:
        return f"StudyResult({str(self.folder)!r}, {len(self.summary)} cases)"


def run(
    config: PathLike | Config = "paper",
    *,
    fast: bool = False,
    epochs: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    label: str | None = None,
    notes: str | None = None,
    until_stopped: bool = False,
    transmit: bool = False,
    fly: bool = False,
    dashboard: int | None = None,
    quiet: bool | None = None,
) -> RunResult:
    """Runs the closed loop, as `hil run` does with the options of the same names.

    `config` is a shipped name, a file or a `Config`, and `set` has values by `section.key`. A live run shows
    its progress and a fast one does not, unless `quiet` says otherwise. Raises `InputError` for bad input or
    a used folder, and `RunError` if the run cannot start. A run that fails later still returns.
    """
    flags = run_flags(epochs=epochs, seed=seed, until_stopped=until_stopped, label=label, notes=notes)
    summary, folder = launch(
        _configured(config, [*as_overrides(set or {}), *flags]),
        None if out is None else Path(out),
        fast=fast,
        transmit=transmit,
        fly=fly,
        dashboard_port=dashboard,
        quiet=fast if quiet is None else quiet,
    )
    return RunResult(folder, summary)


def sweep(
    config: PathLike | Config = "paper",
    sweep: Mapping[str, Iterable[Any]] | None = None,
    *,
    runs: int = 20,
    planners: Sequence[str] | None = None,
    epochs: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    model: Model | None = None,
    new_aircraft: bool = False,
    scheduler: str | None = None,
) -> StudyResult:
    """Runs a study over the grid of `sweep`, which has lists of values by `section.key`, as `hil study` does.

    Called again after an interruption, it resumes. Raises `InputError` before any run for a bad key or
    value, and `RunError` if the workers fail. Where the command would exit with 1, it warns.
    """
    if model not in (None, "paper", "loop"):
        raise InputError(f"model={model!r}: allowed are paper and loop")
    if single := [
        key for key, values in (sweep or {}).items() if isinstance(values, str) or not np.iterable(values)
    ]:
        raise InputError(f"the sweep of {single[0]} takes a list of values")
    grid = {key: [as_override_value(value) for value in values] for key, values in (sweep or {}).items()}
    loaded = _configured(config, [*as_overrides(set or {}), *run_flags(epochs=epochs, seed=seed)])
    names = planners.replace(",", " ").split() if isinstance(planners, str) else planners
    design = design_study(loaded, names, runs, grid, model, new_aircraft)
    if design.model == "paper" and (ignored := paper_flight.warning(loaded)):
        warnings.warn(ignored, stacklevel=2)
    with study_folder(design, None if out is None else Path(out)) as folder:
        outcomes = run_design(design, folder, scheduler)
        if failure := failure_of(outcomes):
            warnings.warn(failure, stacklevel=2)
        return _study_in(folder, figures_of(design, outcomes))


def load(
    path: PathLike, truth: PathLike | TruthSource | Sequence[PathLike] | None = None
) -> RunResult | StudyResult:
    """Opens the folder of a run or a study. `truth` is the target's GPS track, to score a run against.

    A list has the target's first, and then those of other objects. It never runs code that a log names.
    Raises `InputError` if there is nothing to open.
    """
    folder = expanded(os.fspath(path))
    if TrialStore.any_begun_in(folder):
        warnings.warn(f"the study in {folder} is unfinished: start it again to resume it", stacklevel=2)
    if (folder / "study.json").is_file():
        return _study_in(folder, {file.stem: _picture(file) for file in sorted(folder.glob("*.png"))})
    if truth is None or isinstance(truth, TruthSource):
        return RunResult(folder, truth=truth)
    paths = [truth] if isinstance(truth, str | os.PathLike) else truth
    sources = [TruthSource(expanded(os.fspath(each))) for each in paths]
    return RunResult(folder, truth=replace(sources[0], others=tuple(sources[1:])) if sources else None)


def _configured(config: PathLike | Config, overrides: list[str]) -> Config:
    return (
        with_overrides(config, overrides)
        if isinstance(config, Config)
        else load_config(os.fspath(config), overrides)
    )


def _study_in(folder: Path, figures: dict[str, Figure]) -> StudyResult:
    try:
        summary = json.loads((folder / "study.json").read_bytes())
    except ValueError as error:
        raise InputError(f"{folder / 'study.json'} is damaged: {error}") from error
    tables = {file.stem: _read_csv(file) for file in sorted(folder.glob("*.csv"))}
    return StudyResult(folder.absolute(), summary, tables, figures)


def _read_csv(path: Path) -> Table:
    with path.open(newline="", encoding="utf-8-sig") as file:
        columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=False)}
    table: Table = {}
    for name, cells in columns.items():
        try:
            table[name] = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            table[name] = np.array(cells, object)
    return table


def _picture(path: Path) -> Figure:
    from matplotlib.image import imread

    pixels = imread(path)
    figure = Figure(figsize=(pixels.shape[1] / 200, pixels.shape[0] / 200), dpi=200)
    figure.figimage(pixels)
    return figure
