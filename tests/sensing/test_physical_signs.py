"""Follows a physical fact through the emulator, the receiver and the tracker, which share no signal code."""

import numpy as np
import pytest
from scipy.constants import speed_of_light

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.pipeline.emulated_world import EmulatedWorld
from hil.sensing.ofdm import SensingFrame
from hil.tracking.tracker import Tracker

# The vehicle hovers 100 m up and faces north, so east is on its right. The tracker guesses straight below.
SCENE = [
    *("vehicle.position_m=[0, 0, 100]", f"vehicle.heading_rad={np.pi / 2}", "vehicle.velocity_m_s=[0, 0, 0]"),
    *("array.position_m=[0, 0, 0]", "channel.snr_db=30", "waveform.symbols=100"),
    *("target.position_noise_m=[0, 0, 0]", "target.rotation_noise_rad=[0, 0, 0]"),
    *(
        "tracker.guess_position_m=[0, 0, 0]",
        "tracker.prior_position_m=[30, 30, 30]",
        "tracker.confirm_epochs=1",
    ),
    *("tracker.motion=unknown", "tracker.guess_velocity_m_s=[0, 0, 0]"),
]


def seen(position, velocity=(0, 0, 0), overrides=()):
    target = [f"target.position_m={list(position)}", f"target.velocity_m_s={list(velocity)}"]
    config = load_config("paper", [*SCENE, *target, *overrides])
    world, frame = EmulatedWorld(config), SensingFrame(config.waveform)
    symbols = frame.draw_symbols(4, seed=0, epoch=0)
    world.radio.transmit(frame.modulate(symbols))
    echo = frame.demodulate(world.radio.capture(config.waveform.frame_samples, 0.0).samples, symbols)
    vehicle = VehicleState(0.0, world.truth(0.0).T_world_body, np.zeros(3), np.zeros(3))
    track = Tracker(config.tracker, config.antennas).step(None, vehicle, [echo])
    assert track.status == "tracking"
    return track


def test_a_target_to_the_right_has_an_azimuth_of_a_quarter_turn():
    track = seen((40, 0, 0))
    assert track.parameters[1:3] == pytest.approx([np.pi / 2, np.arctan(0.4)], abs=2e-3)
    assert track.position_world_m == pytest.approx([40, 0, 0], abs=0.1)


def test_a_target_ahead_has_an_azimuth_of_zero():
    track = seen((0, 40, 0))
    assert track.parameters[1:3] == pytest.approx([0, np.arctan(0.4)], abs=2e-3)
    assert track.position_world_m == pytest.approx([0, 40, 0], abs=0.1)


@pytest.mark.parametrize("range_m", [70.3, 141.7])
def test_a_target_further_away_has_a_longer_delay(range_m):
    assert seen((0, 0, 100 - range_m)).parameters[0] == pytest.approx(2 * range_m / speed_of_light, abs=2e-10)


@pytest.mark.parametrize("east_m_s", [5, -5])
def test_a_receding_target_lowers_the_frequency(east_m_s):
    track = seen((75, 0, 0), (east_m_s, 0, 0))
    assert track.parameters[3] == pytest.approx(-2 * 0.6 * east_m_s * 2.4e9 / speed_of_light, rel=0.02)


def test_the_mount_is_modelled():
    mount = ["array.position_m=[1.5, -2, 0.5]", "array.rotation_rad=[0.2, 0.5, 1.0]"]
    assert seen((20, 30, 0), overrides=mount).position_world_m == pytest.approx([20, 30, 0], abs=0.1)
