"""The time on the ground and the climb leave no false track, and no false advice."""

from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import RunError
from firmware_bridge.motion import VehicleState
from hil.bench.calibration_log import fit_log
from hil.config import load_config
from hil.geometry import frames, se3
from hil.log.reader import open_log
from hil.pipeline import topics
from hil.pipeline.diagnosis import Diagnosis
from hil.pipeline.take_off import TakeOff
from hil.scoring.outcome import JobRecord
from tests.field.take_off import flight_from_the_ground, trusted_errors_m
from tests.flights import stepped_flight
from tests.support import hil


def vehicle_at(up_m, climb_m_s=0.0):
    T_world_body = se3.pose(frames.R_world_level(0.3), np.array([0, 0, up_m]))
    return VehicleState(0.0, T_world_body, np.array([0, 0, climb_m_s]), np.zeros(3))


@pytest.mark.long
@pytest.mark.parametrize("name", ["field", "trial"])
def test_the_tag_is_found_on_its_own_side_after_a_wait_on_the_ground(name):
    summary, messages = flight_from_the_ground(name, 5, 18, "channel.ground.height_m=-2")
    assert max(trusted_errors_m(messages)) < 10  # its mirror image is 36 m away
    assert summary["flying_s"] > 8
    events = [message.body for message in topics.EVENT.among(messages)]
    assert {event.kind for event in events if event.no_track_cause} == {"no_track_low"}
    assert not {event.kind for event in events} & {"leakage_changed", "identity_in_doubt", "other_track"}


@pytest.mark.parametrize(
    ("name", "overrides", "up_m", "expected"),
    [
        ("trial", [], 9.9, True),
        ("trial", [], 10.0, False),
        ("trial", ["tracker.guess_position_m=[5,15,-30]"], 0.0, False),
        ("trial", ["tracker.guess_position_m=[5,15,3]"], 10.0, False),
        ("trial", ["array.rotation_rad=[0,1.57,0]"], 1.0, False),
        ("bench", ["array.rotation_rad=[0,0,0]"], 1.0, False),
        ("paper", [], 1.0, False),
    ],
)
def test_only_a_real_array_that_looks_down_from_a_low_vehicle_is_too_low(name, overrides, up_m, expected):
    assert TakeOff(load_config(name, overrides)).too_low(vehicle_at(up_m)) is expected


def test_a_climb_holds_back_a_new_track_but_not_one_that_there_is():
    ignores = TakeOff(load_config("trial")).ignores_echoes
    assert ignores(vehicle_at(15, climb_m_s=1.5), tracked=False)
    assert not ignores(vehicle_at(15, climb_m_s=1.5), tracked=True)
    assert not ignores(vehicle_at(15, climb_m_s=0.3), tracked=False)
    assert ignores(vehicle_at(5), tracked=True)


@pytest.mark.long
def test_a_calibration_leaves_out_what_was_heard_from_too_low_unless_told_the_stretch(tmp_path):
    hil("run", "field", "--fast", "--epochs", 4, "--set=safety.min_height_m=40", "--out", tmp_path)
    with pytest.raises(RunError, match="heard in 0 bursts"):
        fit_log(open_log(tmp_path))
    with pytest.raises(RunError, match=r"heard in [1-4] bursts"):
        fit_log(open_log(tmp_path), between_s=(0, 9))


def test_one_stray_height_does_not_blame_the_tag():
    overrides = ["run.epochs=10", "vehicle.position_m=[0,0,0.5]", "safety.min_height_m=0"]
    messages = stepped_flight("trial", *overrides, "planner.kind=hold", "target.blockages_s=[[0,99]]")[1]
    diagnosis = Diagnosis(load_config("trial", overrides))
    for message in messages:
        if message.topic == topics.ECHO.name and message.valid:
            conditions = replace(message.body.conditions, height_m=8.0 if message.epoch == 6 else None)
            message = replace(message, body=replace(message.body, conditions=conditions))
        diagnosis.observe(message)
    assert diagnosis.cause(list(topics.TRACK.among(messages))[-1].body)[0] == "weak"


def test_the_wait_on_the_ground_does_not_hide_the_cause_in_the_air():
    record = JobRecord(load_config("trial"))
    for kind in ("low", "low", "no_tag"):
        record.observe(topics.event("warning", f"no_track_{kind}", f"No track: {kind}.", 0.0))
        assert record.no_track_cause == kind
