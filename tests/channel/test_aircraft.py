"""The flaws of a real aircraft and a real site, each against a closed form."""

import numpy as np
import pytest
from scipy import special

from sim_fallback.channel import airframe
from sim_fallback.channel.elements import ElementErrors
from sim_fallback.channel.ground import Ground
from sim_fallback.channel.settings import AntennaSettings, GroundSettings
from tests.channel import rig
from tests.channel.rig import PERIOD, RATE_HZ, WAVELENGTH_M, db, line, power, radar_equation, take, tone

K = 2 * np.pi / WAVELENGTH_M
NO_TARGET = {"present": False}


def echo(front_end="pluto-1x1", channel_number=0, time_s=0.0, **options):
    """What each Rx hears of a carrier from one Tx, over what was sent."""
    radio = rig.world(front_end, **options).radio
    tone(radio, channel=channel_number)
    return line(take(radio, time_s=time_s), 0) / 0.5


def fresnel(cosine, permittivity=15):
    inside = np.sqrt(permittivity - 1 + cosine**2)
    return (cosine - inside) / (cosine + inside)


def one_way(distance_m):
    return WAVELENGTH_M / (4 * np.pi * distance_m) * np.exp(-1j * K * distance_m)


def test_propellers_have_the_power_of_the_radar_equation_in_the_back_lobe():
    powers = []
    for seed in range(40):
        channel = {"airframe": {"rotor_rcs_dbsm": -30}, "element_gain_dbi": 6, "seed": seed}
        radio = rig.world("pluto-1x1", channel=channel, target=NO_TARGET, seed=seed).radio
        tone(radio)
        powers.append(power(take(radio, periods=400)) / 0.25)
    # The mean of range⁻⁴ over a blade's circle, around a hub that is 0.25 m out and 0.2 m up.
    radii_m = np.linspace(0, 0.127, 200)
    square_m2 = 0.25**2 + 0.2**2 + radii_m**2
    mean = np.mean(square_m2 / (square_m2**2 - (0.5 * radii_m) ** 2) ** 1.5)
    assert db(np.mean(powers) / (4 * mean * radar_equation(1, 1e-3, 10**0.6 / 100))) == pytest.approx(
        0, abs=0.7
    )


def test_the_propellers_samples_equal_the_sum_over_their_points():
    world = rig.world(channel={"airframe": {"rotor_rcs_dbsm": -30}}, target=NO_TARGET)
    frequency_hz, count = tone(world.radio, cycles=30, channel=1), 100 * PERIOD
    samples, frame = take(world.radio, 100, time_s=3.0), world._scene.airframe
    antennas, at = world._scene.antennas, np.arange(0, count, 97)
    rates_hz, turns = frame.motors(3.0 + count / RATE_HZ / 2)
    expected = np.zeros((2, len(at)), complex)
    for motor in range(4):
        points_m = frame.blade_points_m(turns[motor] + rates_hz[motor] * (at - count / 2) / RATE_HZ)[motor]
        out_m = np.linalg.norm(points_m - antennas.tx_positions_m[1], axis=-1)
        for rx, element_m in enumerate(antennas.rx_positions_m):
            back_m = np.linalg.norm(points_m - element_m, axis=-1)
            paths = (
                one_way(out_m) * one_way(back_m) * np.exp(-1j * K * (out_m + back_m) * frequency_hz / 2.4e9)
            )
            expected[rx] += (paths * frame.blade_amplitudes_m[motor]).sum(axis=(1, 2))
    expected *= 0.5 * np.sqrt(4 * np.pi) / WAVELENGTH_M * np.exp(2j * np.pi * frequency_hz * at / RATE_HZ)
    assert db(power(samples[:, at] - expected) / power(expected)) < -30


def test_the_motors_differ_and_wander_and_their_angles_follow_their_rates():
    frames = [rig.world(channel={"seed": seed})._scene.airframe for seed in range(60)]
    times_s = np.arange(0, 20, 0.1)
    rates_hz = np.array([[frame.motors(time_s)[0] for time_s in times_s] for frame in frames])
    assert rates_hz.mean() == pytest.approx(100, abs=1)
    assert rates_hz.mean(axis=1).std() == pytest.approx(4, rel=0.15)
    assert rates_hz.std(axis=1).mean() == pytest.approx(3, rel=0.05)
    (_, before), (rate_hz, _), (_, after) = (frames[0].motors(7 + step_s) for step_s in (-0.01, 0, 0.01))
    assert (after - before) / 0.02 == pytest.approx(rate_hz, abs=0.01)


