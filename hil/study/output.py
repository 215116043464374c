"""Runs a study with a progress bar, and writes its files."""

import csv
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from firmware_bridge.errors import InputError
from hil import __version__
from hil.config import Config
from hil.files import expanded, write_json
from hil.log.folder import check_unused, run_folder
from hil.scoring.errors import SCORE_NAMES
from hil.study import paper_flight
from hil.study.campaign import Outcome, run_campaign
from hil.study.design import Case, Design, shown
from hil.study.figure import draw_study
from hil.study.store import TrialStore
from hil.study.sweep_figure import figures_of

__all__ = ["run_study"]

STUDY_VERSION = 1
_SHOWN = (
    "position_bound_m",
    "position_nees",
    "world_rmse_m",
    "world_nees",
    "tracked_fraction",
    "final_range_m",
)
_PLAIN_LINE_S = 10.0


def run_study(
    configs: dict[str, Config], runs: int, out_dir: Path, scheduler: str | None = None
) -> dict[str, Outcome]:
    """Flies `runs` trials of each planner's config, and returns the outcomes by the same names.

    `hil.study.campaign.planner_configs` makes `configs`. It writes the files of `hil study` into the folder
    `out_dir`, where it also resumes. Raises `InputError` if that holds another run, and `RunError` if the
    workers fail. `hil.sweep` does the same and more.
    """
    on_paper = not any(map(paper_flight.obstacle, configs.values()))
    cases = {name: Case(config, name) for name, config in configs.items()}
    return run_design(Design(cases, runs, "paper" if on_paper else "loop"), out_dir, scheduler)


@contextmanager
def study_folder(design: Design, out: Path | None) -> Iterator[Path]:
    """`out`; or else the folder under runs/ in which this very study was interrupted, or a new one."""
    store = TrialStore(design)
    out = out or next(filter(store.begun_in, sorted(Path("runs").glob("study-*"), reverse=True)), None)
    with run_folder(out, "study", resumed=out is not None and store.begun_in(expanded(out))) as folder:
        yield folder


def run_design(design: Design, out_dir: Path, scheduler: str | None = None) -> dict[str, Outcome]:
    """The outcomes, in the design's order. The tables are written again after each case."""
    store, outcomes = TrialStore(design), dict[str, Outcome]()
    store.out_dir = out_dir
    if not store.begun_in(out_dir):
        if store.any_begun_in(out_dir):
            raise InputError(f"{out_dir} holds another study that is unfinished: give another --out")
        check_unused(out_dir)
    with (
        _progress(design.runs * len(design.cases)) as advance,
        closing(run_campaign(design, scheduler, store, advance)) as campaign,
    ):
        for name, outcome in campaign:
            outcomes[name] = outcome
            outcomes = {name: outcomes[name] for name in design.cases if name in outcomes}
            _write_epochs(outcome, out_dir / _file_name(design, name))
            _write_tables(design, outcomes, out_dir)
    if not design.keys:
        draw_study(outcomes, out_dir / "study.png")
    for stem, figure in figures_of(design, outcomes).items():
        figure.savefig(out_dir / f"{stem}.png", dpi=200)
        figure.savefig(out_dir / f"{stem}.pdf", metadata={"CreationDate": None})
    store.remove()
    return outcomes


def failure_of(outcomes: dict[str, Outcome]) -> str:
    """Names a stage that raised an error, or says that no run did its job. Some lost tracks are a result."""
    for name, outcome in outcomes.items():
        if failures := outcome.scores["planner_failures"]:
            return f"{name} failed and braked in {failures} epochs; hil run --fast shows why"
        if error := next((run["stage_error"] for run in outcome.run_scores if run["stage_error"]), ""):
            return f"{name}: {error}"
    if all(outcome.scores["failed_runs"] == outcome.scores["runs"] for outcome in outcomes.values()):
        return f"every run failed; the first: {next(iter(outcomes.values())).run_scores[0]['end_reason']}"
    return ""


def sweep_rows(design: Design, outcomes: dict[str, Outcome]) -> list[dict[str, Any]]:
    """A row for each case. `_low` and `_high` bound each score's 95 % interval."""
    rows = []
    for name, outcome in outcomes.items():
        row = _labels(design.cases[name]) | outcome.scores
        for score, (low, high) in outcome.intervals.items():
            row |= {f"{score}_low": low, f"{score}_high": high}
        rows.append(row)
    return rows


