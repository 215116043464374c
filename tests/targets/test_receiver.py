"""Several echoes in one burst."""

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.config import load_config
from hil.pipeline.burst_receiver import receiver_of
from hil.sensing.burst.detection import joint_step
from hil.sensing.echo import Cue
from tests.bench.rig import Rig

STEADY = "position_noise_m=[0,0,0], rotation_noise_rad=[0,0,0]"


def true_sightings(rig, vehicle):
    truth, T = rig.world.truth(vehicle.time_s), vehicle.T_world_body @ rig.config.antennas.T_body_array
    target = truth.T_world_target[:3, 3], truth.target_velocity_world_m_s
    for place_m, velocity_m_s in (
        target,
        *((m.position_world_m, m.velocity_world_m_s) for m in truth.movers),
    ):
        range_m = np.linalg.norm(place_m - T[:3, 3])
        line = (place_m - T[:3, 3]) / range_m
        yield np.array([range_m, *(line @ T[:3, :2]), line @ (velocity_m_s - vehicle.velocity_world_m_s)])


def chi_squares(rig, bursts):
    """For each burst and object: that of the detection which fits it best."""
    for _ in range(bursts):
        samples, vehicle, _ = rig.capture()
        found = rig.receiver.receive(samples, vehicle).detections
        truths = list(true_sightings(rig, vehicle))
        assert len(found) >= len(truths)
        yield [
            min((d.sighting - true) @ d.information @ (d.sighting - true) for d in found) for true in truths
        ]


@pytest.mark.parametrize("speed_m_s", [-1.5, 3.5])
def test_two_echoes_in_one_range_cell_are_both_placed_honestly(speed_m_s):
    rig = Rig(f"channel.movers=[{{position_m=[26,6,1], velocity_m_s=[{speed_m_s},0,0], rcs_m2=1, {STEADY}}}]")
    assert np.mean(list(chi_squares(rig, 6))) < 8  # 4 if consistent


def test_so_they_are_over_the_ground():
    mover = f"channel.movers=[{{position_m=[26,4,0], velocity_m_s=[6,0,0], rcs_m2=5, {STEADY}}}]"
    assert np.mean(list(chi_squares(Rig(mover, "target.rcs_m2=5", name="untagged"), 4))) < 8


def tags(*movers):
    tables = (
        f"{{position_m={place}, velocity_m_s={speed}, tag_offset_hz={hz}, {more}, {STEADY}}}"
        for hz, place, speed, more in movers
    )
    return f"channel.movers=[{', '.join(tables)}]"


@pytest.mark.parametrize("level", ["tag_gain_dbi=12", "tag_gain_dbi=6"], ids=["strong", "weak"])
def test_tags_at_one_place_are_told_apart_by_their_rates(level):
    others = tags((800, [1, 10, 0.3], [0, 3, 0], level), (1200, [0, 9, 0.3], [0, -3, 0], level))
    rig, heard = Rig(others, f"target.{level}", name="crossing"), 0
    for _ in range(3):
        samples, vehicle, _ = rig.capture()
        found = rig.receiver.receive(samples, vehicle).detections
        for tag_hz, true in zip((500, 800, 1200), true_sightings(rig, vehicle), strict=True):
            heard += any(abs(d.tag_hz - tag_hz) < 12 and abs(d.sighting[3] - true[3]) < 0.5 for d in found)
    assert heard >= 8


def test_a_strong_tag_does_not_stop_the_search_at_another_tags_cue():
    rig = Rig(
        tags((800, [0, 14, 0.3], [0, 0, 0], "tag_gain_dbi=3.5")), "target.tag_gain_dbi=12", name="crossing"
    )
    samples, vehicle, _ = rig.capture()
    first, second = (
        Cue(true, 0.5, hz) for true, hz in zip(true_sightings(rig, vehicle), (501, 802), strict=True)
    )
    (faint,) = rig.receiver.receive(samples, vehicle, cue=first, other_cues=[second]).faint
    assert faint.tag_hz == pytest.approx(802, abs=15)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ("[500]", "sidebands of the tag at 500 Hz would collide"),
        ("[550]", "sidebands of the tag at 500 Hz would collide with the tag at 550 Hz"),
        ("[1000]", "harmonic 2, seen at 1000 Hz"),
        ("[380,1140]", "harmonic 3, seen at 1140 Hz, of the tag at 380 Hz"),
        ("[900,1300]", "harmonic 3, seen at 1300 Hz, of the tag at 900 Hz"),  # folded about 4 kHz
        ("[1900]", "receiver.other_tags_hz has 1900 reaches"),
        ("[20]", "too slow"),
    ],
)
def test_rates_that_would_collide_are_refused(rates, words):
    with pytest.raises(InputError, match=words):
        receiver_of(load_config("crossing", [f"receiver.other_tags_hz={rates}"]))


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("untagged", ["receiver.other_tags_hz=[700]"], "target.tag_offset_hz set"),
        ("crossing", ["planner.also_follow_hz=[700]"], "allowed are those of receiver.other_tags_hz"),
        ("crossing", ["planner.also_follow_hz=[800]", "planner.kind=qcqp"], "follows one target"),
        ("paper", ["planner.search=true"], "needs a fence"),
        ("street", ["channel.walls=[{ends_m=[[0,0],[1,1]]}]"], "walls of its scene"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(name, overrides, words):
    with pytest.raises(InputError, match=words):
        load_config(name, overrides)


def test_rounding_in_a_notch_leaves_no_negative_information():
    gram = np.array([[1, 1, 0], [1, 1 - 1e-3, 0], [0, 0, 5]], complex)
    assert np.allclose(joint_step(gram, np.array([1, 0, 0], complex), 1)[2], np.diag([0, 10]))
