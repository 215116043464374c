from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.pipeline.calibration.file import save_calibration
from hil.pipeline.codec import encode
from hil.pipeline.messages import Burst
from hil.pipeline.topics import BURST, ECHO, EVENT, VEHICLE
from hil.runtime.nodes.receiver import BurstProcessor, ReceiverNode
from tests.bench.rig import Rig, calibration_for


def frame(time_s, faults=()):
    return BURST.message(Burst(np.ones((4, 800), complex), faults, "unit"), time_s, epoch=3)


def state(time_s):
    pose = np.eye(4)
    pose[0, 3] = 2 * time_s
    return VEHICLE.message(VehicleState(time_s, pose, np.array([2.0, 0, 0]), np.zeros(3)), time_s)


def burst_of(rig, time_s=1.0):
    return BURST.message(Burst(rig.capture()[0], (), rig.world.radio.serial), time_s, epoch=0)


def warnings(messages):
    return [message.body.kind for message in EVENT.among(messages)]


@pytest.fixture
def calibrated(tmp_path):
    save_calibration(calibration_for("bench", "pluto-2x2"), tmp_path / "c.json")
    return load_config("bench", [f"receiver.calibration_file={tmp_path / 'c.json'}"])


def test_a_burst_waits_for_the_state_after_it():
    node = ReceiverNode(load_config("paper"))
    assert node.step(1.0, [state(0.99), frame(1.0)]) == []
    assert not node.settled()
    (echo,) = node.step(1.01, [state(1.01)])
    assert (echo.valid, echo.epoch, echo.body.vehicle.time_s) == (True, 3, 1.0)
    assert echo.body.vehicle.T_world_body[0, 3] == pytest.approx(2.0)


@pytest.mark.parametrize(("last_s", "east_m"), [(0.98, 2.0), (0.5, None)])
def test_it_waits_only_so_long(last_s, east_m):
    node = ReceiverNode(load_config("paper"))
    node.step(1.0, [state(last_s), frame(1.0)])
    assert node.due_s() == pytest.approx(1.025)
    vehicle = node.step(node.due_s(), [])[0].body.vehicle
    assert (vehicle and pytest.approx(vehicle.T_world_body[0, 3])) == east_m


def test_a_faulty_burst_gives_an_invalid_observation_at_the_stands_pose():
    (echo,) = ReceiverNode(load_config("paper", ["vehicle.fixed=true"])).step(1.0, [frame(1.0, ("clipped",))])
    assert not echo.valid
    assert echo.body.echoes == ()
    np.testing.assert_array_equal(echo.body.vehicle.T_world_body[:3, 3], [200, 0, 150])
    assert not echo.body.vehicle.velocity_world_m_s.any()


def test_an_echo_depends_on_no_earlier_burst(calibrated):
    rig, seasoned = Rig(), BurstProcessor(calibrated)
    assert warnings(seasoned.process(burst_of(rig), None)) == []
    burst = burst_of(rig)
    first, again = (ECHO.among(r.process(burst, None))[0] for r in (seasoned, BurstProcessor(calibrated)))
    assert first.body.echoes
    assert encode(first) == encode(again)


def test_no_calibration_warns_once():
    rig = Rig("receiver.calibrate_emulator=false")
    reception = BurstProcessor(rig.config)
    assert [warnings(reception.process(burst_of(rig), None)) for _ in range(2)] == [["uncalibrated"], []]


def test_another_unit_is_refused_and_changed_leakage_warns(calibrated):
    burst = burst_of(Rig("channel.seed=1"))
    with pytest.raises(InputError, match=f"serial was .* and is now {burst.body.serial}"):
        BurstProcessor(calibrated).process(burst, None)
    rewired = replace(burst, body=replace(burst.body, serial=Rig().world.radio.serial))
    assert warnings(BurstProcessor(calibrated).process(rewired, None)) == ["leakage_changed"]


def test_a_burst_without_our_signal_is_invalid_and_explained(calibrated):
    rig = Rig()
    rig.world.radio.silence()
    reception = BurstProcessor(calibrated)
    out = [reception.process(burst_of(rig, time_s), None) for time_s in (1.0, 2.0, 7.0)]
    assert not any(messages[0].valid for messages in out)
    assert [warnings(messages) for messages in out] == [["unusable_burst"], [], ["unusable_burst"]]
