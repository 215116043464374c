"""After a trial: its date, the offset of its truth, the smoothed track, the maps and the verdict."""

import json
from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from mcap.reader import make_reader

from firmware_bridge.errors import InputError
from firmware_bridge.projection import Origin, project
from hil.log.reader import open_log
from hil.pipeline.topics import ECHO, TRUTH
from hil.telemetry.arrays import read_run
from hil.telemetry.export import export_run
from hil.telemetry.replay import Replay
from hil.telemetry.replay.output import run_into_log
from hil.telemetry.report import write_report
from hil.telemetry.truth import TruthSource, load_truth
from hil.telemetry.verdict import judge
from tests.support import hil
from tests.telemetry.logs import START, copy_without, fast_run, messages_of, said, write_log

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

BEGAN = datetime.fromisoformat(START)


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    """`field` on an autopilot whose GPS has the time."""
    gps = f"vehicle.start_unix_s={BEGAN.timestamp()}", "vehicle.geoid_m=43"
    return fast_run(tmp_path_factory.mktemp("dated"), "field", "run.epochs=32", *gps)


def saved_truth(folder, path, late_s=0.0):
    rows = [(m.time_s + late_s, *m.body.T_world_target[:3, 3]) for m in open_log(folder).read([TRUTH])]
    np.savetxt(path, np.add(rows, [BEGAN.timestamp(), 0, 0, 0]), "%.4f", header="time east north up")
    return TruthSource(path)


@pytest.mark.parametrize("wrong", [timedelta(seconds=3), timedelta(days=-365)])
def test_a_wrong_computer_clock_changes_no_score(dated, tmp_path, wrong):
    start = said("start", f"The run began at {(BEGAN + wrong).isoformat()}")
    trial = copy_without(dated, tmp_path / "run", lambda message: message.topic == "truth", [start])
    run = read_run(trial, saved_truth(dated, tmp_path / "truth.txt"))
    assert run.summary["world_rmse_m"] == pytest.approx(read_run(dated).summary["world_rmse_m"], abs=0.01)
    assert any("computer's clock was" in note for note in run.notes)
    assert run.setting.geoid_m == pytest.approx(43, abs=0.002)


def test_a_misalignment_is_pointed_out_and_can_be_fitted(dated, tmp_path):
    log = open_log(dated)
    assert not any("look wrong" in note for note in load_truth(saved_truth(dated, tmp_path / "a"), log).notes)
    late = saved_truth(dated, tmp_path / "a", 2.0)
    assert any("look wrong" in note for note in load_truth(late, log).notes)
    fit = load_truth(replace(saved_truth(dated, tmp_path / "a", 7200.0), fit_offset=True), log).fit
    assert abs(fit.offset_s + 7200) < fit.deviation_s < 1.5


def test_no_offset_is_fitted_to_a_target_that_stands(dated, tmp_path):
    (tmp_path / "a").write_text("t,x,y\n" + "".join(f"{time_s},3,10\n" for time_s in range(20)))
    with pytest.raises(InputError, match="hardly moves"):
        load_truth(TruthSource(tmp_path / "a", fit_offset=True), open_log(dated))


def test_a_smoothed_log_is_surer_than_the_flown_one_and_keeps_its_plans(dated, tmp_path):
    summary = run_into_log(Replay(open_log(dated), smooth=True), tmp_path)
    before, after = read_run(dated).tables, read_run(tmp_path).tables
    narrowed = after["tracks"]["covariance_east_east_m2"] / before["tracks"]["covariance_east_east_m2"]
    assert narrowed[0] < 0.7 < narrowed[-1] == 1
    assert (
        summary["world_rmse_m"]
        == read_run(tmp_path).summary["world_rmse_m"]
        != summary["logged"]["world_rmse_m"]
    )
    assert np.array_equal(after["plan"]["forward_m_s"], before["plan"]["forward_m_s"])
    assert "smoothed" in Replay(open_log(tmp_path)).run()["notes"][0]


