"""hil calibrate --in-flight and --from, as a user runs them."""

import json
import re

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.bench.calibration_flight import flight_config
from hil.log.reader import open_log
from hil.pipeline import topics
from hil.pipeline.calibration.file import load_calibration
from hil.safety.records import IN_CONTROL
from hil.telemetry.arrays import read_run
from hil.telemetry.replay import Replay
from hil.telemetry.viewer import timeline_of
from tests.flights import stepped_flight
from tests.support import hil


@pytest.mark.parametrize(
    ("source", "overrides", "cause"),
    [
        ("paper", [], "ideal"),
        ("bench", [], "on a stand"),
        ("untagged", [], "needs a tag"),
        ("trial", ["array.rotation_rad=[0,1.5,0]"], "looks down"),
        ("trial", ["array.tx_shape=[1,2]"], "width along both"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_before_the_flight(source, overrides, cause):
    with pytest.raises(InputError, match=cause):
        flight_config(source, overrides)


def test_the_flight_keeps_the_limits_needs_no_calibration_and_waits_for_a_pilot():
    own = ["receiver.calibration_file=not-made-yet.json", "autopilot.url=udpin:127.0.0.1:14540"]
    config = flight_config("trial", [*own, "target.velocity_m_s=[0.1,0,0]"])
    assert (config.receiver.calibration_file, config.receiver.calibrate_emulator) == (None, False)
    assert (config.limits.stand_off_m, len(config.limits.fence_m), config.run.until_stopped) == (5, 4, True)
    assert config.target.velocity_m_s[0] == 0.1
    assert flight_config("trial", ["run.flight_s=300"]).run.length_s > 300


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("trial --fast", "--fast needs --in-flight"),
        ("trial --in-flight --wait 3", "--wait is for the stand"),
        ("--from . --fly", "--fly does not go with --from"),
        ("trial --in-flight --set radio.uri=ip:127.0.0.1", "add --transmit"),
    ],
)
@pytest.mark.long
def test_flags_that_do_not_go_together_are_refused(arguments, cause, tmp_path):
    done = hil("calibrate", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_a_run_ends_by_its_time_in_control():
    summary, _ = stepped_flight("paper", "run.flight_s=3")
    assert (summary["end_reason"], summary["flying_s"]) == ("completed", pytest.approx(3, abs=1))


@pytest.mark.long
def test_a_short_flight_is_refused_and_its_log_and_the_old_file_are_kept(tmp_path):
    (tmp_path / "calibration.json").write_text("old")
    done = hil("calibrate", "--in-flight", "--fast", "--set", "run.flight_s=5", "--log", "log", cwd=tmp_path)
    assert (done.returncode, "100 are needed" in done.stderr) == (1, True)
    assert (tmp_path / "calibration.json").read_text() == "old"
    assert open_log(tmp_path / "log").config.planner.kind == "calibration"


@pytest.mark.long
def test_the_whole_procedure(tmp_path):
    """A flight, a trial with its file, that trial's replay, and a fit of a flight that was calibrated."""
    far_guess = "tracker.guess_position_m=[-15,0,0]"
    done = hil(
        "calibrate",
        "trial",
        "--in-flight",
        "--fast",
        "--seed",
        9,
        "--set",
        far_guess,
        "--log",
        "log",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "calibration.json.png").exists()
    summary = json.loads((tmp_path / "log/summary.json").read_text())
    assert (summary["closest_approach_m"] > 5, summary["limit_violations"]) == (True, 0)
    ours = [m.time_s for m in open_log(tmp_path / "log").read([topics.SAFETY]) if m.body.state in IN_CONTROL]
    assert 140 < np.ptp(ours) <= 150
    timeline = timeline_of(tmp_path / "log")
    early, last = (timeline.state_at(time_s)["frame"]["coverage"]["share"] for time_s in (20, 200))
    fitted = float(re.search(r"Directions covered +(\d+)", done.stdout)[1]) / 100
    assert early < 0.6 < last == pytest.approx(fitted, abs=0.1)
    first = load_calibration(tmp_path / "calibration.json")
    # The emulated heading drifts as well as being biased, and the fit sees their sum.
    reported, true = map(read_run(tmp_path / "log").tables.get, ("vehicle", "true_vehicle"))
    turned_rad = reported["heading_rad"] - np.interp(
        reported["time_s"], true["time_s"], np.unwrap(true["heading_rad"])
    )
    bias_rad = np.angle(np.exp(1j * turned_rad).mean())
    assert first.flight.heading_rad == pytest.approx(bias_rad, abs=3 * first.flight.heading_deviation_rad)

    use = "--set=receiver.calibration_file=calibration.json"
    assert hil("run", "trial", "--fast", "--epochs", 100, use, "--out", "run", cwd=tmp_path).returncode == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["world_rmse_m"] < 1.3, summary["world_nees"] < 6, summary["tracked_fraction"]) == (
        True,
        True,
        1,
    )

    standing = [
        "--set=target.waypoints_m=[]",
        "--set=target.velocity_m_s=[0,0,0]",
        "--set=planner.kind=calibration",
    ]
    standing += ["--set=target.position_noise_m=[0,0,0]"]
    assert (
        hil(
            "run", "trial", "--fast", "--epochs", 280, use, *standing, "--out", "again", cwd=tmp_path
        ).returncode
        == 0
    )
    (tmp_path / "calibration.json").unlink()  # both must do with the logs' copies
    assert hil("replay", "run", "--log", "--out", "copy", cwd=tmp_path).returncode == 0
    replayed = Replay(open_log(tmp_path / "copy")).run()
    assert (replayed["max_track_difference_m"], replayed["max_plan_difference_m_s"]) == (0, 0)
    assert "100 are needed" in hil("calibrate", "--from", "again", "--between", 5, 15, cwd=tmp_path).stderr
    done = hil("calibrate", "--from", "again", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    second = load_calibration(tmp_path / "calibration.json")
    assert np.abs(second.gains / first.gains - 1).max() < 0.15
    assert np.abs(second.flight.response - first.flight.response)[6:15, 6:15].std() < 0.03
