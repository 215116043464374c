"""Keeps each finished run of a study on disk until the study is complete, so that it can be resumed."""

import hashlib
import json
import shutil
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from hil import __version__
from hil.config.schema import values_by_key
from hil.study.design import Design
from hil.study.trial import Trial

_PREFIX = "unfinished-"
_SINGLE_VALUES = ("limit_violations", "planner_failures", "summary")


class TrialStore:
    """Its folder is named for all that decides the results, so a changed study takes nothing from it."""

    def __init__(self, design: Design) -> None:
        digest = hashlib.sha256(repr((__version__, design.runs, design.model, design.new_aircraft)).encode())
        files = set()
        for name, case in design.cases.items():
            digest.update((name + case.config.model_dump_json()).encode())
            files |= {
                value for key, value in values_by_key(case.config).items() if key.endswith("_file") and value
            }
        for path in sorted(filter(Path.is_file, map(Path, files))):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        self._name = _PREFIX + digest.hexdigest()[:16]
        self._numbers = {name: number for number, name in enumerate(design.cases)}
        self.out_dir = Path()

    def begun_in(self, folder: Path) -> bool:
        return (folder / self._name).is_dir()

    @staticmethod
    def any_begun_in(folder: Path) -> bool:
        return any(folder.glob(_PREFIX + "*"))

    def holds(self, name: str, number: int) -> bool:
        """False for a file that a crash has damaged, too."""
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(self._path(name, number)) as archive:
            return archive.testzip() is None
        return False

    def load(self, name: str, number: int) -> Trial:
        with np.load(self._path(name, number)) as file:
            arrays = dict(file)
        return Trial(**json.loads(str(arrays.pop("json"))), **arrays)

    def save(self, name: str, number: int, trial: Trial) -> None:
        arrays, path = asdict(trial), self._path(name, number)
        path.parent.mkdir(exist_ok=True)
        np.savez(path, json=json.dumps({key: arrays.pop(key) for key in _SINGLE_VALUES}), **arrays)

    def remove(self) -> None:
        shutil.rmtree(self.out_dir / self._name, ignore_errors=True)

    def _path(self, name: str, number: int) -> Path:
        return self.out_dir / self._name / f"{self._numbers[name]}-{number}.npz"