def test_vibration_turns_the_leakages_phase_by_the_set_level_on_each_pair_alone():
    world = rig.leaky(channel={"airframe": {"vibration_dbc": -50}})
    tone(world.radio)
    samples = np.hstack([take(world.radio, 500, time_s)[:, ::8] for time_s in range(30)])
    swings = samples / samples.mean(axis=1, keepdims=True) - 1
    assert db(np.mean(swings.imag**2, axis=1)) == pytest.approx(-50, abs=0.7)
    assert db(power(swings.real)) < -80
    assert abs(np.corrcoef(swings.imag)[0, 1]) < 0.7
    sizes = np.abs(world._scene.airframe._sidebands[0, : airframe.VIBRATION_HARMONICS, 0, 0])
    assert sizes[0] / sizes == pytest.approx(np.arange(1, 7), rel=1e-5)


def test_coupling_mixes_each_element_with_its_neighbour():
    place = {"position_m": (9, -12, 0)}
    coupled = {"antennas": {"coupling_db": -15}}
    tx, rx = rig.world(channel=coupled)._scene.antennas.errors
    ideal, real = (
        np.stack([echo("pluto-2x2", n, target=place, channel=channel) for n in range(2)], axis=1)
        for channel in ({}, coupled)
    )
    assert np.abs([tx.coupling[0, 1], rx.coupling[1, 0]]) == pytest.approx(10 ** (-15 / 20))
    assert real == pytest.approx(rx.coupling @ ideal @ tx.coupling.T, rel=2e-3)


def test_coupling_falls_with_distance():
    square_m = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]) * WAVELENGTH_M / 2
    errors = ElementErrors(square_m, AntennaSettings(coupling_db=-20), WAVELENGTH_M, np.random.default_rng(0))
    assert np.abs(errors.coupling[0]) == pytest.approx([1, 0.1, 0.1, 0.1 / np.sqrt(2)])


def test_ripple_has_the_set_size_and_the_correlation_of_its_waves():
    settings = AntennaSettings(phase_ripple_rad=0.1)
    errors = ElementErrors(np.zeros((3000, 3)), settings, WAVELENGTH_M, np.random.default_rng(0))
    factors = errors.factors(np.array([[0.1, 0.2, 0.97], [0.4, 0.2, 0.89]]))
    assert np.abs(factors) == pytest.approx(1)
    assert np.angle(factors).std() == pytest.approx(0.1, rel=0.04)
    expected = special.j0(0.3 * np.linspace(2, 8, 100)).mean()
    assert np.corrcoef(np.angle(factors))[0, 1] == pytest.approx(expected, abs=0.04)


def test_ripple_reaches_the_target_and_the_clutter():
    rippled = {"antennas": {"phase_ripple_rad": 0.3}}
    tx, rx = rig.world(channel=rippled)._scene.antennas.factors(np.array([[0.6, 0, 0.8]]))
    place = {"position_m": (22.5, 0, 0)}
    ratio = echo("pluto-2x2", target=place, channel=rippled) / echo("pluto-2x2", target=place)
    assert ratio == pytest.approx(tx[0, 0] * rx[0], rel=1e-3)
    patch = {"ground": {"sigma0_db": -20, "radius_m": 8, "nadir_reflection_db": -300}}
    far = {"vehicle": {"position_m": (0, 0, 30), "heading_rad": 0}, "target": NO_TARGET}
    assert echo("pluto-2x2", channel=patch | rippled, **far) != pytest.approx(
        echo("pluto-2x2", channel=patch, **far), rel=0.02
    )


def test_a_rolled_mount_turns_the_direction():
    rx = echo("pluto-2x2", channel={"antennas": {"mount_error_rad": (0.05, 0, 0)}})
    # Rolled to the right, the array looks to the left, so what is below it lies towards its y.
    assert np.angle(rx[1] / rx[0]) == pytest.approx(np.pi * np.sin(0.05), rel=1e-3)


def test_channels_drift_by_the_set_angle_and_slowly():
    def turns_rad(seed, time_s):
        drifting, steady = (
            echo(channel={"seed": seed}, hardware={"phase_drift_rad": rad}, time_s=time_s) for rad in (0.1, 0)
        )
        return np.angle(drifting / steady)[0]

    now, soon = np.array([[turns_rad(seed, time_s) for seed in range(60)] for time_s in (0, 5)])
    assert np.sqrt(np.mean(now**2)) == pytest.approx(0.1 * np.sqrt(2), rel=0.2)  # a Tx and an Rx
    assert 0 < np.abs(soon - now).max() < 0.03


@pytest.mark.parametrize(("gain_dbi", "east_m"), [(6, 0), (6, 30), (13, 10)])
def test_a_tag_with_a_gain_has_the_cross_section_of_that_antenna(gain_dbi, east_m):
    tag = {"tag_offset_hz": 2000, "tag_clock_error_ppm": 0, "tag_loss_db": 0, "tag_gain_dbi": gain_dbi}
    radio = rig.world("pluto-1x1", target={"position_m": (east_m, 0, 0), **tag}).radio
    tone(radio)
    samples, range_m, peak = take(radio, 100), np.hypot(east_m, 30), 10 ** (gain_dbi / 10)
    rcs_m2 = (peak * (30 / range_m) ** (peak / 2 - 1)) ** 2 * WAVELENGTH_M**2 / (4 * np.pi)
    assert power(line(samples, 2000)) / 0.25 == pytest.approx(
        radar_equation(range_m, rcs_m2) * 4 / np.pi**2, rel=0.01
    )
    assert power(line(samples, 0)) / 0.25 == pytest.approx(radar_equation(range_m), rel=0.01)  # the body