def test_a_custom_trackers_run_is_not_smoothed(dated):
    with pytest.raises(InputError, match="built-in tracker"):
        Replay(open_log(dated), ["tracker.custom_file=examples/stone_soup.py"], smooth=True)


def test_maps_put_the_track_and_the_fence_where_the_autopilot_would(dated, tmp_path):
    run = read_run(dated)
    origin, tracks = Origin(*run.setting.origin[:2], run.setting.firmware), run.tables["tracks"]
    features = json.loads(export_run(run, "geojson", tmp_path)[0].read_text())["features"]
    shapes = {each["properties"]["name"]: each["geometry"]["coordinates"] for each in features}
    assert set(shapes) == {"vehicle", "truth", "track 1", "fence"}
    track_m = [project(origin, (lat, lon)) for lon, lat, _ in shapes["track 1"]]
    assert track_m == pytest.approx(tracks["east_m"] + 1j * tracks["north_m"], abs=0.003)
    fence_m = {np.round(project(origin, (lat, lon)), 2) for lon, lat in shapes["fence"][0]}
    assert fence_m == {complex(*corner) for corner in run.config.limits.fence_m}
    assert abs(datetime.fromisoformat(tracks["utc"][0]) - BEGAN).total_seconds() == pytest.approx(
        tracks["time_s"][0], abs=0.005
    )

    marks = ElementTree.parse(export_run(run, "kml", tmp_path)[0]).findall(".//{*}Placemark")
    drawn = {mark.findtext("{*}name"): mark.findtext(".//{*}coordinates").split() for mark in marks}
    assert [[*map(float, point.split(","))] for point in drawn["track 1"]] == shapes["track 1"]

    with export_run(run, "foxglove", tmp_path)[0].open("rb") as file:
        last = {c.topic: (s.name, json.loads(m.data)) for s, c, m in make_reader(file).iter_messages()}
    (schema, fix), variance_m2 = last["/track/fix"], tracks["covariance_north_north_m2"][-1]
    assert (schema, last["/tf"][0]) == ("foxglove.LocationFix", "foxglove.FrameTransform")
    assert (fix["latitude"], fix["position_covariance"][4]) == pytest.approx(
        (tracks["latitude_deg"][-1], variance_m2)
    )


def test_a_stand_gets_on_a_map_by_its_origin(bench, tmp_path):
    command = "export", bench, "--format", "geojson", "--out", tmp_path / "map.geojson"
    assert "give --origin" in hil(*command).stderr
    assert hil(*command, "--origin", "45,9").returncode == 0
    sensor = json.loads((tmp_path / "map.geojson").read_text())["features"][-1]["geometry"]
    assert sensor["coordinates"] == pytest.approx([9, 45], abs=1e-4)


def test_the_verdict_counts_misses_and_false_detections_by_epoch(dated, tmp_path):
    found = next(message.body.echoes for message in open_log(dated).read([ECHO]) if message.body.echoes)

    def spoilt(message):
        nonlocal found
        if message.topic != ECHO.name:
            return message
        found = message.body.echoes or found
        target = found[0]
        far = replace(target, detected_at=target.detected_at + np.array([60, 0, 0, 0]))
        echoes = () if message.epoch in (9, 10) else (target, far) if message.epoch == 20 else (target,)
        return replace(message, body=replace(message.body, echoes=echoes, faint=()))

    run = read_run(write_log(tmp_path / "run", open_log(dated).config, map(spoilt, messages_of(dated))))
    verdict = judge(run)
    assert (verdict["missed_fraction"].value, verdict["missed_fraction"].categories) == (2 / 32, ())
    assert (verdict["false_fraction"].value, verdict["false_fraction"].categories) == (1 / 32, (2,))
    tracks, truth = run.tables["tracks"], run.tables["truth"]
    misses_m = np.hypot(*(tracks[axis] - truth[axis][tracks["epoch"]] for axis in ("east_m", "north_m")))
    assert verdict["horizontal_95_m"].value == pytest.approx(np.percentile(misses_m, 95))
    assert "6.2 % of 32 epochs" in write_report(run).read_text()
