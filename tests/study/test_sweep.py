"""Studies through the whole loop, over a grid of keys."""

import numpy as np
import pytest

import hil
from hil.config import load_config
from hil.study import campaign
from hil.study.design import design_study, read_sweeps
from hil.study.trial import run_trial, seed_of
from tests import support

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

GRID = {"radio.tx_gain_db": [-4, -10]}
SMALL = {"runs": 2, "epochs": 10, "planners": ["lookahead", "pursuit"]}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return hil.sweep("field", GRID, out=tmp_path_factory.mktemp("sweep"), **SMALL)


def test_a_sweep_has_a_row_with_an_interval_for_each_case(swept):
    table, runs = swept.tables["sweep"], swept.tables["runs"]
    assert list(table["radio.tx_gain_db"]) == [-4, -4, -10, -10]
    assert list(table["planner"]) == ["lookahead", "pursuit"] * 2
    each_run_m = runs["position_rmse_m"].reshape(4, 2)
    assert table["position_rmse_m"] == pytest.approx(np.sqrt(np.mean(each_run_m**2, axis=1)))
    assert table["position_rmse_m_low"] == pytest.approx(each_run_m.min(axis=1))
    assert table["position_rmse_m_high"] == pytest.approx(each_run_m.max(axis=1))
    assert min(table["position_bound_m"][2:]) > max(table["position_bound_m"][:2])


def test_the_figure_overlays_the_planners(swept):
    axes = swept.figures["sweep"].axes[0]
    assert [bars.get_label() for bars in axes.containers] == ["lookahead", "pursuit"]
    assert axes.get_xlabel() == "Tx gain (dB)"
    assert (swept.folder / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert hil.load(swept.folder).summary == swept.summary


def test_a_run_of_a_study_is_the_stepped_run_of_its_seed(swept, tmp_path):
    seed = seed_of(load_config("field").run.seed, 1)
    alone = hil.run("field", fast=True, epochs=10, seed=seed, out=tmp_path).summary
    for score in ("position_rmse_m", "position_nees", "position_bound_m"):
        assert swept.tables["runs"][score][1] == pytest.approx(alone[score], rel=1e-9)


def test_a_trial_of_field_hears_the_emulated_target():
    there, gone = (
        run_trial(load_config("field", ["run.epochs=8", f"target.present={present}"]), 0)
        for present in ("true", "false")
    )
    assert (there.tracked[-1], gone.tracked.sum()) == (1, 0)


def test_every_point_gets_the_same_draws():
    design = design_study(
        load_config("paper", ["run.epochs=8"]), ["hold"], 1, {"tracker.coast_s": ["1", "2"]}
    )
    first, second = (run_trial(case.config, 0, "loop") for case in design.cases.values())
    assert np.array_equal(first.errors, second.errors, equal_nan=True)


@pytest.mark.parametrize(
    ("config", "sweeps", "model"),
    [
        ("paper", {}, "paper"),
        ("paper", {"channel.snr_db": ["0"]}, "paper"),
        ("paper", {"vehicle.gust_m_s": ["1"]}, "loop"),
        ("bench", {}, "loop"),
    ],
)
def test_the_papers_model_is_the_default_where_it_can_tell_the_points_apart(config, sweeps, model):
    assert design_study(load_config(config), None, 1, sweeps).model == model


def test_an_interrupted_study_resumes_without_doing_a_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = []

    def in_this_process(jobs, scheduler):
        for index, job in enumerate(jobs):
            if len(done) == 4 and len(jobs) == 6:
                raise KeyboardInterrupt
            done.append(job)
            yield index, run_trial(*job)

    def study(**more):
        return hil.sweep("paper", {"channel.snr_db": [0, 10]}, runs=3, epochs=6, **more)

    monkeypatch.setattr(campaign, "run_jobs", in_this_process)
    with pytest.raises(KeyboardInterrupt):
        study()
    (folder,) = (tmp_path / "runs").iterdir()
    with pytest.warns(UserWarning, match="unfinished"):
        assert len(hil.load(folder).summary) == 1
    with pytest.raises(hil.InputError, match="holds"):
        study(seed=9, out=folder)
    resumed = study()
    assert (len(done), resumed.folder) == (6, folder)
    assert resumed.summary == study(out="whole").summary
    with pytest.raises(hil.InputError, match="already holds a run"):
        study(out=folder)


def test_commas_inside_a_value_stay_in_it():
    sweeps = read_sweeps(["vehicle.wind_m_s=[1, 2],[3,4]", 'run.label = "a,b", c'])
    assert sweeps == {"vehicle.wind_m_s": ["[1, 2]", "[3,4]"], "run.label": ['"a,b"', "c"]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--sweep", "radio.tx_gain=-4,-10"], "tx_gain_db"),
        (["--sweep", "radio.tx_gain_db=-4,loud"], "loud"),
        (["--sweep", "radio.tx_gain_db=-4,20"], "20"),
        (["--sweep", "radio.tx_gain_db=-4,-4.0"], "same point twice"),
        (["--sweep", "radio.tx_gain_db"], "section.key=A,B,C"),
        (["--sweep", "receiver.calibration_file=gone.json"], "gone.json"),
        (["--set", "radio.uri=ip:127.0.0.1"], "runs on the emulators"),
        (["--model", "paper"], "cannot fly this study"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(tmp_path, arguments, words):
    done = support.hil("study", "field", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


FAILS_LATER = """
class Stage:
    def __init__(self, setup):
        self.built_in, self.calls = setup.built_in, 0

    def __getattr__(self, method):
        def call(*arguments):
            self.calls += 1
            return getattr(self.built_in, method)(*arguments) if self.calls < 8 else 1 / 0

        return call

build = Stage
"""


@pytest.mark.parametrize("stage", ["tracker", "receiver"])
def test_a_stage_that_fails_midway_fails_the_study(tmp_path, stage):
    (tmp_path / "mine.py").write_text(FAILS_LATER)
    options = ["--runs", 1, "--epochs", 10, "--planners", "hold", "--set", f"{stage}.custom_file=mine.py"]
    done = support.hil("study", *options, "--out", "study", cwd=tmp_path)
    assert done.returncode == 1
    assert f"the {stage} failed: ZeroDivisionError" in done.stderr
    assert "ZeroDivisionError" in (tmp_path / "study" / "runs.csv").read_text()


def test_on_the_papers_model_a_run_without_a_track_has_failed():
    trial = run_trial(load_config("paper", ["run.epochs=20", "channel.snr_db=-80"]), 0)
    assert trial.summary["end_reason"].startswith("no track was ever confirmed")


def test_python_is_told_what_the_papers_model_ignores():
    config = load_config("paper", ["run.epochs=2", "target.present=false", "vehicle.wind_m_s=[5, 0]"])
    with pytest.warns(UserWarning, match=r"ignores target\.present, vehicle\.wind_m_s"):
        run_trial(config, 0)


@pytest.mark.parametrize("key", ["planner.custom_file", "tracker.custom_options.gain"])
def test_a_key_that_nothing_would_read_is_not_swept(key):
    with pytest.raises(hil.InputError, match=f"--sweep {key} needs"):
        design_study(load_config("paper"), None, 1, {key: ["a.py", "b.py"]})