def two_rays(direct_m, bounced_m, reflection, rcs_m2=0.5):
    return (
        (one_way(direct_m) + reflection * one_way(bounced_m)) ** 2
        * np.sqrt(4 * np.pi * rcs_m2)
        / WAVELENGTH_M
    )


@pytest.mark.parametrize("up_m", [0, 0.3, 1.5])
def test_soil_adds_three_paths_with_fresnels_coefficient(up_m):
    soil = {"ground": {"permittivity": 15, "height_m": -2}}
    bounced_m = np.hypot(20, 32 + up_m)
    expected = two_rays(np.hypot(20, 32 - up_m), bounced_m, fresnel((32 + up_m) / bounced_m))
    assert echo(channel=soil, target={"position_m": (20, 0, up_m)}) == pytest.approx([expected], rel=1e-3)


def test_a_tag_that_looks_up_has_its_bounce_in_the_back_lobe():
    tag = {"tag_offset_hz": 2000, "tag_clock_error_ppm": 0, "tag_gain_dbi": 6, "position_m": (0, 0, 0.3)}
    sidebands = []
    for channel in ({}, {"ground": {"permittivity": 15}}):
        radio = rig.world("pluto-1x1", target=tag, channel=channel).radio
        tone(radio)
        sidebands.append(line(take(radio, 100), 2000)[0])
    expected = two_rays(29.7, 30.3, 0.1 * fresnel(1)) / two_rays(29.7, 30.3, 0)
    assert sidebands[1] / sidebands[0] == pytest.approx(expected, rel=1e-3)


def test_a_wall_mirrors_only_where_it_stands():
    def beside(ends_m, top_m):
        return echo(
            channel={"walls": [{"ends_m": ends_m, "top_m": top_m}]}, target={"position_m": (20, 0, 0)}
        )[0]

    direct_m, bounced_m = np.hypot(20, 30), np.linalg.norm([20, 6, 30])
    with_bounce = two_rays(direct_m, bounced_m, fresnel(6 / bounced_m))
    assert beside([(5, 3), (15, 3)], 20) == pytest.approx(with_bounce, rel=1e-3)
    assert beside([(15, -3), (5, -3)], 20) == pytest.approx(with_bounce, rel=1e-3)
    for ends_m, top_m in (([(12, 3), (25, 3)], 20), ([(5, 3), (15, 3)], 10), ([(10, -9), (10, 9)], 20)):
        assert beside(ends_m, top_m) == pytest.approx(two_rays(direct_m, bounced_m, 0), rel=1e-3)


def test_a_wall_that_the_array_faces_returns_as_a_mirror():
    wall = {"walls": [{"ends_m": [(12, -5), (12, 5)], "top_m": 40}]}
    assert abs(echo(channel=wall, target=NO_TARGET)[0]) == pytest.approx(
        abs(fresnel(1) * one_way(24)), rel=1e-3
    )


def test_the_target_and_the_clutter_lie_on_the_sloping_ground():
    settings = {"height_m": -2, "slope_rad": (0.2, -0.1)}
    moving = {"position_m": (10, 20, 0.3), "velocity_m_s": (4, 0, 0)}
    truth = rig.world(channel={"ground": settings}, target=moving).truth(5.0)
    assert truth.T_world_target[:3, 3] == pytest.approx([30, 20, -1.7 + 30 * np.tan(0.2) - 20 * np.tan(0.1)])
    assert truth.target_velocity_world_m_s == pytest.approx([4, 0, 4 * np.tan(0.2)])

    gradient, edges_m, total = np.tan(settings["slope_rad"]), np.array([32, 40, 60, 120]), 0
    for seed in range(60):
        found = Ground(GroundSettings(**settings), -20, seed).scatterers(np.array([0, 0, 30.0]), 0)
        ranges_m = np.linalg.norm(found.positions_m - [0, 0, 30], axis=1)
        total += np.histogram(ranges_m, edges_m, weights=np.abs(found.amplitudes_m) ** 2)[0]
    assert found.positions_m[:, 2] == pytest.approx(found.positions_m[:, :2] @ gradient - 2)
    assert total / 60 / (0.01 * np.pi * np.diff(edges_m**2)) == pytest.approx(1, abs=0.08)
    nadir = Ground(GroundSettings(**settings), -20, 0).nadir(np.array([0, 0, 30.0]), np.zeros(3))
    assert np.linalg.norm(nadir.position_m - [0, 0, 30]) == pytest.approx(
        32 / np.hypot(1, np.hypot(*gradient))
    )
