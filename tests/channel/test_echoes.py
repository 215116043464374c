"""Point echoes, against a sample-by-sample sum and against closed forms."""

import numpy as np
import pytest
from scipy.constants import Boltzmann, speed_of_light
from scipy.spatial.transform import Rotation

from firmware_bridge.motion import extrapolate
from hil.config.loading import load_config
from hil.pipeline.emulated_world import EmulatedWorld
from hil.sensing.ofdm import SensingFrame
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.paths import Fading
from tests.channel import rig
from tests.channel.rig import PERIOD, RATE_HZ, WAVELENGTH_M, db, line, power, take, tone

HALF = WAVELENGTH_M / 4
SQUARE = np.array([[-HALF, -HALF, 0], [HALF, -HALF, 0], [-HALF, HALF, 0], [HALF, HALF, 0]])


def summed_directly(sent, vehicle, mount_m, start_m, velocity_m_s, time_s, sample):
    """One sample on each Rx element, from the definition: the signal as it was one path ago."""
    T = extrapolate(vehicle, time_s).T_world_body
    elements_m = (SQUARE + mount_m) @ T[:3, :3].T + T[:3, 3]
    point_m = start_m + velocity_m_s * time_s
    legs_m = np.linalg.norm(elements_m - point_m, axis=1)
    delays_s = (legs_m[:, None] + legs_m)[..., None] / speed_of_light
    frequencies_hz = np.fft.fftfreq(sent.shape[1], 1 / RATE_HZ)
    turns = frequencies_hz * (sample / RATE_HZ - delays_s) - rig.CARRIER_HZ * delays_s
    amplitude = np.sqrt(rig.radar_equation(np.linalg.norm(elements_m.mean(axis=0) - point_m)))
    return amplitude * (np.fft.fft(sent, norm="forward") * np.exp(2j * np.pi * turns)).sum(axis=(1, 2))


@pytest.mark.parametrize("front_end", ["ideal", "fmcomms5"])
@pytest.mark.parametrize(
    ("height_m", "speed_m_s", "count", "period"),
    [(150, 6, 200, 200), (30, 6, 76_801, 96), (3, 20, 115_200, 37), (30, 0, 5000, 96), (30, 6, 100, 2999)],
)
def test_samples_equal_the_sum_over_paths(front_end, height_m, speed_m_s, count, period):
    mount_m, start_m = np.array([0.2, 0.3, 0.1]), np.array([height_m / 3, 1.0, 0])
    velocity_m_s = np.array([-0.7, 0.2, 0]) * speed_m_s
    target = {"position_m": tuple(start_m), "velocity_m_s": tuple(velocity_m_s)}
    start = {"position_m": (0, 0, height_m)}
    world = rig.world(front_end, target=target, array={"position_m": tuple(mount_m)}, vehicle=start)
    attitude = rig.NOSE_EAST @ Rotation.from_rotvec([0.2, -0.3, 1]).as_matrix()
    rate = np.array([0.05, -0.1, 0.15]) * speed_m_s
    vehicle = rig.flying((0, 0, height_m), (speed_m_s, 0, 0), 0.3, rate, attitude)
    world.follow(vehicle)
    sent = rig.hiss(world.radio, period)
    samples = world.radio.capture(count, 0.3).samples
    picked = np.linspace(0, count - 1, 60).astype(int)
    expected = np.transpose(
        [summed_directly(sent, vehicle, mount_m, start_m, velocity_m_s, 0.3 + n / RATE_HZ, n) for n in picked]
    )
    assert samples.shape == (4, count)
    assert db(power(samples[:, picked] - expected) / power(expected)) < -80


def test_a_long_capture_has_no_seam():
    radio = rig.world(target={"velocity_m_s": (0, 0, -4)}, hardware={"capture_offset": True}).radio
    frequency_hz = tone(radio, 7) - 2 * 4 / WAVELENGTH_M
    samples = radio.capture(round(0.26 * RATE_HZ), 0).samples[0]
    steps = np.angle(samples[1:] / samples[:-1])
    assert np.abs(steps - 2 * np.pi * frequency_hz / RATE_HZ).max() < 1e-3


