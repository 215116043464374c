import json
import os
import signal
import subprocess
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

from firmware_bridge.errors import InputError
from hil.config import load_config, with_overrides
from hil.log.reader import open_log
from hil.pipeline.topics import BURST, ECHO, HEALTH, PLAN, TRACK
from hil.pipeline.tracker import TrackerStage
from hil.pipeline.user_code import NOT_GIVEN
from hil.runtime.group import Stamper
from hil.runtime.nodes.planner import PlannerNode
from hil.runtime.nodes.tracker import TrackerNode
from hil.telemetry.arrays import read_run
from hil.telemetry.replay import Replay
from hil.telemetry.replay.output import run_into_log
from hil.telemetry.replay.settings import replay_config
from tests.support import HIL, hil, wait_for
from tests.telemetry.logs import copy_without, fast_run, messages_of, write_log
from tests.telemetry.make_fixture import SMALL


def replayed(folder, *overrides):
    return Replay(open_log(folder), overrides).run()


def assert_exact(summary):
    for name in ("max_track_difference_m", "max_plan_difference_m_s", "max_plan_difference_rad_s"):
        assert summary[name] <= 1e-9


def test_a_run_is_reproduced_from_its_raw_iq(flight):
    summary = replayed(flight)
    assert_exact(summary)
    assert summary["replayed"] == {"echo": 24, "track": 24, "plan": 24}
    assert summary | json.loads((flight / "summary.json").read_text()) == summary
    assert summary["notes"] == summary["missing"] == []


def test_the_relaxation_is_reproduced_after_a_gap(tmp_path):
    whole = fast_run(tmp_path / "whole", "paper", *SMALL, "planner.kind=sdr")
    summary = replayed(copy_without(whole, tmp_path / "gap", lambda m: (m.topic, m.epoch) == ("plan", 3)))
    assert_exact(summary)
    assert summary["replayed"]["plan"] == 6


def test_a_bench_run_needs_no_calibration_file_but_the_logs(tmp_path):
    calibration = tmp_path / "bench.cal"
    assert hil("calibrate", "bench", "--out", calibration).returncode == 0
    settings = ("run.epochs=4", "log.raw_iq=true", f"receiver.calibration_file={calibration}")
    folder = fast_run(tmp_path / "run", "bench", *settings)
    calibration.write_text("a log must not get this file copied, only by naming it")
    (tmp_path / "again").mkdir()
    run_into_log(Replay(open_log(folder)), tmp_path / "again")
    first, again = (
        open_log(f).stored_file("receiver.calibration_file") for f in (folder, tmp_path / "again")
    )
    assert again == first != calibration.read_bytes()
    calibration.unlink()
    summary = replayed(folder)
    assert summary["replayed"] == {"echo": 4, "track": 4}
    assert summary["max_track_difference_m"] <= 1e-9


@pytest.mark.parametrize("topic", [BURST, ECHO])
def test_the_difference_sees_changed_samples(flight, tmp_path, topic):
    def reversed_channels(m):
        if (m.topic, m.epoch) != (topic.name, 10):
            return m
        if topic is BURST:
            return replace(m, body=replace(m.body, samples=m.body.samples[::-1]))
        echoes = tuple(replace(echo, samples=echo.samples[:, ::-1]) for echo in m.body.echoes)
        return replace(m, body=replace(m.body, echoes=echoes))

    config = with_overrides(open_log(flight).config, [f"log.raw_iq={str(topic is BURST).lower()}"])
    summary = replayed(write_log(tmp_path, config, map(reversed_channels, messages_of(flight))))
    assert summary["max_track_difference_m"] > 1e-3
    assert "tracks differ" in summary["notes"][0]


def test_dropped_delayed_and_restarted_nodes_are_followed(flight, tmp_path):
    config = with_overrides(open_log(flight).config, ["log.raw_iq=false"])
    echoes = ECHO.among(messages_of(flight))

    def through(make_node, topic, lives):
        """The node's outputs, if each of its lives gets only these inputs."""
        out = []
        for inputs in lives:
            out += Stamper().stamp("node", topic.among(make_node().step(0.0, inputs)), 0.0)
        return out

    tracker = TrackerStage(config)
    tracks = through(lambda: TrackerNode(tracker), TRACK, [echoes[:5] + echoes[7:12], echoes[14:]])
    plans = through(lambda: PlannerNode(config), PLAN, [tracks[:4] + tracks[5:7], tracks[8:]])
    # The logger gets some outputs before their inputs, and others long after.
    arrival = {"echo": 0, "track": -1.5, "plan": 9}
    logged = sorted(echoes + tracks + plans, key=lambda m: m.epoch + arrival[m.topic])
    summary = replayed(write_log(tmp_path, config, logged))
    assert_exact(summary)
    assert summary["replayed"] == {"track": 20, "plan": 18}


