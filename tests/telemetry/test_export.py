import csv
import json
import os
import shutil

import jsonschema
import numpy as np
import pytest
import sigmf
from mcap.reader import make_reader
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from sigmf.validate import main as validate

from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from hil.geometry import frames, se3
from hil.log.rows import row_of
from hil.pipeline.topics import BURST, ECHO, TRACK, VEHICLE
from hil.telemetry.arrays import read_run
from hil.telemetry.export import export_run
from tests.support import ROOT, hil
from tests.telemetry.logs import copy_without, field_trial, said


@pytest.fixture(scope="module")
def run(flight):
    return read_run(flight)


def test_tables_hold_the_messages_values(run):
    tracks, table = list(run.log.read([TRACK])), run.tables["track"]
    assert table["epoch"].tolist() == list(range(24))
    assert table["north_m"].tolist() == [m.body.position_world_m[1] for m in tracks]
    assert table["range_m"][-1] == pytest.approx(run.tables["truth"]["range_m"][-1], abs=2)
    assert table["range_rate_m_s"][-1] == pytest.approx(np.diff(table["range_m"][-5:]).mean() * 4, abs=1)
    second_half = run.tables["error"]["position_m"][12:]
    assert np.sqrt(np.mean(second_half**2)) == pytest.approx(run.summary["position_rmse_m"])
    # The vehicle starts with its nose to the west, moving to its right.
    start = {name: column[0] for name, column in run.tables["vehicle"].items()}
    assert [start["right_m_s"], start["north_m_s"], start["forward_m_s"]] == pytest.approx([1, 1, 0], abs=0.3)


def test_the_flown_yaw_rate_is_the_headings_even_when_tilted(run):
    def pose(time_s):
        tilt = frames.from_roll_pitch_yaw(0.2 + 0.9 * time_s, -0.3 + 0.5 * time_s, 0.0)
        return se3.pose(frames.R_world_level(1.0 - 0.1 * time_s) @ tilt, np.zeros(3))

    rate_body = Rotation.from_matrix(pose(0)[:3, :3].T @ pose(1e-6)[:3, :3]).as_rotvec() / 1e-6
    row = row_of(VEHICLE.message(VehicleState(0.0, pose(0), np.zeros(3), rate_body), 0.0), run.config)
    values = [row[name] for name in ("heading_rad", "roll_rad", "pitch_rad", "yaw_rate_rad_s")]
    assert values == pytest.approx([1.0, 0.2, -0.3, 0.1], abs=1e-5)


def test_the_manuals_example_runs(flight):
    example = (ROOT / "docs" / "telemetry.md").read_text().split("```python\n")[1].split("```")[0]
    names = {}
    exec(example.replace("runs/first", str(flight)), names)
    assert names["samples"].shape == (320, 4)


def test_csv_keeps_every_digit_and_text_stays_text(flight, tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-3 dB", 'a,"b"\n\x1b[2J']
    events = [said("odd", text, seq=seq) for seq, text in enumerate(texts)]
    run = read_run(copy_without(flight, tmp_path / "log", lambda _: False, events))
    export_run(run, "csv", tmp_path / "out.csv")

    def column(file_name, name):
        with (tmp_path / file_name).open(newline="", encoding="utf-8") as file:
            return [row[name] for row in csv.DictReader(file)]

    assert list(map(float, column("out.csv", "east_m"))) == run.tables["track"]["east_m"].tolist()
    assert column("out-event.csv", "text")[:4] == ["'=1+1", "' @SUM(A1)", "'-3 dB", 'a,"b"\\n\\x1b[2J']


@pytest.mark.parametrize("name", ["flight", "bench"])
def test_mat_holds_tables_and_echoes(request, name, tmp_path):
    run = read_run(request.getfixturevalue(name))
    (path,) = export_run(run, "mat", tmp_path / "run.mat")
    data = loadmat(path, simplify_cells=True)
    assert np.array_equal(data["track"]["east_m"], run.tables["track"]["east_m"])
    assert list(data["track"]["status"]) == list(run.tables["track"]["status"])
    echoes = [echo for message in run.log.read([ECHO]) for echo in message.body.echoes]
    assert np.array_equal(data["echoes"][-1]["samples"], echoes[-1].samples.squeeze())
    assert json.loads(data["summary_json"]) == run.summary


@pytest.mark.filterwarnings("ignore:Data source ends")
def test_sigmf_passes_the_validator_and_holds_the_samples(flight, tmp_path):
    run = read_run(field_trial(flight, tmp_path / "log"))
    export_run(run, "sigmf", tmp_path / "iq")
    validate([str(tmp_path / "iq" / "*.sigmf-meta")])
    collection, bursts = sigmf.fromfile(tmp_path / "iq" / "iq.sigmf-collection"), list(run.log.read([BURST]))
    assert len(collection) == 4
    recording = collection.get_SigMFFile(stream_index=2)
    assert np.array_equal(recording.read_samples_in_capture(7), bursts[7].body.samples[2].astype("c8"))
    first, second = recording.get_captures()[:2]
    assert second["core:global_index"] - first["core:global_index"] == 0.25 * 7.68e6
    assert second["core:datetime"].startswith("2025-06-01T10:30:00.5")
    with (tmp_path / "iq" / "iq-rx0.sigmf-data").open("r+b") as file:
        file.truncate(8000)
    with pytest.raises(SystemExit):
        validate([str(tmp_path / "iq" / "iq-rx0.sigmf-meta")])


def test_sigmf_of_a_run_without_samples_says_how_to_get_them(flight, tmp_path):
    run = read_run(copy_without(flight, tmp_path / "log", lambda m: m.topic == "burst"))
    with pytest.raises(InputError, match=r"log\.raw_iq=true"):
        export_run(run, "sigmf", tmp_path / "iq")
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_foxglove_messages_are_json_that_meets_its_schemas(run, tmp_path):
    (path,) = export_run(run, "foxglove", tmp_path)
    last = {}
    with path.open("rb") as file:
        for schema, channel, record in make_reader(file, validate_crcs=True).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            last[channel.topic] = json.loads(record.data, parse_constant=pytest.fail), json.loads(schema.data)
            if channel.topic == "/vehicle/pose" and record.log_time < 2e9:
                tilted = last[channel.topic][0]["pose"]
    for content, schema in last.values():
        jsonschema.validate(content, schema)
    assert {"/track", "/track/pose", "/truth/pose", "/error", "/log"} <= set(last)
    T = [m.body.T_world_body for m in run.log.read([VEHICLE]) if m.time_s < 2][-1]
    assert Rotation.from_quat([*tilted["orientation"].values()]).as_matrix() == pytest.approx(T[:3, :3])
    assert abs(T[2, 2]) < 0.9999


def test_an_export_overwrites_neither_a_log_nor_unasked(flight, tmp_path):
    folder = shutil.copytree(flight, tmp_path / "run")
    assert hil("export", folder, "--format", "Foxglove", "--out", folder).returncode == 0
    run = read_run(folder)  # which passes over the export beside the log
    assert run.notes == ()
    with pytest.raises(InputError, match="--force"):
        export_run(run, "foxglove", folder)
    assert export_run(run, "foxglove", folder, overwrite=True) == [folder / "foxglove.mcap"]
    with pytest.raises(InputError, match="never overwritten"):
        export_run(run, "foxglove", folder / "log-0000.mcap", overwrite=True)


def test_not_even_force_replaces_what_is_no_file(run, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="never replaced"):
        export_run(run, "foxglove", tmp_path / "pipe", overwrite=True)
    assert (tmp_path / "pipe").is_fifo()
