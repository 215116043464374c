"""The fit of a calibration flight, and its verdict on itself."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import speed_of_light

from firmware_bridge.errors import RunError
from hil.bench.calibration_report import draw_flight, flight_table
from hil.sensing.in_flight.evidence import Prior, fit_linear
from hil.sensing.in_flight.fit import fit_flight
from hil.sensing.in_flight.result import GRID_DIRECTIONS, ArrayResponse
from hil.sensing.in_flight.verdict import refusal, warnings
from tests.calibration.flight import (
    ANTENNAS,
    DELAY_S,
    HEADING_RAD,
    RANGE_M,
    TAG_M,
    Flight,
    amplitudes,
    fitted,
)


def direction_errors(fit, directions):
    """What the calibrated array still gets wrong in the world, (n, 2), for true directions in the body."""
    lines = np.c_[directions, np.sqrt(1 - np.vecdot(directions, directions))]
    turned = directions @ [1, 1j] * np.exp(1j * (HEADING_RAD - fit.flight.heading_rad))
    seen = np.c_[turned.real, turned.imag]
    ideal = 2j * np.pi * np.inner(seen, ANTENNAS.virtual_positions_m) / ANTENNAS.wavelength_m
    left = amplitudes(lines) / (
        fit.gains * np.exp(ideal + ArrayResponse(fit.flight.response, 2).logarithms(seen)[0])
    )
    return np.log(np.c_[left[:, 1, 0], left[:, 0, 1]] / left[:, :1, 0]) / np.pi


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_one_fit_gives_the_tag_the_compass_the_delay_and_the_range():
    fit = fitted()
    assert not refusal(fit)
    assert np.all(np.abs(fit.tag_m - TAG_M) < np.minimum(3 * fit.tag_deviation_m, 0.4))
    assert fit.flight.heading_rad == pytest.approx(HEADING_RAD, abs=0.03)
    assert fit.flight.pose_delay_s == pytest.approx(DELAY_S, abs=0.015)
    assert_allclose(fit.delays_s * speed_of_light / 2, RANGE_M, atol=0.3)


def test_the_response_is_right_where_it_was_flown_and_uncertain_beyond():
    fit = fitted()
    directions = GRID_DIRECTIONS[fit.covered]
    errors = direction_errors(fit, directions)
    assert rms(errors.imag) < 0.01 < rms(fit.corrections[fit.covered]) / 2
    assert rms(errors.real) * np.pi < 0.04  # the amplitudes, in nepers
    assert 0.4 < rms(errors.imag / fit.flight.deviations_at(directions)) < 1.5
    assert fit.flight.deviations_at(np.array([0.68, 0.68])).min() > 2 * fit.deviation_rad


def test_the_held_out_residual_is_the_noise_and_little_more():
    held = fitted().held_out
    assert 1 < held.direction_rms_rad / held.noise_rad < 1.3
    assert held.surprise == pytest.approx(1, abs=0.25)


def test_a_gps_that_wandered_widens_the_result_and_leaves_it_honest():
    fit = fitted(Flight(gps_m=1.0))
    directions = GRID_DIRECTIONS[fit.covered]
    assert fit.wander_m == pytest.approx(1.4, abs=0.3)
    assert fit.deviation_rad > fitted().deviation_rad
    assert rms(direction_errors(fit, directions).imag / fit.flight.deviations_at(directions)) < 1.5
    assert "wider" in next(warnings(fit))
    assert not list(warnings(fitted()))


@pytest.mark.parametrize(
    ("flight", "cause"),
    [
        (Flight(seconds=50, turn_rad_s=0.08, yaw_rad_s=0.08), "covered"),
        (Flight(radii_m=(18, 25)), "covered"),
        (Flight(radii_m=(10, 10), turn_rad_s=0), "one place or one line"),
        (Flight(turn_rad_s=0), "one place or one line"),
        (Flight(tag_m_s=0.1), "the tag moved"),
        (Flight(tag_m_s=1.0), "the tag moved"),
        (Flight(gps_m=3.0), "the GPS wandered"),
        (Flight(swapped=True), "two cables are swapped"),
        (Flight(step_rad=0.8), "something changed in flight"),
        (Flight(compass_rad=(0.5, 0.5)), "check array.rotation_rad"),
        (Flight(compass_rad=(0, 0.2)), "bias changed in flight"),
    ],
)
def test_a_bad_flight_is_refused_with_its_cause(flight, cause):
    try:
        told = refusal(fitted(flight))
    except RunError as error:
        told = str(error)
    assert cause in told


def test_false_echoes_are_left_out():
    bursts = Flight().bursts()
    false = np.arange(len(bursts)) % 25 == 0
    fit = fit_flight(replace(bursts, ranges_m=bursts.ranges_m + 30 * false), ANTENNAS)
    assert fit.used_share == pytest.approx(0.96, abs=0.01)
    assert_allclose(fit.tag_m, fitted().tag_m, atol=0.1)


def test_the_evidence_finds_the_sizes_of_prior_and_noise():
    rng = np.random.default_rng(0)
    jacobian, truth = rng.standard_normal((400, 1, 60)), np.r_[5 * rng.standard_normal(40), np.zeros(20)]
    priors = [Prior("large", np.ones(40), 0.1), Prior("absent", np.ones(20), 0.1)]
    posterior = fit_linear(jacobian, jacobian @ truth + 2 * rng.standard_normal((400, 1)), priors)
    assert posterior.noise_scales[0] == pytest.approx(2, rel=0.1)
    assert posterior.prior_deviations[0] == pytest.approx(5, rel=0.25)
    assert posterior.prior_deviations[-1] < 0.4


def test_the_report_gives_the_figures_and_a_picture(tmp_path):
    table = "\n".join(flight_table(fitted()))
    assert f"{np.degrees(fitted().flight.heading_rad):.1f} ± " in table
    assert f"{fitted().covered_share:.0%} of those within 40°" in table
    draw_flight(fitted(), tmp_path / "picture")
    assert (tmp_path / "picture").read_bytes().startswith(b"\x89PNG")
