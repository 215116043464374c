"""Following several, keeping clear of the others, and the search."""

from dataclasses import replace

import numpy as np
import pytest

from hil.bench.calibration_flight import flight_config
from hil.config import load_config
from hil.geometry.area import Polygon
from hil.pipeline.codec import decode, encode
from hil.pipeline.planner import build_planner
from hil.pipeline.topics import PLAN
from hil.pipeline.tracker import TrackerStage
from hil.planning import coverage, predicted_bound, rollout
from hil.planning.plan import IN_DOUBT, NO_TRACK
from hil.tracking.identity import with_identity
from tests.targets.world import follow, straight
from tests.tracking.test_biases import hovering


@pytest.fixture(scope="module")
def two_tags():
    """The target stands to the north, and another tag to the east."""
    return follow([straight((0, 14), (0, 0), 500.0), straight((14, 0), (0, 0), 800.0)], 5, name="crossing")[
        -1
    ]


def planner(*overrides):
    return build_planner(load_config("crossing", overrides))


def test_the_joint_cost_is_the_sum_and_pulls_towards_both(two_tags):
    alone, both = (
        each.situation(None, two_tags, 0) for each in (planner(), planner("planner.also_follow_hz=[800]"))
    )
    paths = rollout.fly(alone, np.tile([0.7j, 0.5 + 0.5j], (6, 1)), np.zeros(2))
    first, second, joint = (
        predicted_bound.costs_along(each, paths)
        for each in (alone, replace(alone, track=two_tags.others[0]), both)
    )
    assert joint == pytest.approx(first + second)
    assert (first.mean(axis=0).argmin(), joint.mean(axis=0).argmin()) == (0, 1)


def test_no_strategy_gets_within_the_stand_off_of_another_track(two_tags):
    keep_out, place_m = planner().situation(None, two_tags, 0).rules.keep_out, 0.1j
    gaps_m = []
    for _ in range(100):
        place_m += 0.25 * keep_out.allowed(6 + 0j, place_m, None, 0j)
        gaps_m.append(abs(place_m - 14))
    assert 5 < min(gaps_m) < 9


@pytest.mark.parametrize("search", ["false", "true"])
def test_a_track_in_doubt_is_neither_followed_nor_searched_from(two_tags, search):
    plan = planner(f"planner.search={search}").step(None, with_identity(two_tags, doubt="any"), 0)
    assert (plan.braking_reason, plan.failed, plan.twist.any()) == (IN_DOUBT, False, False)


def searched(seconds, *overrides):
    """The path of a vehicle that flies each plan at once, 20 m up, and never hears anything."""
    config = load_config("field", ["limits.fence_m=[[-30,-30],[70,-30],[70,50],[-30,50]]", *overrides])
    tracker, own, track, plan, path_m = TrackerStage(config), build_planner(config), None, None, [0j]
    for epoch in range(4 * seconds):
        vehicle = hovering((epoch + 1) / 4)
        vehicle.T_world_body[:2, 3] = path_m[-1].real, path_m[-1].imag
        track = tracker.step(track, vehicle, [])
        plan = own.step(plan, track, epoch)
        path_m.append(path_m[-1] + complex(plan.twist[0], -plan.twist[1]) / 4)
    return np.array(path_m), plan


def test_without_the_key_there_is_no_search():
    path_m, plan = searched(2)
    assert (path_m.any(), plan.braking_reason) == (False, NO_TRACK)


@pytest.mark.parametrize("guess_m", [55 + 30j, -10 + 40j, 55 - 20j])
def test_the_search_goes_to_the_guess_first(guess_m):
    guess = f"tracker.guess_position_m=[{guess_m.real},{guess_m.imag},0]"
    path_m, _ = searched(14, "planner.search=true", guess, "tracker.prior_velocity_m_s=0.5")
    assert np.abs(path_m - guess_m).min() < 12


def test_it_covers_the_fence_and_goes_round_a_zone():
    zone = [20 - 31j, 24 - 31j, 24 + 30j, 20 + 30j]
    path_m, plan = searched(
        110, "planner.search=true", f"limits.keep_out_m=[{[[c.real, c.imag] for c in zone]}]"
    )
    places_m = np.add.outer(np.arange(-30, 71, 5), 1j * np.arange(-30, 51, 5)).ravel()
    assert np.mean(np.abs(places_m[:, None] - path_m).min(axis=1) < 19) > 0.95
    assert all(map(Polygon(zone, keep_out=True).allows, path_m))
    assert (np.abs(path_m.real - 20).max() < 50) & (np.abs(path_m.imag - 10).max() < 40)
    again = decode(encode(PLAN.message(plan, 0.0))).body.coverage
    assert (again.corner_m, again.exposure.tolist()) == (
        plan.coverage.corner_m,
        plan.coverage.exposure.tolist(),
    )


def test_a_vast_fence_is_searched_near_the_vehicle():
    begun = coverage.uncovered((Polygon([0j, 9000, 9000 + 9000j, 9000j], keep_out=False),), 5000 + 100j)
    assert (begun.exposure.shape, begun.cell_m, begun.corner_m) == ((48, 48), 20, 4530 + 10j)


def test_a_search_waits_for_the_origin_that_places_its_fence():
    _, plan = searched(1, "planner.search=true", "limits.fence_deg=[[47,8],[47.001,8],[47.001,8.001]]")
    assert plan.braking_reason == NO_TRACK


def test_a_calibration_flight_seeks_one_tag_and_never_searches():
    config = flight_config("crossing", ["planner.search=true", "planner.also_follow_hz=[800]"])
    assert (config.tags_hz, config.planner.search) == ((500,), False)
