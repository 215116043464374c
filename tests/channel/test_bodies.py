"""The vehicle and the person of 3GPP TR 38.901, and what a run says without the ray tracer."""

import sys

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.config import load_config
from hil.pipeline.emulated_world import EmulatedWorld
from sim_fallback.channel.bodies import BODIES
from sim_fallback.channel.paths import LogNormalFading
from sim_fallback.channel.sionna_scene import choose_llvm
from tests.channel import rig
from tests.support import hil


def test_the_fading_has_the_standards_deviation_and_unit_mean_power():
    rng = np.random.default_rng(0)
    powers = np.abs([LogNormalFading(3.41, 0.5, rng).at(np.arange(300.0)) for _ in range(20)]) ** 2
    assert (powers.mean(), rig.db(powers).std()) == (pytest.approx(1, abs=0.05), pytest.approx(3.41, abs=0.1))


@pytest.mark.parametrize(
    ("model", "height_m", "dbsm"),
    [("person", 0.625, -1.37), ("vehicle", 0.8, 21.26)],  # the latter from above
)
def test_the_mean_echo_is_the_standards(model, height_m, dbsm):
    radio = rig.world(target={"model": model}).radio
    rig.tone(radio)
    power = np.mean([rig.power(rig.take(radio, 1, time_s)) for time_s in range(400)]) / 0.25
    assert rig.db(power / rig.radar_equation(30 - height_m, 1.0)) == pytest.approx(dbsm, abs=0.7)


def test_a_cars_nearest_side_reflects_most():
    points = BODIES["vehicle"].points
    for to_sensor in ([30, 0, 8], [-30, 0, 8], [0, 30, 8], [0, -30, 8], [0, 0, 30]):
        strongest = max(points, key=lambda point: point.rcs_m2(np.array(to_sensor, float)))
        assert strongest is max(points, key=lambda point: np.dot(point.place_m, to_sensor))


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(InputError, match=r"needs Sionna RT.*pip install '\.\[rays\]'"):
        EmulatedWorld(load_config("street"))


def test_street_is_refused_live(tmp_path):
    done = hil("run", "street", "--out", tmp_path / "run")
    assert (done.returncode, "add --fast" in done.stderr) == (2, True)


def test_an_llvm_that_would_abort_is_refused(monkeypatch, tmp_path):
    environment = {}
    monkeypatch.setattr("os.environ", environment)
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/libLLVM-15.so.1").touch()
    with pytest.raises(InputError, match=r"aborts on LLVM 15.*libllvm19"):
        choose_llvm(tmp_path)
    (tmp_path / "lib/libLLVM.so.19.1").touch()
    choose_llvm(tmp_path)
    assert environment["DRJIT_LIBLLVM_PATH"].endswith("19.1")