def test_a_receding_target_lowers_the_frequency():
    radio = rig.world(target={"velocity_m_s": (0, 0, -4)}).radio
    tone(radio)
    samples = take(radio, 200)[0]
    slope = np.polyfit(np.arange(len(samples)) / RATE_HZ, np.unwrap(np.angle(samples)), 1)[0]
    assert slope / (2 * np.pi) == pytest.approx(-2 * 4 / WAVELENGTH_M, rel=1e-4)


def test_on_both_legs_the_nearer_element_leads():
    radio = rig.world(target={"position_m": (20, -10, 0)}).radio  # ahead, and to the right
    tone(radio, channel=0)
    rear_tx = line(take(radio), 0)
    tone(radio, channel=1)
    front_tx = line(take(radio), 0)
    range_m = np.linalg.norm([20, 10, 30])
    assert np.angle(front_tx / rear_tx) == pytest.approx([np.pi * 20 / range_m] * 2, abs=1e-3)
    assert np.angle(rear_tx[1] / rear_tx[0]) == pytest.approx(np.pi * 10 / range_m, abs=1e-3)


@pytest.mark.parametrize(("height_m", "pattern"), [(0, 0.6 ** (10**0.6 / 2 - 1)), (60, 0.01)])
def test_power_follows_the_radar_equation_and_the_element_pattern(height_m, pattern):
    channel = {"element_gain_dbi": None, "tx_power_dbm": 7, "rx_full_scale_dbm": -3}
    radio = rig.world(channel=channel, target={"position_m": (40, 0, height_m), "rcs_m2": 2}).radio
    tone(radio, 3)
    expected_db = 7 - 10 + db(0.25) + db(rig.radar_equation(50, 2, 10**0.6 * pattern)) + 30 + 3
    assert db(power(take(radio))) == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize("gain_dbi", [0, 3.1, 6, 12])
def test_an_element_radiates_the_power_that_it_is_fed(gain_dbi):
    antennas = Antennas(SQUARE, SQUARE, np.eye(4), gain_dbi, back_lobe_db=-100)
    assert antennas.gain(np.linspace(-1, 1, 20_000)).mean() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("overrides", [[], ["array.tx_shape=[3,1]", "waveform.oversampling=4"]])
def test_the_papers_snr_is_that_of_a_resource_element_and_the_noise_stays(overrides):
    def elements(*more):
        config = load_config("paper", [*overrides, "waveform.symbols=400", *more])
        world, frame = EmulatedWorld(config), SensingFrame(config.waveform)
        symbols = frame.draw_symbols(world.radio.tx_channels, 0, 0)
        world.radio.transmit(frame.modulate(symbols))
        return world, lambda: frame.demodulate(
            world.radio.capture(config.waveform.frame_samples, 0).samples, symbols
        )

    signal = power(elements("channel.snr_db=100")[1]().samples)
    world, echo = elements("channel.snr_db=7", "target.present=false")
    world.follow(rig.flying((0, 0, 10)))
    assert db(signal / power(echo().samples)) == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("rx_gain_db", [10, 70])
def test_noise_is_white_gaussian_and_follows_the_noise_figure(rx_gain_db):
    channel = {"snr_db": None, "noise_figure_db": 2.5, "converter_noise_dbfs_hz": -132}
    radio = rig.world(channel=channel, radio={"front_end": "pluto-2x2", "rx_gain_db": rx_gain_db}).radio
    noise = take(radio, 2000).astype(complex)
    density = Boltzmann * 290e3 * 10 ** ((2.5 + rx_gain_db) / 10) + 10**-13.2
    assert db(power(noise) / (density * RATE_HZ)) == pytest.approx(0, abs=0.03)
    noise /= np.sqrt(power(noise))
    assert np.mean(np.abs(noise) ** 2 > 6) == pytest.approx(np.exp(-6), rel=0.12)
    products = noise[0] * noise[1].conj(), noise[0, 1:] * noise[0, :-1].conj(), noise**2
    assert max(abs(product.mean()) for product in products) < 0.01


