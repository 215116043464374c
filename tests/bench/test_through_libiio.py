"""Short forms of `python -m benchmarks bench`."""

import subprocess
import time

import numpy as np
import pytest

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.pipeline.burst_receiver import calibrated_receiver, receiver_of
from hil.pipeline.captures import good_captures, sounding_radio
from hil.runtime.radio_server import RadioServer
from hil.tracking.tracker import Tracker
from tests.bench.rig import STEADY, rms
from tests.bench.served import calibrate_at_prompts, options
from tests.support import HIL, hil

pytestmark = [pytest.mark.libiio, pytest.mark.long]
# The served world runs on the wall clock. A tag at rest looks the same however slow the machine is.
SCENE = [*STEADY, "target.position_m=[25,-4,1]", "target.velocity_m_s=[0,0,0]", "target.tag_offset_hz=500"]


def client_settings(server, *settings):
    return [*settings, f"radio.uri={server.uri}", "radio.link_timeout_s=30"]


def track_errors_m(config, receiver, captures):
    """Over the second half of `captures`."""
    tracker, track, errors_m = Tracker(config.tracker, config.antennas), None, []
    for epoch, samples in enumerate(captures):
        stand = VehicleState(epoch * config.run.epoch_s, config.T_world_start, np.zeros(3), np.zeros(3))
        track = tracker.step(track, stand, receiver.receive(samples).echoes)
        error_m = np.linalg.norm(track.position_world_m - config.target.position_m)
        errors_m.append(error_m if track.confirmed else np.inf)
    return errors_m[len(errors_m) // 2 :]


@pytest.mark.parametrize("front_end", ["pluto-2x2", "fmcomms5"])
def test_a_person_calibrates_and_the_track_is_then_right(front_end, tmp_path):
    scene = [*SCENE, f"radio.front_end={front_end}"]
    path = tmp_path / "calibration.json"
    with RadioServer(load_config("bench", scene)) as server:
        settings = client_settings(server, *scene)
        calibrate_at_prompts(server, load_config("bench", scene), settings, path, bursts=3)
        assert server.board.left_on == []
        config = load_config("bench", [*settings, f"receiver.calibration_file={path}"])
        with sounding_radio(config, transmit=True) as radio:
            bursts = list(good_captures(radio, config, 8))
    receiver, warning = calibrated_receiver(config)
    assert warning is None
    assert rms(track_errors_m(config, receiver, bursts)) <= 1
    assert rms(track_errors_m(config, receiver_of(config), bursts)) > 2


def test_a_stock_pluto_gives_range_and_doppler_and_a_warning(tmp_path):
    scene = [*STEADY, "radio.front_end=pluto-1x1"]
    with RadioServer(load_config("bench", scene)) as server:
        done = hil(
            "range", "--transmit", "--bursts", 2, *options(client_settings(server, *scene)), cwd=tmp_path
        )
        assert server.board.left_on == []
        walked_m = 2 * (time.monotonic() - server.board.started_s)
    assert "not calibrated" in done.stderr
    _, range_m, rate_m_s, *_ = done.stdout.splitlines()[1].split()
    assert 21 < float(range_m) < 23 + walked_m
    assert float(rate_m_s) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("way_out", ["terminated", "no input"])
def test_leaving_at_a_prompt_turns_the_transmitter_off(way_out, tmp_path):
    with RadioServer(load_config("bench")) as server:
        command = [*HIL, "calibrate", "--transmit", *options(client_settings(server))]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
            assert "press Enter" in process.stdout.readline()
            assert server.board.left_on
            if way_out == "terminated":
                process.terminate()
                process.wait(timeout=60)
            _, complaint = process.communicate(timeout=60)
        assert server.board.left_on == []
    assert process.returncode != 0
    assert way_out == "terminated" or "--wait or --step" in complaint
    assert not list(tmp_path.iterdir())
