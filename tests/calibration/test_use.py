"""A flight's calibration in its file, in the receiver and in the tracker."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError
from hil.config import load_config
from hil.pipeline.burst_receiver import calibration_of, receiver_of
from hil.pipeline.calibration.file import load_calibration, save_calibration
from hil.pipeline.tracker import TrackerStage
from hil.sensing.burst.detection import Detection, PointFitter, compact_echo
from hil.sensing.burst.free_channels import with_free_channels
from hil.sensing.echo import Point
from hil.sensing.in_flight.bursts import tag_bursts
from hil.sensing.point import echo_of
from hil.tracking.sighting import sight, viewpoint_of
from tests.bench.rig import calibration_for
from tests.calibration.flight import ANTENNAS, TAG_M, TRIAL, Flight, amplitudes, fitted
from tests.support import numeric_jacobian


@pytest.fixture(scope="module")
def calibration():
    return replace(calibration_for("trial", "pluto-2x2"), flight=fitted().flight)


@pytest.fixture
def file(calibration, tmp_path):
    save_calibration(calibration, tmp_path / "flown.json")
    return tmp_path / "flown.json"


def using(file, *overrides):
    return load_config("trial", [f"receiver.calibration_file={file}", *overrides])


def test_the_file_holds_all_and_only_a_flight_needs_version_2(calibration, file):
    for name, value in vars(load_calibration(file).flight).items():
        assert_allclose(value, getattr(calibration.flight, name), atol=1e-12)
    assert json.loads(file.read_text())["format_version"] == 2
    save_calibration(replace(calibration, flight=None), file)
    assert (json.loads(file.read_text())["format_version"], load_calibration(file).flight) == (1, None)


@pytest.mark.parametrize(
    "damage",
    [
        lambda flight: flight["ports"].pop(),
        lambda flight: flight["ports"][0]["phase_rad"][3].pop(),
        lambda flight: flight.update(heading_rad=float("nan")),
        lambda flight: flight.update(heading_deviation_rad=-1),
        lambda flight: flight.pop("u_deviation"),
    ],
)
def test_a_damaged_flight_is_refused(file, damage):
    content = json.loads(file.read_text())
    damage(content["flight"])
    file.write_text(json.dumps(content))
    with pytest.raises(InputError, match="is damaged: flight"):
        load_calibration(file)


@pytest.mark.parametrize("change", ["array.spacing_m=0.07", "array.rotation_rad=[0,0.2,0]"])
def test_it_holds_for_one_array_on_one_mount(file, change):
    with pytest.raises(InputError, match="it was flown with"):
        calibration_of(using(file, change))


def test_a_stand_takes_the_response_but_not_the_compass(file):
    flight = calibration_of(using(file, "vehicle.fixed=true", "array.rotation_rad=[0,1.5,0]")).flight
    assert (flight.heading_rad, flight.pose_delay_s, flight.response.any()) == (0, 0, True)
    assert (flight.heading_deviation_rad, flight.direction_deviations.min() > 0.025) == (0.08, True)


def test_the_receivers_echoes_have_the_response_and_its_slopes(calibration):
    gate, place = receiver_of(TRIAL, calibration).gate, np.array([gate_range_m := 30.0, 0.313, -0.427])
    columns = gate.point(gate_range_m, place[1:])
    slopes = numeric_jacobian(lambda d: gate.point((place + d)[0], (place + d)[1:])[:, 0], 3, step=1e-3)
    assert_allclose(columns[:, 1:], slopes, atol=2e-3)
    assert_allclose(gate.points(place[:1], place[None, 1:])[0], columns[:, 0], atol=0.02)
    assert np.abs(columns - receiver_of(TRIAL).gate.point(gate_range_m, place[1:]))[:, 0].max() > 0.05


def test_the_receiver_finds_the_true_direction_only_with_the_flight(calibration):
    errors = []
    for receiver in (receiver_of(TRIAL, calibration), receiver_of(TRIAL)):
        gate, found = receiver.gate, []
        directions = 0.5 * np.c_[np.cos(np.arange(6)), np.sin(np.arange(6))]
        for measured in amplitudes(np.c_[directions, [np.sqrt(0.75)] * 6]) / fitted().gains:
            snapshot = (100 * measured[..., None] * gate.profiles(np.array([25.0]))).ravel()
            found.append(PointFitter(gate).fit(snapshot, np.eye(len(snapshot)), 25, 0, 1).sighting[1:3])
        errors.append(np.sqrt(np.mean((found - directions) ** 2)))
    assert errors[0] < 0.015 < 0.03 < errors[1]


def test_an_uncalibrated_line_keeps_each_channels_phase_and_delay():
    gate, offsets_m = receiver_of(TRIAL).gate, np.array([[0.4, -0.2], [0.1, -0.3]])
    measured = 100 * np.exp(1j * np.array([[0, 2], [3, -2.5]]))  # no direction has these phases
    snapshot = np.array(
        [measured[t, r] * gate.profiles(25 + offsets_m[t, r, None])[t, 0] for t, r in np.ndindex(2, 2)]
    )
    seen = snapshot.ravel(), np.eye(snapshot.size), 25.2
    found = with_free_channels(PointFitter(gate).fit(*seen, 0, 1), *seen, gate)
    bursts = tag_bursts([(Flight().state(t), compact_echo(found, gate, 0.028)) for t in (0, 1)], ANTENNAS)
    assert (bursts.ranges_m[0], bursts.snr[0]) == pytest.approx((25, 4e4), rel=2e-3)
    assert_allclose(bursts.offsets_m[0], offsets_m, atol=0.02)
    assert_allclose(bursts.amplitudes[0], measured, rtol=0.02)


def test_a_detection_is_trusted_less_beyond_the_directions_covered(calibration):
    receiver = receiver_of(TRIAL, calibration)
    inside, outside = (
        receiver._in_range([Detection(np.array([25, u, u, 0]), 1e8 * np.eye(4), 1e6, np.ones((2, 2)))])[0]
        for u in (0.3, 0.68)
    )
    assert inside.information[1, 1] > 4 * outside.information[1, 1]
    assert outside.information[0, 0] == pytest.approx(1e8)


def hovering_track(config, time_s):
    """With true echoes, and the pose as it is reported, at the place that the flight has at `time_s`."""
    tracker, track, flight = TrackerStage(config), None, Flight()
    true, reported = (
        replace(state, velocity_world_m_s=np.zeros(3), rate_body_rad_s=np.zeros(3))
        for state in (flight.state(time_s - 0.06), flight.reported(time_s))
    )
    T = np.linalg.inv(true.T_world_body) @ np.c_[np.eye(4, 3), [*TAG_M, 1]]
    sighting = sight(T, np.zeros(3), viewpoint_of(true, ANTENNAS.T_body_array))[0]
    echo = echo_of(Point(sighting, np.diag([100, 1e5, 1e5, 100]), 1e4), ANTENNAS, 7.68e6, 0.028)
    for epoch in range(1, 12):
        track = tracker.step(track, replace(reported, time_s=epoch / 4), [echo])
    return track


def test_the_tracker_takes_out_the_compass_and_replaces_its_tolerances(file):
    guess = "tracker.guess_position_m=[3,-4,0]"
    flown, plain = (
        hovering_track(config, 0.0) for config in (using(file, guess), load_config("trial", [guess]))
    )
    assert (
        np.linalg.norm(flown.position_world_m - TAG_M)
        < 0.4
        < 1.2
        < np.linalg.norm(plain.position_world_m - TAG_M)
    )
    assert flown.position_bound_m < 0.5 * plain.position_bound_m