def test_reflectors_and_movers_echo_as_a_target_there_would():
    mover = {**rig.STILL, "position_m": (9, 4, 0), "velocity_m_s": (3, 0, 0), "rcs_m2": 2}
    reflector = {"position_m": (-20, 5, 1), "rcs_m2": 7}
    together = rig.world(channel={"movers": [mover], "reflectors": [reflector]}, target={"present": False})
    captures = []
    for world in (together, rig.world(target=mover), rig.world(target=reflector)):
        rig.hiss(world.radio)
        captures.append(take(world.radio, 100, 2.0))
    assert db(power(captures[0] - captures[1] - captures[2]) / power(captures[1])) < -80


@pytest.mark.parametrize(("share", "variance"), [(1, 1), (0.29, 0.5)])
def test_fading_has_swerlings_moments_and_the_set_correlation(share, variance):
    times_s = np.arange(0, 50, 0.5)
    gains = np.array([Fading(share, 0.5, np.random.default_rng(seed)).at(times_s) for seed in range(200)])
    assert power(gains) == pytest.approx(1, abs=0.03)
    assert np.var(np.abs(gains) ** 2) == pytest.approx(variance, rel=0.08)
    assert np.mean(gains[:, 1:] * gains[:, :-1].conj()) == pytest.approx(1 - share + share / np.e, abs=0.03)


def test_a_fading_target_changes_between_captures_and_keeps_its_mean():
    radio = rig.world(target={"rcs_fluctuation": 1, "rcs_correlation_s": 0.1}).radio
    tone(radio)
    powers = np.array([power(take(radio, 1, t)) for t in np.arange(400) / 4]) / (
        0.25 * rig.radar_equation(30)
    )
    assert (powers.mean(), powers.std()) == pytest.approx((1, 1), abs=0.2)


def test_a_blockage_takes_its_loss_twice_and_only_for_its_time():
    radio = rig.world(target={"blockages_s": [(1, 4)], "blockage_loss_db": 12}).radio
    tone(radio)
    levels_db = [db(power(take(radio, 1, t)) / (0.25 * rig.radar_equation(30))) for t in (0.9, 1.1, 3.9, 4.1)]
    assert levels_db == pytest.approx([0, -24, -24, 0], abs=0.01)


@pytest.mark.parametrize(
    ("keying", "sideband", "rest"), [("phase", 2 / np.pi, 0), ("on-off", 1 / np.pi, 0.5)]
)
def test_a_tag_gives_odd_sidebands_about_the_doppler_at_its_own_clock(keying, sideband, rest):
    tag = {"tag_offset_hz": 500, "tag_keying": keying, "tag_rcs_m2": 2, "tag_clock_error_ppm": 40_000}
    radio = rig.world(target={**tag, "tag_loss_db": 3, "velocity_m_s": (0, 0, -1)}).radio
    tone(radio)
    samples = take(radio, 1000)[0] / np.sqrt(0.25 * rig.radar_equation(30.025))
    found = [abs(line(samples, -2 / WAVELENGTH_M + order * 520)) for order in (-3, -1, 0, 1, 2)]
    tag_over_body = 2 * 10 ** (-3 / 20)
    expected = tag_over_body * np.array([sideband / 3, sideband, rest, sideband, 0]) + [0, 0, 1, 0, 0]
    assert found == pytest.approx(expected, abs=0.005)


def test_a_tag_keeps_its_phase_from_one_capture_to_the_next():
    radio = rig.world(target={"tag_offset_hz": 333}).radio
    tone(radio)
    whole, second_half = take(radio, 400), take(radio, 200, 200 * PERIOD / RATE_HZ)
    assert db(power(whole[:, 200 * PERIOD :] - second_half) / power(whole)) < -80


def test_a_target_at_the_antenna_gives_finite_samples():
    radio = rig.world(target={"position_m": (0, 0, 30)}).radio
    tone(radio)
    assert 0 < power(take(radio)) < 1
