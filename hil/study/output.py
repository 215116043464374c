"""Runs a study with a progress bar, and writes its files."""

import csv
from contextlib import closing
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from hil import __version__
from hil.config import Config
from hil.files import write_json
from hil.scoring.errors import SCORE_NAMES
from hil.study.campaign import Outcome, run_campaign
from hil.study.figure import draw_study

__all__ = ["run_study"]

STUDY_VERSION = 1
_SHOWN = ("position_rmse_m", "position_bound_m", "position_nees", "tracked_fraction", "final_range_m")


def run_study(
    configs: dict[str, Config], runs: int, out_dir: Path, scheduler: str | None = None
) -> dict[str, Outcome]:
    """Flies `runs` trials of each planner's config, and returns the outcomes by the same names.

    `hil.study.campaign.planner_configs` makes `configs`. Without the address of a Dask `scheduler`, it spawns
    a process a core, so a script must call it under `if __name__ == "__main__"`. Raises `RunError` if the
    workers fail.

    It writes study.json, study.png and a CSV for each planner into the existing folder `out_dir`. That is
    done after each planner, so an interruption loses only the one under way.
    """
    outcomes: dict[str, Outcome] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    campaign = run_campaign(configs, runs, scheduler, lambda: progress.advance(task))
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress, closing(campaign):
        task = progress.add_task("Runs", total=runs * len(configs))
        for name, outcome in campaign:
            outcomes[name] = outcome
            _write_epochs(outcome, out_dir / f"{name}.csv")
            write_json(
                out_dir / "study.json", {kind: _entry(configs[kind], outcomes[kind]) for kind in outcomes}
            )
            draw_study(outcomes, out_dir / "study.png")
            if not console.is_terminal:
                console.print(f"{name}: done ({len(outcomes)} of {len(configs)} planners)")
    return outcomes


def print_study(outcomes: dict[str, Outcome], out_dir: Path) -> None:
    table = Table("planner", "RMSE (m)", "bound (m)", "NEES", "tracked", "final range (m)", box=None)
    for name, outcome in outcomes.items():
        table.add_row(name, *(f"{outcome.scores[key]:.3g}" for key in _SHOWN))
    Console().print(table)
    print(f"study.json, study.png and a CSV for each planner are in {out_dir}")


def _entry(config: Config, outcome: Outcome) -> dict[str, object]:
    """The file's keys are the planners, so each entry carries the versions itself."""
    about = {"format_version": STUDY_VERSION, "software_version": __version__}
    return outcome.scores | about | {"config": config.model_dump(mode="json")}


def _write_epochs(outcome: Outcome, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["epoch", *SCORE_NAMES, "tracked_fraction"])
        for epoch, (scores, tracked) in enumerate(
            zip(outcome.per_epoch, outcome.tracked_fraction, strict=True)
        ):
            writer.writerow([epoch, *scores.tolist(), float(tracked)])