def test_replay_resumes_after_what_the_logger_lost(flight, tmp_path):
    lost = {("echo", 4), ("track", 9), ("plan", 15), ("burst", 20)}
    summary = replayed(copy_without(flight, tmp_path, lambda m: (m.topic, m.epoch) in lost))
    assert_exact(summary)
    assert summary["dropped_messages"] == {"echo": 1, "track": 1, "plan": 1, "burst": 1}
    assert summary["missed_deadlines"] is None
    assert summary["copied"] == {"echo": 1, "track": 2, "plan": 2}


def test_other_settings_are_compared_on_the_same_flight(flight, tmp_path):
    done = hil("replay", flight, "--out", tmp_path, "--set", "tracker.motion=unknown", "--log")
    summary, flown = (json.loads((folder / "summary.json").read_text()) for folder in (tmp_path, flight))
    assert "flown path is fixed" in done.stdout
    assert summary["changes"] == {"tracker.motion": "unknown"}
    assert summary["max_track_difference_m"] > 0.01
    assert summary["position_bound_m"] > summary["logged"]["position_bound_m"] == flown["position_bound_m"]
    again = read_run(tmp_path)
    assert again.summary["position_rmse_m"] == summary["position_rmse_m"]
    assert np.array_equal(again.tables["vehicle"]["east_m"], read_run(flight).tables["vehicle"]["east_m"])


def test_another_planner_leaves_the_tracks_alone(flight):
    summary = replayed(flight, "planner.kind=hold")
    assert summary["max_track_difference_m"] == 0
    assert summary["max_plan_difference_m_s"] > 1


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("channel.snr_db=20", "the run has settled that"),
        ("waveform.symbols=5", "the run has settled that"),
        ("tracker.gain=known", "for hil study"),
        ("tracker.gian=known", "gian"),
    ],
)
def test_what_a_replay_cannot_change_is_refused(flight, override, cause):
    with pytest.raises(InputError, match=cause):
        replayed(flight, override)


def test_a_logged_planner_runs_only_when_it_is_given_again(tmp_path):
    code, ran = tmp_path / "mine.py", tmp_path / "ran"
    code.write_text(f"open({str(ran)!r}, 'w').close()\ndef plan(situation):\n    return [1.0, 0.0, 0.0]\n")
    folder = fast_run(tmp_path / "run", "paper", *SMALL, "planner.kind=custom", f"planner.custom_file={code}")
    ran.unlink()
    for overrides in ([], ["planner.kind=custom"], ["limits.speed_m_s=3"]):
        summary = replayed(folder, *overrides)
        assert summary["max_plan_difference_m_s"] is None
        assert "custom planner is not run" in summary["notes"][0]
    assert not ran.exists()
    assert_exact(replayed(folder, f"planner.custom_file={code}"))
    assert ran.exists()


def test_a_run_on_devices_is_replayed_without_them(flight, tmp_path, monkeypatch):
    config = with_overrides(open_log(flight).config, ["autopilot.url=udpout:127.0.0.1:9"])
    write_log(tmp_path, config, messages_of(flight))
    monkeypatch.delattr("socket.socket")
    assert_exact(replayed(tmp_path))


@pytest.mark.long
def test_a_live_run_with_a_restart_is_reproduced_after_kill_9(tmp_path):
    folder = tmp_path / "run"

    def logged(topic):
        with suppress(InputError):
            return list(open_log(folder).read([topic]))
        return []

    command = [*HIL, "run", "--out", folder, "--epochs", "2000"]
    run = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | {"TMPDIR": str(tmp_path)})
    try:
        wait_for(lambda: len(logged(PLAN)) >= 6, "plans")
        os.kill(next(m.body.pid for m in logged(HEALTH) if m.source == "tracker"), signal.SIGKILL)
        wait_for(lambda: [m.seq for m in logged(TRACK)].count(5) == 2, "the tracker's second life")
    finally:
        processes = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        for stop in (psutil.Process.suspend, psutil.Process.kill):  # so that none sees another die
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    stop(process)
        run.wait()
    summary = replayed(folder)
    assert_exact(summary)
    assert summary["replayed"]["track"] >= 12
    assert summary["end_reason"] == "log_cut_short"
    done = hil("report", folder)
    assert "The end of the run is missing" in done.stderr
    assert (folder / "report.html").read_text().count("<img") == 7


def test_the_log_of_a_replay_without_its_custom_planner_can_be_replayed():
    flown = load_config("paper", ["planner.kind=custom", "planner.custom_file=mine.py"])
    replayed, _ = replay_config(flown, [])
    again, changes = replay_config(replayed, [])
    assert (again.planner.custom_file, changes) == (NOT_GIVEN, {})