def run_rows(design: Design, outcomes: dict[str, Outcome]) -> list[dict[str, Any]]:
    """A row for each run."""
    return [
        _labels(design.cases[name]) | {"run": number} | scores
        for name, outcome in outcomes.items()
        for number, scores in enumerate(outcome.run_scores)
    ]


def print_study(design: Design, outcomes: dict[str, Outcome], out_dir: Path) -> None:
    titles = (
        "planner",
        "RMSE (m)",
        "95 %",
        "bound (m)",
        "NEES",
        "world (m)",
        "world NEES",
        "tracked",
        "final range (m)",
    )
    has_link = any(outcome.scores.get("goodput_bit_s") for outcome in outcomes.values())
    keys = (key.rpartition(".")[2] for key in design.keys)
    table = Table(*keys, *titles, *["goodput (bit/s)"] * has_link, box=None)
    for name, outcome in outcomes.items():
        case, interval = design.cases[name], outcome.intervals.get("position_rmse_m")
        rmse, *others = (
            "n/a" if (v := outcome.scores[key]) is None else f"{v:.3g}"
            for key in ("position_rmse_m", *_SHOWN)
        )
        span = "{:.3g} to {:.3g}".format(*interval) if interval else "n/a"
        goodput = [f"{outcome.scores.get('goodput_bit_s') or 0:.0f}"] * has_link
        table.add_row(*map(shown, case.point.values()), case.planner, rmse, span, *others, *goodput)
    Console(markup=False, width=200).print(table)
    figure = "sweep.png" if design.keys else "planners.png"
    figure += ", trade-off.png" * (has_link and bool(design.keys))
    print(f"The model was: {design.model}. sweep.csv, {figure} and the rest are in {out_dir}")


@contextmanager
def _progress(total: int) -> Iterator[Any]:
    """Gives a function to call after each run. Without a terminal it prints a line now and then."""
    console, told_s = Console(stderr=True), time.monotonic()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("Runs", total=total)

        def advance() -> None:
            nonlocal told_s
            progress.advance(task)
            done = int(progress.tasks[0].completed)
            if not console.is_terminal and (done == total or time.monotonic() >= told_s + _PLAIN_LINE_S):
                told_s = time.monotonic()
                console.print(f"{done} of {total} runs")

        yield advance


def _labels(case: Case) -> dict[str, Any]:
    values = {
        key: value if isinstance(value, int | float) else shown(value) for key, value in case.point.items()
    }
    return values | {"planner": case.planner}


def _file_name(design: Design, name: str) -> str:
    """The row's number in sweep.csv keeps apart values that differ only in punctuation."""
    stem = f"{list(design.cases).index(name) + 1}-{name}" if design.keys else name
    return re.sub(r"[^\w.=+-]+", "_", stem)[:200] + ".csv"


def _write_tables(design: Design, outcomes: dict[str, Outcome], out_dir: Path) -> None:
    """The keys of study.json are the cases, so each entry carries the versions itself."""
    entries = {}
    for name, outcome in outcomes.items():
        case = design.cases[name]
        about = {"format_version": STUDY_VERSION, "software_version": __version__, "model": design.model}
        about |= {"planner": case.planner, "point": case.point, "new_aircraft": design.new_aircraft}
        entries[name] = outcome.scores | {"intervals": outcome.intervals} | about
        entries[name]["config"] = case.config.model_dump(mode="json")
    write_json(out_dir / "study.json", entries)
    _write_csv(out_dir / "sweep.csv", sweep_rows(design, outcomes))
    _write_csv(out_dir / "runs.csv", run_rows(design, outcomes))


def _write_epochs(outcome: Outcome, path: Path) -> None:
    rows = [
        {"epoch": epoch, **dict(zip(SCORE_NAMES, scores, strict=True)), "tracked_fraction": float(tracked)}
        for epoch, (scores, tracked) in enumerate(
            zip(outcome.per_epoch.tolist(), outcome.tracked_fraction, strict=True)
        )
    ]
    _write_csv(path, rows)


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
