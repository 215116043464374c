import csv
import json
import os
import signal
import socket
import subprocess

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

from firmware_bridge.errors import RunError
from hil.config import Config, load_config
from hil.scoring.errors import scores_of
from hil.study import workers as pools
from hil.study.output import run_study
from hil.study.paper_flight import unmodelled_keys
from hil.study.trial import run_trial
from tests.flights import paper_flight
from tests.support import HIL, hil, wait_for

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

SMALL = ["study", "paper", "--runs", 3, "--epochs", 20, "--planners", "qcqp,parallel"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    done = hil(*SMALL, "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_a_study_writes_scores_epochs_and_the_figure(local):
    study = json.loads((local / "study.json").read_text())
    assert list(study) == ["qcqp", "parallel"]
    rows = list(csv.DictReader((local / "parallel.csv").read_text().splitlines()))
    assert len(rows) == 20
    second_half = [float(row["position_rmse_m"]) for row in rows[10:]]
    assert study["parallel"]["position_rmse_m"] == pytest.approx(np.sqrt(np.mean(np.square(second_half))))
    assert (local / "study.png").read_bytes().startswith(b"\x89PNG")


def cluster_of(workers):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **loopback)


def test_a_dask_cluster_gives_identical_results(local, tmp_path):
    with cluster_of(2) as cluster:
        done = hil(*SMALL, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
    assert done.returncode == 0, done.stderr
    for name in ("study.json", "qcqp.csv", "parallel.csv"):
        assert (tmp_path / name).read_bytes() == (local / name).read_bytes()


def test_a_scheduler_without_workers_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_WORKER_LIMIT_S", 0.2)
    with cluster_of(0) as cluster, pytest.raises(RunError, match=r"no worker joined tcp://.* in 0\.2 s"):
        run_study({"hold": Config()}, 1, tmp_path, cluster.scheduler_address)
    assert not list(tmp_path.iterdir())


def test_a_scheduler_that_does_not_answer_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_CONNECT_LIMIT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            run_study({"hold": Config()}, 1, tmp_path, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_scheduler_that_goes_away_ends_the_study(tmp_path):
    with cluster_of(1) as cluster:
        command = [*HIL, "study", "--runs", "200", "--epochs", "20", "--scheduler", cluster.scheduler_address]
        study = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        wait_for(lambda: cluster.scheduler.tasks, "the trials")
    try:
        said = study.communicate(timeout=200)[1]
    finally:
        study.kill()
    assert study.returncode == 1
    assert "was lost" in said.splitlines()[-1]
    assert "Traceback" not in said


def test_every_planner_gets_the_same_draws():
    quiet = "channel.snr_db=-100"  # so that the samples are the noise
    first, second = (
        paper_flight(load_config("paper", [quiet, f"planner.kind={k}"]), 8) for k in ("sdr", "hold")
    )
    for a, b in zip(first.epochs, second.epochs, strict=True):
        assert_allclose(a.echo.samples, b.echo.samples, rtol=1e-2)
        assert np.array_equal(a.truth.T_world_target, b.truth.T_world_target)


@pytest.mark.parametrize(
    ("planner", "gain", "reference_m"),
    [
        ("parallel", "unknown", 0.82),
        ("diagonal", "known", 0.43),
        ("pursuit", "unknown", 0.35),
        ("qcqp", "known", 0.36),
    ],
)
def test_the_bound_matches_an_independent_implementation(planner, gain, reference_m):
    config = load_config("paper", [f"planner.kind={planner}", f"tracker.gain={gain}"])
    errors = np.array([run_trial(config, number).errors[100:] for number in range(3)])
    assert scores_of(errors)["position_bound_m"] == pytest.approx(reference_m, rel=0.08)


@pytest.mark.parametrize(
    ("arguments", "words"), [(["--runs", 0], "--runs 0"), (["--planners", "best"], '"best"')]
)
def test_bad_arguments_exit_2_before_anything_is_written(tmp_path, arguments, words):
    done = hil("study", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("killed", "words"), [(False, "interrupted"), (True, "worker")])
def test_ctrl_c_or_a_dead_worker_ends_a_long_study_at_once(tmp_path, killed, words):
    command = [*HIL, "study", "--runs", "4", "--epochs", "1000000"]
    study = psutil.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        workers = wait_for(
            lambda: [p for p in study.children() if "spawn_main" in str(p.cmdline())], "workers"
        )
        if killed:
            wait_for(lambda: workers[0].num_threads() > 1, "the worker's start")
            workers[0].kill()
        else:
            os.killpg(study.pid, signal.SIGINT)
        said = study.communicate(timeout=90)[1]
    finally:
        if study.poll() is None:
            os.killpg(study.pid, signal.SIGKILL)
    assert study.returncode == 1
    assert words in said.splitlines()[-1]
    assert "Traceback" not in said
    assert not list((tmp_path / "runs").iterdir())


def test_what_the_model_leaves_out_is_named():
    assert unmodelled_keys(load_config("paper", ["channel.snr_db=5", "target.stop_s=3"])) == []
    scene = ["channel.ground.sigma0_db=-20", "target.present=false"]
    assert unmodelled_keys(load_config("paper", scene)) == ["channel.ground", "target.present"]
