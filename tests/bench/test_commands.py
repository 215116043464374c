import json

import numpy as np
import pytest

from hil.bench import range_plot
from hil.bench.budget import work_out
from hil.bench.tables import detection_table
from hil.config import load_config
from tests.bench.rig import FRONT_ENDS, Rig, snr_db
from tests.support import hil

pytestmark = pytest.mark.long  # nearly each of these flies whole runs


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_the_budget_foretells_the_snr(front_end):
    rig = Rig(f"radio.front_end={front_end}", "target.position_m=[29,0,1.5]", "target.velocity_m_s=[3,0,0]")
    budget = work_out(rig.config)
    assert budget.problems == []
    measured_db = np.mean([snr_db(rig.receive()[0][0]) for _ in range(4)])
    assert next(row.snr_db for row in budget.reach if row.range_m == 30) == pytest.approx(measured_db, abs=3)


@pytest.mark.parametrize("name", ["paper", "field"])
def test_shipped_configs_can_work(name):
    budget = work_out(load_config(name))
    assert budget.problems == budget.warnings == []


@pytest.mark.parametrize(
    ("name", "setting", "reason"),
    [
        ("bench", "radio.rx_gain_db=45", "will clip"),
        ("bench", "waveform.burst_s=0.1", "capture and transfer"),
        ("bench", "waveform.carrier_hz=2.4e9", "outside radio.band_hz"),
        ("bench", "target.position_m=[212,0,0]", "can be detected only to"),
        ("bench", "receiver.max_range_m=2000", "must be left to measure noise"),
        ("bench", "channel.hardware.isolation_db=110", "too weak to align on"),
        ("paper", "waveform.subcarrier_spacing_hz=1e6", "past the unambiguous range"),
    ],
)
def test_the_budget_says_why_a_config_cannot_work(name, setting, reason):
    assert reason in " ".join(work_out(load_config(name, [setting])).problems)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (["receiver.min_range_m=30"], "nothing nearer than receiver.min_range_m = 30"),
        (["receiver.calibration_file=missing.json"], "a run would not start: cannot read"),
        (
            ["waveform.sensing_subcarrier_step=4", "communication.payload_file=missing.txt"],
            "a run would not start: cannot read communication.payload_file",
        ),
    ],
)
def test_the_budget_warns_of_what_would_spoil_a_run(settings, reason):
    budget = work_out(load_config("bench", settings))
    (warning,) = budget.warnings
    assert reason in warning
    assert budget.problems == []


def test_a_config_that_cannot_work_still_gets_its_table_and_fails():
    done = hil("budget", "bench", "--set", "radio.rx_gain_db=45")
    assert done.returncode == 1
    assert "19.5 m" in done.stdout
    assert "will clip" in done.stderr


def test_one_command_gives_a_range_plot(tmp_path):
    done = hil("range", "--set", "radio.front_end=pluto-1x1", "--bursts", 3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    _, range_m, rate_m_s, *_ = done.stdout.splitlines()[1].split()
    assert (float(range_m), float(rate_m_s)) == pytest.approx((22, 2), abs=0.7)
    assert (tmp_path / "range.png").read_bytes().startswith(b"\x89PNG")


def test_an_angle_that_the_array_cannot_measure_is_not_shown():
    rig = Rig("array.rx_shape=[2,1]")  # all elements along x
    _, row = detection_table([rig.receiver.receive(rig.capture()[0])], calibrated=True)
    towards_x, towards_y = row.split()[3:5]
    assert float(towards_x) == pytest.approx(-1.3, abs=1)
    assert towards_y == "-"


def test_a_look_tells_of_dropped_bursts_and_of_changed_leakage(monkeypatch):
    rig, told = Rig(), []
    good = rig.capture()[0]
    captures = [good * [[1], [-1]], 0 * good, good]  # an Rx cable is changed, and then comes off
    monkeypatch.setattr(range_plot, "good_captures", lambda *_: captures)
    assert len(range_plot.look(rig.config, rig.receiver, False, 3, told.append)) == 2
    dropped, changed = told
    assert dropped.startswith("1 of 3 bursts were dropped: the capture holds too little")
    assert changed.startswith("The leakage differs from the calibration's")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["calibrate", "paper"], '"ideal"'),
        (["range", "--set", "radio.uri=ip:127.0.0.1:1"], "add --transmit"),
        (["calibrate", "--out", "missing/c.json"], "cannot write"),
    ],
)
def test_bad_input_gets_one_line(arguments, reason, tmp_path):
    done = hil(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert reason in line


def test_bench_tracks_as_shipped(tmp_path):
    done = hil("run", "bench", "--fast", "--epochs", 60, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["position_rmse_m"] <= 1
    assert summary["tracked_fraction"] >= 0.95
