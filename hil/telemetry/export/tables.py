"""CSV and MATLAB files of a run's tables."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from hil.pipeline.topics import ECHO
from hil.telemetry.arrays import Run, Table
from hil.text import printable, to_json


def write_csv(run: Run, folder: Path, name: str | None) -> None:
    """One file a table. The track's gets `name`, if there is one."""
    for topic, table in run.tables.items():
        file_name = f"{topic}.csv" if not name else name if topic == "track" else f"{name[:-4]}-{topic}.csv"
        with (folder / file_name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(table)
            writer.writerows(zip(*(map(_cell, column.tolist()) for column in table.values()), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run such a text as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, float) and math.isnan(value):
        return ""
    return int(value) if isinstance(value, bool) else value


def write_mat(run: Run, folder: Path, name: str | None) -> None:
    """One struct a table, and the echoes as a cell array of structs."""
    echoes = [
        {"epoch": message.epoch, "time_s": message.time_s} | _present(vars(echo))
        for message in run.log.read([ECHO])
        for echo in message.body.echoes
    ]
    contents = {
        # As `error`, the struct would hide MATLAB's function of that name.
        **{
            "errors" if topic == "error" else topic: _without_utc(table)
            for topic, table in run.tables.items()
        },
        "echoes": np.array(echoes, dtype=object),
        "config_json": run.config.model_dump_json(),
        "summary_json": to_json(run.summary),
    }
    path = folder / (name or "run.mat")
    savemat(path, contents, appendmat=False, long_field_names=True, do_compression=True, oned_as="column")


def _without_utc(table: Table) -> Table:
    """A cell for each row would make the file slow to write and to load. `unix_s` says the same."""
    return {name: column for name, column in table.items() if name != "utc"}


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: np.empty(0) if value is None else value for name, value in fields.items()}
