"""A user's receiver and tracker, from a config."""

import numpy as np
import pytest

import hil
from hil.log.reader import open_log
from hil.telemetry.replay import Replay
from tests.support import ROOT

EXAMPLES = ROOT / "examples"
# It answers with the bench's first target, whatever it hears: 22 m along the array's boresight.
ORACLE = """
import numpy as np
from hil.sensing.echo import Point

class Oracle:
    def receive(self, capture):
        capture.samples[:] = 0
        return [Point(np.array([22.0, 0.0, 0.0, 0.0]), np.diag([4.0, 1e4, 1e4, 0.0]), 100.0)]

def build(setup):
    return Oracle()
"""
FAILING = """
class Stage:
    def receive(self, capture):
        {body}

    def step(self, previous, vehicle, echoes):
        {body}

def build(setup):
    return Stage()
"""


def run_with(tmp_path, stage, code, config="bench", epochs=6, **keys):
    (tmp_path / "mine.py").write_text(code)
    keys = {f"{stage}.custom_file": tmp_path / "mine.py"} | keys
    return hil.run(config, fast=True, epochs=epochs, set=keys, out=tmp_path / "run")


@pytest.fixture(scope="module")
def with_examples(tmp_path_factory):
    keys = {
        "tracker.custom_file": EXAMPLES / "stone_soup.py",
        "receiver.custom_file": EXAMPLES / "blanker.py",
        "log.raw_iq": True,
    }
    return hil.run("field", fast=True, epochs=24, set=keys, out=tmp_path_factory.mktemp("own"))


def test_the_vehicle_follows_a_stone_soup_track(with_examples):
    summary = with_examples.summary
    assert summary["end_reason"] == "completed"
    assert summary["position_rmse_m"] < 1.2
    assert 0.5 < summary["position_nees"] < 8
    assert with_examples.tables["vehicle"]["east_m"].max() > 8


def test_a_replay_with_the_same_files_is_exact(with_examples):
    given = [f"tracker.custom_file={EXAMPLES}/stone_soup.py", f"receiver.custom_file={EXAMPLES}/blanker.py"]
    summary = Replay(open_log(with_examples.folder), given).run()
    assert summary["replayed"] == {"echo": 24, "track": 24, "plan": 24}
    assert summary["max_track_difference_m"] < 1e-9


def test_options_reach_the_file(tmp_path):
    keys = {"receiver.custom_file": EXAMPLES / "blanker.py", "receiver.custom_options.min_snr_db": 90}
    assert hil.run("bench", fast=True, epochs=6, set=keys, out=tmp_path).summary["tracked_fraction"] == 0


def test_bare_points_feed_the_built_in_tracker_and_the_log_keeps_its_samples(tmp_path):
    result = run_with(tmp_path, "receiver", ORACLE, **{"log.raw_iq": True})
    track = result.tables["track"]
    assert track["status"][-1] == "tracking"
    assert (track["east_m"][-1], track["north_m"][-1]) == pytest.approx((22, 0), abs=0.2)
    bursts = [m.body.samples for m in open_log(result.folder).read() if m.topic == "burst"]
    assert all(np.any(samples) for samples in bursts)


@pytest.mark.parametrize("stage", ["receiver", "tracker"])
def test_a_log_never_runs_the_code_that_it_names(tmp_path, stage):
    code = "def build(setup):\n    return setup.built_in\n"
    folder = run_with(tmp_path, stage, code, **{"log.raw_iq": True}).folder
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n{code}")
    summary = Replay(open_log(folder)).run()
    hil.load(folder).report()
    assert not (tmp_path / "ran").exists()
    assert f"The custom {stage} is not run again" in summary["notes"][0]
    with pytest.raises(hil.InputError, match=f"needs --set {stage}.custom_file"):
        Replay(open_log(folder), [f"{stage}.custom_options.x=1"])


@pytest.mark.parametrize("stage", ["receiver", "tracker"])
@pytest.mark.parametrize(
    ("body", "words"),
    [("1 / 0", "ZeroDivisionError: division by zero (mine.py, line"), ("return [3]", "failed: ")],
)
def test_a_failing_stage_is_named_and_the_vehicle_stays(tmp_path, stage, body, words):
    result = run_with(tmp_path, stage, FAILING.format(body=body), "paper", 20)
    assert any(words in text for text in result.tables["event"]["text"])
    assert result.summary["end_reason"] != "completed"
    assert "flying" not in result.tables["safety"]["state"]


@pytest.mark.parametrize("stage", ["receiver", "tracker"])
@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = 1", "defines no function build"),
        ("import no_such_module", "does not load: ModuleNotFoundError"),
        ("def build(setup): raise SystemExit", "failed: SystemExit"),
        ("def build(setup): return 3", "must return an object with a method"),
    ],
)
def test_a_file_that_cannot_be_a_stage_is_refused(tmp_path, stage, code, words):
    with pytest.raises(hil.InputError, match=words):
        run_with(tmp_path, stage, code, "paper")


def test_a_stage_can_import_the_file_beside_it(tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text(ORACLE)
    result = run_with(tmp_path, "receiver", "from neighbour_of_mine import build")
    assert result.summary["tracked_fraction"] == 1
