"""A run that did none of its job says so, and one can be named and last until it is stopped."""

import json
import signal
import subprocess

import pytest

from hil.pipeline import topics as t
from hil.telemetry.arrays import read_run
from hil.telemetry.report import write_report
from sim_fallback.vehicle.reports import Reports
from tests.flights import stepped_flight
from tests.support import HIL, hil, wait_for

SHORT = "run.epochs=20"


def planner(tmp_path, body):
    (tmp_path / "mine.py").write_text(f"import sys\ndef plan(situation): {body}")
    return ["planner.kind=custom", f"planner.custom_file={tmp_path / 'mine.py'}"]


@pytest.mark.parametrize("body", ["return [float('nan'), 0, 0]", "1 / 0", "sys.exit(0)"])
def test_a_planner_that_always_fails_leads_to_the_hold_and_fails_the_run(tmp_path, body):
    summary, messages = stepped_flight("paper", "run.epochs=30", *planner(tmp_path, body))
    assert summary["end_reason"].startswith("no plan was ever made: the planner failed")
    assert (summary["planner_failures"], summary["flying_s"], len(summary["errors"])) == (28, 0, 1)
    assert ("holding", "the planner has failed") in [
        (m.body.state, m.body.reason) for m in t.SAFETY.among(messages)
    ]
    assert [m.body.mode for m in t.AUTOPILOT.among(messages) if m.time_s < 7][-1] == "BRAKE"


def test_a_planner_that_fails_now_and_then_is_counted(tmp_path):
    summary, _ = stepped_flight(
        "paper", SHORT, *planner(tmp_path, "return [1, 0, 0][: 2 + situation.seed[1] % 10]")
    )
    assert (summary["end_reason"], summary["planner_failures"]) == ("completed", 1)


@pytest.mark.parametrize(
    ("config", "setting", "words"),
    [
        (
            "paper",
            "limits.fence_m=[[0,0],[9,0],[0,9]]",
            "never flew the vehicle: the vehicle is outside the fence",
        ),
        ("paper", "safety.max_height_m=120", "never flew the vehicle: the height is outside"),
        ("paper", "channel.snr_db=-60", "no track was ever confirmed"),
        ("bench", "radio.rx_gain_db=70", "every burst was faulty (clipped"),
        ("paper", "target.present=false", "completed"),
    ],
)
def test_the_end_reason_names_the_stage_that_did_nothing(config, setting, words):
    summary, messages = stepped_flight(config, SHORT, "receiver.calibrate_emulator=false", setting)
    assert words in summary["end_reason"]
    assert [m.body.text for m in t.EVENT.among(messages) if m.body.kind == "end"] == [summary["end_reason"]]


def test_a_run_that_never_gets_a_pose_fails(monkeypatch):
    monkeypatch.setattr(Reports, "_local_position", Reports._attitude)
    assert "never gave a pose" in stepped_flight("paper", SHORT)[0]["end_reason"]


@pytest.mark.long
def test_run_and_replay_exit_with_1_and_keep_their_files(tmp_path):
    broken = [word for setting in planner(tmp_path, "return None") for word in ("--set", setting)]
    assert hil("run", "--fast", "--epochs", 8, "--out", tmp_path / "good").returncode == 0
    for name, command in (("run", ["--fast", "--epochs", 8]), ("replay", [tmp_path / "good"])):
        done = hil(name, *command, *broken, "--out", tmp_path / name)
        assert (done.returncode, "hil: no plan was ever made" in done.stderr) == (1, True)
        assert json.loads((tmp_path / name / "summary.json").read_text())["planner_failures"] == 6


def test_a_guess_that_looks_like_degrees_is_warned_of():
    _, messages = stepped_flight("paper", "run.epochs=2", "tracker.guess_position_m=[47.39774,8.54561,0]")
    assert sum("guess_position_deg" in m.body.text for m in t.EVENT.among(messages)) == 1


@pytest.mark.long
def test_a_run_lasts_until_it_is_stopped_and_keeps_its_label_and_notes(tmp_path):
    flags = [
        "--until-stopped",
        "--label",
        "12 / Süd",
        "--notes",
        'Wind <5 m/s\n"dry"',
        "--set",
        "run.epochs=2",
    ]
    with (tmp_path / "output").open("w") as output:
        run = subprocess.Popen([*HIL, "run", *flags], cwd=tmp_path, stdout=output, stderr=output)
    try:
        wait_for(lambda: "until Ctrl-C" in (tmp_path / "output").read_text(), "a line of progress")
        wait_for(lambda: "flying" in (tmp_path / "output").read_text(), "flight")
    finally:
        run.send_signal(signal.SIGINT)
    assert run.wait(60) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    logged = read_run(folder)
    assert folder.name.endswith("-12-süd")
    assert (logged.summary["label"], logged.summary["end_reason"], logged.summary["epochs"] > 2) == (
        "12 / Süd",
        "interrupted",
        True,
    )
    page = write_report(logged).read_text()
    assert "<h1>isac-hil: 12 / Süd</h1>" in page
    assert "<p>Wind &lt;5 m/s</p>" in page


@pytest.mark.parametrize("other", [["--fast"], ["--epochs", "9"]])
def test_a_run_without_an_end_refuses_what_contradicts_that(other, tmp_path):
    done = hil("run", "--until-stopped", *other, cwd=tmp_path)
    assert (done.returncode, other[0] in done.stderr) == (2, True)
