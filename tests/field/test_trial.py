"""Short forms of the trial benchmark, and what a run says when it has no track."""

import numpy as np
import pytest

from benchmarks.field import innovations_in_band
from hil.config import load_config
from hil.log.reader import open_log
from hil.pipeline import topics
from hil.runtime.dashboard.timeline import Timeline
from hil.telemetry.replay import Replay
from tests.flights import stepped_flight
from tests.support import hil

long = pytest.mark.long


@long
def test_trial_is_tracked_with_an_honest_covariance():
    summary, messages = stepped_flight("trial", "run.epochs=120")
    assert summary["tracked_fraction"] >= 0.97
    assert summary["world_rmse_m"] <= 2.5
    assert summary["world_nees"] <= 6
    assert (summary["limit_violations"], summary["no_track_cause"]) == (0, "")
    assert "pose_jump" not in [message.body.kind for message in topics.EVENT.among(messages)]
    asides_m = [
        np.hypot(*(m.body.T_world_body - m.body.T_world_target)[:2, 3]) for m in topics.TRUTH.among(messages)
    ]
    assert 5 < min(asides_m) < 11


@long
@pytest.mark.parametrize("name", ["field", "bench"])
def test_the_innovations_pass_the_manuals_check(name):
    # One run holds only six independent windows, so its share scatters by 0.1.
    flights = (stepped_flight(name, "run.epochs=120", f"run.seed={seed}")[1] for seed in range(4))
    assert np.mean([innovations_in_band(messages) for messages in flights]) > 0.8


@long
def test_a_weak_tag_is_held_by_faint_echoes_and_replayed_exactly(tmp_path):
    settings = ("target.tag_gain_dbi=6", "log.raw_iq=true")
    done = hil("run", "field", "--fast", "--epochs", 28, *(f"--set={s}" for s in settings), "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    log = open_log(tmp_path)
    only_faint = {m.epoch for m in log.read([topics.ECHO]) if m.body.faint and not m.body.echoes}
    assert sum(m.epoch in only_faint and m.body.status == "tracking" for m in log.read([topics.TRACK])) >= 3
    summary = Replay(log).run()
    assert (summary["max_track_difference_m"], summary["replayed"]["echo"]) == (0, 28)


CAUSES = {
    "dropped": ("bursts are clipped", ["radio.rx_gain_db=45", "receiver.calibrate_emulator=false"]),
    "other_rate": ("one switches at about 55", ["target.tag_clock_error_ppm=1e5"]),
    "no_tag": ("no tag is heard at 500 Hz", ["target.blockages_s=[[0,99]]"]),
    "out_of_range": ("outside receiver.min_range_m", ["receiver.min_range_m=40"]),
    "weak": ("too weak at this height", ["vehicle.position_m=[0,0,58]", "target.tag_gain_dbi=4"]),
    "weak aside": ("fly nearer to the target", ["vehicle.position_m=[-45,0,20]"]),
    "low": ("hover at the working height", ["vehicle.position_m=[0,0,0.5]"]),
    "airframe": ("airframe lines of -1", ["channel.airframe.vibration_dbc=-20", "target.tag_loss_db=18"]),
    "interference": (
        "interference raises the noise",
        [
            "target.tag_gain_dbi=3",
            "channel.interference.power_dbm=-46",
            "channel.interference.duty=1",
            "channel.interference.recording_file={}",
        ],
    ),
}


@long
@pytest.mark.parametrize("kind", CAUSES)
def test_a_run_without_a_track_names_the_cause(kind, tmp_path):
    words, overrides = CAUSES[kind]
    (3000 * np.random.default_rng(0).standard_normal(400_000)).astype("<i2").tofile(tmp_path / "noise")
    overrides = ["run.epochs=16", *(text.format(tmp_path / "noise") for text in overrides)]
    summary, messages = stepped_flight("trial", *overrides)
    kinds = [m.body.kind for m in topics.EVENT.among(messages) if m.body.no_track_cause]
    assert kinds == [f"no_track_{kind.split()[0]}"]
    assert words in summary["no_track_cause"]
    timeline = Timeline(load_config("trial", overrides), "", live=False)
    timeline.play(messages)
    assert timeline.state_at(3.5)["frame"]["track"]["no_track_cause"] == summary["no_track_cause"]


@long
def test_the_terminal_and_the_report_name_the_cause(tmp_path):
    done = hil(
        "run", "trial", "--fast", "--epochs", 16, "--set=target.blockages_s=[[0,99]]", "--out", tmp_path
    )
    assert done.returncode == 1
    assert "no track was ever confirmed (no tag is heard at 500 Hz" in done.stderr
    assert hil("report", tmp_path).returncode == 0
    assert "There was no track for a time: no tag is heard" in (tmp_path / "report.html").read_text()
