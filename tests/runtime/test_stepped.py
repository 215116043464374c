from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import RunError
from hil.config import load_config
from hil.pipeline import codec
from hil.pipeline import topics as t
from hil.pipeline.tracker import TrackerStage
from hil.runtime.catalogue import processes_of
from hil.runtime.node import RunSetup
from hil.runtime.nodes.tracker import TrackerNode
from hil.runtime.run import run
from hil.scoring.limit_audit import LimitAudit
from hil.scoring.scorecard import Scorecard
from tests.flights import stepped_flight
from tests.support import hil

SHORT = ("run.epochs=16", "planner.kind=sdr")


@pytest.fixture(scope="module")
def short():
    return stepped_flight("paper", *SHORT)


def test_a_run_repeats_exactly_from_its_seed(short):
    summary, messages = stepped_flight("paper", *SHORT)
    assert summary == short[0]
    assert list(map(codec.encode, messages)) == list(map(codec.encode, short[1]))
    other, _ = stepped_flight("paper", *SHORT, "run.seed=1")
    assert other["position_rmse_m"] != summary["position_rmse_m"]


def test_every_message_survives_the_codec(short):
    for message in short[1]:
        data = codec.encode(message)
        assert codec.encode(codec.decode(data)) == data
    echo = t.ECHO.among(short[1])[0]
    assert np.array_equal(
        codec.decode(codec.encode(echo)).body.echoes[0].samples, echo.body.echoes[0].samples
    )
    with pytest.raises(ValueError, match="not a message"):
        codec.decode(data[:-3])


def test_setpoints_go_at_20_hz_and_plans_at_4(short):
    sent_s = np.array([m.sent_s for m in t.SETPOINT.among(short[1]) if m.body.sent])
    assert np.sum((sent_s >= 1) & (sent_s < 4)) == pytest.approx(60, abs=1)
    assert [m.epoch for m in t.PLAN.among(short[1])] == list(range(16))


@pytest.mark.long
def test_the_closed_loop_is_accurate_and_consistent():
    runs = [stepped_flight("paper", "planner.kind=pursuit", f"run.seed={seed}")[0] for seed in range(3)]
    assert max(each["position_rmse_m"] for each in runs) <= 0.6
    assert 2 <= np.mean([each["position_nees"] for each in runs]) <= 4.5
    assert {
        (each["limit_violations"], each["missed_deadlines"], each["tracked_fraction"]) for each in runs
    } == {(0, 0, 1)}


def test_a_track_tells_a_faulty_burst_from_one_with_no_echo(short):
    node, echoes = TrackerNode(TrackerStage(load_config())), t.ECHO.among(short[1])
    empty = replace(echoes[9], body=replace(echoes[9].body, echoes=()))
    tracks = t.TRACK.among(node.step(0, [*echoes[:8], replace(echoes[8], valid=False), empty]))
    assert [(m.body.status, m.body.blind) for m in tracks[7:]] == [
        ("tracking", False),
        ("coasting", True),
        ("coasting", False),
    ]


def test_truth_reaches_no_node_that_estimates_or_commands(tmp_path):
    nodes = [
        node
        for process in processes_of(RunSetup(load_config(), tmp_path, dashboard_port=0))
        for node in process.nodes
    ]
    assert {node.name for node in nodes if t.TRUTH in node.reads} == {"logger", "dashboard"}
    assert {node.name for node in nodes if t.TRUE_VEHICLE in node.reads} == {"logger", "dashboard", "radio"}


def rescored(messages):
    scorecard = Scorecard(load_config())
    scorecard.observe(messages)
    return scorecard.summary("completed")


def test_scores_show_what_went_wrong(short):
    summary, messages = short
    assert rescored(messages) == summary
    without_truth = rescored([m for m in messages if m.topic != "truth"])
    assert without_truth["position_rmse_m"] is None
    assert without_truth["tracked_fraction"] == 1
    assert rescored([m for m in messages if (m.topic, m.seq) != ("track", 12)])["dropped_messages"] == {
        "track": 1
    }
    late = rescored([replace(m, sent_s=m.sent_s + 0.3) if m.topic == "setpoint" else m for m in messages])
    assert late["missed_deadlines"] == 16
    assert late["latency_p99_ms"] == pytest.approx(summary["latency_p99_ms"] + 300)


@pytest.mark.parametrize(
    ("before", "after", "turn_rad", "violations"),
    [
        ([5, 0, 0, 0, 0, 0], [5.5, 0, 0, 0, 0, 0], 0, 0),
        ([6, 0, 0, 0, 0, 0], [6.01, 0, 0, 0, 0, 0], 0, 1),
        ([5, 0, 0, 0, 0, 0], [5.51, 0, 0, 0, 0, 0], 0, 1),
        ([5, 0, 0, 0, 0, 0], [5, 0, 0, 0, 0, 0], 0.11, 1),
        ([0, 0, 0, 0, 0, 0], [-0.5, 0, 0, 0, 0, 0.05], 0, 1),
        ([0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0.051], 0, 1),
        ([0, 0, 0, 0, 0, 0.15], [0, 0, 0, 0, 0, 0.16], 0, 1),
        ([0, 0, 0, 0, 0, 0], [0, 0, 0.1, 0, 0, 0], 0, 1),
        ([0, 0, 0, 0, 0, 0], [np.nan, 0, 0, 0, 0, 0], 0, 1),
    ],
)
def test_the_audit_sees_each_limit(before, after, turn_rad, violations):
    audit = LimitAudit(load_config())
    audit.check(1.0, np.array(before, float), 0.0)
    audit.check(1.25, np.array(after, float), turn_rad)
    assert audit.violations == violations


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "tracker.gain=known"], "hil study"),
        (["--fast", "--set", "autopilot.url=udpin:127.0.0.1:14540"], "--fast"),
    ],
)
def test_what_a_run_cannot_do_is_refused_first(tmp_path, arguments, words):
    done = hil("run", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_summary_that_cannot_be_written_does_not_hide_how_the_run_ended(tmp_path):
    (tmp_path / "summary.json").mkdir()
    with pytest.raises(RunError, match=r"cannot write .*summary\.json.*: completed"):
        run(RunSetup(load_config("paper", ["run.epochs=1", "planner.kind=hold"]), tmp_path), fast=True)
