"""Sionna RT as a second opinion on our channel. `make test-rays` installs it."""

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.config import load_config
from hil.pipeline.emulated_world import EmulatedWorld
from sim_fallback.channel.bodies import BODIES
from sim_fallback.channel.sionna_scene import SionnaScene
from tests.flights import stepped_flight
from tests.rays.open_ground import OWN_SOIL, both_responses, differences, traced_soil

pytestmark = pytest.mark.rays


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    return traced_soil(tmp_path_factory.mktemp("scene"))


def test_a_target_and_its_bounce_agree(traced):
    assert (np.abs(list(differences(traced).values())) < [0.5, 10, 0.1]).all()


def test_every_element_gets_the_same_echo(traced):
    own, other = both_responses(traced, [(0, 0, 0), (0.06, 0, 0)], [(0, 0, 0), (0, 0.06, 0)])
    assert abs(np.vdot(own, other)) / np.linalg.norm(own) / np.linalg.norm(other) > 0.999


def test_the_closed_loop_agrees(traced):
    def rmse_m(*more):  # over several runs, since one scatters by a quarter
        places = "target.position_m=[0,10,1]", "tracker.guess_position_m=[5,15,1]"
        runs = (
            stepped_flight("field", "run.epochs=40", f"run.seed={n}", *places, *OWN_SOIL, *more)
            for n in range(5)
        )
        return np.sqrt(np.mean([summary["world_rmse_m"] ** 2 for summary, _ in runs]))

    assert rmse_m(*traced) == pytest.approx(rmse_m(), rel=0.2)


def test_our_vehicle_is_the_one_that_sionna_has(traced):
    SionnaScene(load_config("field", traced).channel.rays)  # this picks an LLVM that works
    from sionna.rt.rcs import TR38901RCS
    from sionna.rt.rcs.tr38901.parameters import get_target_parameters

    lobes = {lobe.name: lobe for lobe in get_target_parameters("vehicle-multi-sp", 2).lobes}
    directions = np.random.default_rng(0).standard_normal((200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for name, point in zip(("front", "left", "back", "right", "roof"), BODIES["vehicle"].points, strict=True):
        theirs = TR38901RCS([lobes[name]])(-directions.T, directions.T)
        assert [point.rcs_m2(direction) for direction in directions] == pytest.approx(
            np.array(theirs), rel=1e-3
        )


def test_a_building_hides_the_target():
    scene = SionnaScene(load_config("street", ["channel.rays.bounces=1"]).channel.rays)
    scene.place_sensor(np.array([75.0, 0, 20]), np.zeros(3), 2.478e9)
    assert len(scene.by_way_of(np.array([85.0, 2, 1]), np.zeros(3)).delays_s) > 3  # by the house fronts too
    assert not len(scene.by_way_of(np.array([75.0, 45, 1]), np.zeros(3)).delays_s)


def test_street_flies():
    summary, _ = stepped_flight("street", "run.epochs=24")
    assert (summary["end_reason"], summary["tracked_fraction"], summary["limit_violations"]) == (
        "completed",
        1,
        0,
    )


def test_a_scene_that_cannot_be_loaded_is_named(tmp_path):
    (tmp_path / "bad.xml").write_text("<scene")
    for override, words in (
        ("scene=nowhere", "allowed are .*munich"),
        (f"scene_file={tmp_path / 'bad.xml'}", "cannot load .*bad.xml"),
        (f"scene_file={tmp_path / 'none.xml'}", "cannot load .*none.xml"),
    ):
        with pytest.raises(InputError, match=words):
            EmulatedWorld(load_config("street", [f"channel.rays.{override}"]))
