"""`hil.run`, `hil.sweep` and `hil.load`, as a notebook uses them."""

import asyncio
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import hil
from hil.config import load_config
from hil.runtime.node import RunSetup
from hil.runtime.run import run
from tests.support import ROOT


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.long
def test_the_notebook_runs(tmp_path):
    said = python(ROOT / "examples" / "notebook.py", cwd=tmp_path)
    assert said.startswith("completed ")
    assert "2 cases" in said
    assert (tmp_path / "gain.pdf").is_file()


def test_importing_hil_and_asking_for_help_load_nothing_heavy(tmp_path):
    code = "import sys, hil, hil.cli.main; print({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert python("-c", code, cwd=tmp_path) == "set()\n"


def test_a_run_takes_python_values_and_opens_again(tmp_path):
    keys = {"vehicle.position_m": np.array([200, 100, 60.0]), "planner": {"kind": "hold"}, "log.raw_iq": True}
    result = hil.run("paper", fast=True, epochs=8, set=keys, out=str(tmp_path / "a"), label='1, "two"')
    assert (result.config.vehicle.position_m, result.config.planner.kind) == ((200, 100, 60), "hold")
    assert result.config.run.label == '1, "two"'
    assert len(result.tables["track"]["time_s"]) == 8
    assert isinstance(result.figures["Map"], Figure)
    assert hil.load(tmp_path / "a").summary["position_rmse_m"] == result.summary["position_rmse_m"]


@pytest.mark.long
def test_a_live_run_works_where_a_loop_is_running(tmp_path):
    async def cell():
        return hil.run("paper", epochs=6, out=tmp_path, quiet=True)

    summary = asyncio.run(cell()).summary
    assert (summary["end_reason"], summary["epochs"]) == ("completed", 6)


def test_a_used_folder_is_refused_and_left_as_it_is(tmp_path):
    hil.run(fast=True, epochs=2, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for again in (
        lambda: hil.run(fast=True, epochs=2, out=tmp_path),
        lambda: hil.sweep(runs=1, epochs=2, out=tmp_path),
        lambda: run(RunSetup(load_config("paper"), tmp_path), fast=True),
    ):
        with pytest.raises(hil.InputError, match="already holds a run"):
            again()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hil.run("feld"), "field"),
        (lambda: hil.run(set={"run.epoch": 3}), "run.epoch"),
        (lambda: hil.run(set={"run.epochs": object()}), "object"),
        (lambda: hil.sweep("paper", {"channel.snr_db": 3}), "list of values"),
        (lambda: hil.load("nowhere"), "nowhere"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(tmp_path, monkeypatch, call, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hil.InputError, match=words):
        call()
    assert not list(tmp_path.iterdir())
