"""Whole runs with several objects: their scores, tables, pages and replays."""

import csv
import json

import numpy as np
import pytest

import hil as front_door
from hil.log.reader import open_log
from hil.pipeline import topics
from hil.telemetry.replay import Replay
from hil.telemetry.viewer import timeline_of
from tests.flights import LIKE_TAG, PASSER_BY, STANDING, eight_tags, stepped_flight, tracks_and_truths
from tests.support import hil

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

long = pytest.mark.long


@pytest.fixture(scope="module")
def passer_by(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passer-by")
    assert hil("run", "bench", "--fast", "--epochs", 40, "--set", PASSER_BY, "--out", folder).returncode == 0
    return front_door.load(folder)


def test_a_passer_by_is_tracked_apart_and_warned_of(passer_by):
    summary, events = passer_by.summary, passer_by.tables["event"]
    assert summary["position_nees"] <= 6
    assert summary["world_rmse_m"] < 1
    assert (summary["identity_switches"], summary["first_track_s"]) == (0, pytest.approx(0.76, abs=0.01))
    assert summary["gospa_m"] < 3  # 2.2 of it is that both are missed in the first two epochs
    assert {"other_track", "identity_in_doubt"} <= set(events["kind"][events["level"] == "warning"])


def test_the_tables_hold_every_detection_and_track(passer_by):
    found, tracks, movers = (passer_by.tables[name] for name in ("detections", "tracks", "movers"))
    assert len(found["epoch"]) == passer_by.tables["echo"]["echoes"].sum()
    assert set(zip(tracks["id"], tracks["followed"], strict=True)) == {(1, True), (2, False)}
    for table, own in ((found, found["track_id"] == 2), (tracks, tracks["id"] == 2)):
        assert own.sum() > 30
        assert table["east_m"][own] == pytest.approx(movers["east_m"][table["epoch"][own]], abs=1)


def test_they_are_exported_and_drawn(passer_by, tmp_path):
    for kind in ("csv", "mat", "foxglove"):
        assert hil("export", passer_by.folder, "--format", kind, "--out", tmp_path / kind).returncode == 0
    assert {"detections.csv", "tracks.csv", "movers.csv"} <= {
        path.name for path in (tmp_path / "csv").iterdir()
    }
    labels = passer_by.figures["Map"].axes[0].get_legend_handles_labels()[1]
    assert {"detection", "other track", "other truth"} <= set(labels)
    frame = timeline_of(passer_by.folder).state_at(5.0)["frame"]
    assert (len(frame["detections"]), len(frame["track"]["others"]), len(frame["truth"]["others"])) == (
        2,
        1,
        1,
    )


def test_truth_takes_a_file_for_each_object(passer_by, tmp_path):
    names, files = ("time_s", "east_m", "north_m", "up_m"), [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, table, late_s in zip(files, ("truth", "movers"), (0, 100), strict=True):
        rows = np.column_stack([passer_by.tables[table][name] for name in names]) + np.array(
            [late_s, 0, 0, 0]
        )
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([names, *rows.tolist()])
    truths = [word for path in files for word in ("--truth", path)]
    done = hil(
        "replay",
        passer_by.folder,
        *truths,
        "--truth-offset=0",
        "--truth-offset=-100",
        "--out",
        tmp_path / "r",
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    assert summary["gospa_m"] == pytest.approx(passer_by.summary["gospa_m"], abs=0.01)
    assert summary["max_track_difference_m"] == 0
    done = hil("report", passer_by.folder, *truths, *["--truth-height=1"] * 3)
    assert "3 times for 2 files" in done.stderr


def nearest_m(track, mover):
    return min(
        np.linalg.norm(each.position_world_m - mover.position_world_m) for each in track.confirmed_others
    )


@long
def test_crossing_keeps_all_three():
    summary, messages = stepped_flight("crossing", "run.epochs=140")
    assert (summary["identity_switches"], summary["tracked_fraction"], summary["limit_violations"]) == (
        0,
        1,
        0,
    )
    assert summary["world_rmse_m"] < 1.2
    assert summary["closest_other_m"] > 5
    pairs = tracks_and_truths(messages)
    places_m = np.array(
        [[t.T_world_target[:3, 3], *(m.position_world_m for m in t.movers)] for _, t in pairs]
    )
    assert np.linalg.norm(places_m - np.roll(places_m, 1, axis=1), axis=2).max(axis=1).min() < 3
    assert max(nearest_m(pairs[-20][0], mover) for mover in pairs[-20][1].movers) < 2


@long
def test_traffic_keeps_the_right_car_past_the_oncoming_one():
    summary, messages = stepped_flight("traffic", "run.epochs=84")
    track, truth = tracks_and_truths(messages)[-1]
    assert track.trusted
    assert summary["world_rmse_m"] < 2
    assert nearest_m(track, truth.movers[0]) < 4


@long
def test_a_like_tag_that_crosses_does_not_take_the_track():
    summary, _ = stepped_flight("field", "run.epochs=64", LIKE_TAG)
    assert summary["world_rmse_m"] < 1.5
    assert summary["world_nees"] < 6


@long
def test_eight_tags_are_tracked_and_replayed_exactly(tmp_path):
    settings = (f"--set={override}" for override in (*eight_tags(), "log.raw_iq=true"))
    assert hil("run", "crossing", "--fast", "--epochs", 16, *settings, "--out", tmp_path).returncode == 0
    log = open_log(tmp_path)
    assert sorted(each.id for each in list(log.read([topics.TRACK]))[-1].body.all_confirmed) == [*range(1, 9)]
    summary = Replay(log).run()
    assert (summary["max_track_difference_m"], summary["max_plan_difference_m_s"]) == (0, 0)


@long
def test_a_tag_far_aside_is_searched_for_and_found(tmp_path):
    settings = (f"--set={each}" for each in (*STANDING, "target.position_m=[0,75,0]", "planner.search=true"))
    done = hil("run", "field", "--fast", "--epochs", 100, *settings, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    run = front_door.load(tmp_path)
    assert 4 < run.summary["first_track_s"] < 22
    assert run.summary["closest_approach_m"] > 5
    assert {"searching for the target", "following the planner"} <= set(run.tables["safety"]["reason"])
    assert Replay(open_log(tmp_path)).run()["max_plan_difference_m_s"] == 0
