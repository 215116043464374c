"""Concave fences and keep-out zones, sites in degrees, and the ground at home."""

import cmath
import math

import numpy as np
import pymap3d
import pytest

from firmware_bridge.projection import Origin, origin_behind, project
from hil.config import load_config
from hil.geometry.area import Polygon, walls_around
from hil.pipeline import topics as t
from tests.flight.rig import FIRMWARES, Rig
from tests.flight.sites import least_clearance_m, random_site
from tests.flights import stepped_flight

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

both = pytest.mark.parametrize("firmware", FIRMWARES)
HOVERING = (
    "vehicle.position_m=[0,0,30]",
    "vehicle.velocity_m_s=[0,0,0]",
    "vehicle.velocity_noise_m_s=[0,0,0]",
)
RADII_M = {"arducopter": 6_378_137, "px4": 6_371_000}


@pytest.mark.parametrize("seed", range(20))
def test_the_room_around_a_point_holds_nothing_forbidden(seed):
    (fence, zones), rng = random_site(seed), np.random.default_rng(seed)
    site = [Polygon([complex(*c) for c in shape], shape is not fence) for shape in (fence, *zones)]
    probes = rng.uniform(-70, 70, (3000, 2)) @ [1, 1j]
    for point in probes[:40]:
        walls, clearance_m = walls_around(site, point), least_clearance_m([point], fence, zones)
        assert (
            min(wall.clearance_m for wall in walls) == pytest.approx(clearance_m, abs=1e-9) or clearance_m > 0
        )
        if clearance_m > 0:
            assert min(wall.clearance_m for wall in walls) == pytest.approx(clearance_m, rel=0.5)
            room = np.all([wall.towards(probes - point) < wall.clearance_m for wall in walls], axis=0)
            assert least_clearance_m([point, *probes[room]], fence, zones) > 0


@pytest.mark.parametrize("seed", range(24))
def test_no_planner_and_no_dead_link_breaks_a_concave_site(seed):
    (fence, zones), rng = random_site(seed), np.random.default_rng(seed)
    firmware = "px4" if seed % 4 == 3 else "arducopter"
    low = [[], ["WPNAV_ACCEL=100"], ["WP_ACC=0.5"], ["MPC_ACC_HOR=2"]][seed % 4]
    settings = [f"limits.fence_m={fence}", f"limits.keep_out_m={zones}", f"vehicle.parameters={low}"]
    rig = Rig(firmware, *HOVERING, *settings, "vehicle.gust_m_s=0.3", f"run.seed={seed}")
    for _ in range(4):
        way = cmath.rect(30, rng.uniform(0, math.tau))
        rig.cruise((way.real, way.imag, rng.uniform(-0.3, 0.3)), rng.uniform(4, 10))
    rig.frozen = True
    path_m = rig.run(8).path()[:, :2] @ [1, 1j]
    assert least_clearance_m(path_m, fence, zones) > 0
    assert np.abs(np.diff(path_m)).sum() > 15  # it did fly


@pytest.mark.parametrize("parameter", ["WPNAV_ACCEL=100", "WP_ACC=0.5"])
@pytest.mark.parametrize("east_m", [-30, -50, -65, -80])
def test_a_sluggish_arducopter_stops_inside_the_fence_when_the_link_dies(parameter, east_m):
    fence = "limits.fence_m=[[-70,-40],[50,-40],[50,40],[-70,40]]"
    rig = Rig("arducopter", *HOVERING, fence, f"vehicle.parameters={[parameter]}").cruise(duration_s=1)
    while rig.body.position_m.imag > east_m and rig.now_s < 30:
        rig.run(0.1)
    rig.frozen = True
    assert -70 < rig.run(14).path()[:, 0].min() < max(east_m, -66)


def test_the_vehicle_slides_around_a_zone_that_is_in_its_way():
    zone = [[-20, -3], [-26, -9], [-32, -3], [-26, 3]]
    path_m = Rig("px4", *HOVERING, f"limits.keep_out_m={[zone]}").cruise(duration_s=22).path()
    assert least_clearance_m(path_m[:, :2] @ [1, 1j], [[-999, -999], [999, -999], [0, 999]], [zone]) > 0.5
    assert path_m[-1, 0] < -45


@both
def test_the_projection_is_on_the_firmwares_sphere(firmware):
    sphere = pymap3d.Ellipsoid(RADII_M[firmware], RADII_M[firmware])
    for start in [(47.3, 8.5), (-35.4, 149.2), (0.0, 179.9995), (70.0, -20.0)]:
        place = pymap3d.enu2geodetic(120, -160, 0, *start, 0, ell=sphere)[:2]
        assert project(Origin(*start, firmware), place) == pytest.approx(120 - 160j, abs=0.01)
        found = origin_behind(place, 120 - 160j, firmware)
        assert project(found, start) == pytest.approx(0, abs=0.01)


def degrees_of(firmware, shape_m):
    """Metres from 47° N, 8° E."""
    sphere = pymap3d.Ellipsoid(RADII_M[firmware], RADII_M[firmware])
    return [
        [float(x) for x in pymap3d.enu2geodetic(*corner, 0, 47, 8, 0, ell=sphere)[:2]] for corner in shape_m
    ]


@both
@pytest.mark.parametrize("powered_up_m", [(0, 0), (300, -200)])
def test_a_site_in_degrees_stays_put_wherever_the_origin_is(firmware, powered_up_m):
    fence = degrees_of(firmware, [(-25, -40), (50, -40), (50, 40), (-25, 40)])
    (origin,) = degrees_of(firmware, [powered_up_m])
    start = f"vehicle.position_m=[{-powered_up_m[0]},{-powered_up_m[1]},30]"
    rig = Rig(firmware, *HOVERING, start, f"vehicle.origin_deg={origin}", f"limits.fence_deg={fence}")
    assert rig.cruise(duration_s=18).path()[:, 0].min() + powered_up_m[0] == pytest.approx(-24, abs=0.3)


def test_an_origin_that_moves_without_a_word_is_followed():
    rig = Rig("px4", *HOVERING).run(2)
    rig.down.alter = lambda data: None if data[7] == 49 else data  # GPS_GLOBAL_ORIGIN
    rig.emulator.reports._settings = rig.config.vehicle.model_copy(update={"origin_deg": (47.001, 8.0)})
    origin = rig.run(1).messages("vehicle")[-1].body.origin
    assert (origin.latitude_deg, origin.longitude_deg) == pytest.approx((47.001, 8.0), abs=1e-6)


@both
def test_heights_count_from_home_and_not_from_the_origin(firmware):
    rig = Rig(firmware, *HOVERING, "vehicle.origin_error_m=-7", "safety.max_height_m=32").run(4)
    assert rig.path("vehicle", 1)[:, 2] == pytest.approx(30, abs=0.3)
    assert (rig.safety.state, rig.messages("autopilot")[-1].body.origin) == (
        "flying",
        (47, 8, pytest.approx(400)),
    )


def test_a_guess_and_a_site_in_degrees_reach_the_tracker_and_the_planner():
    zone_m = [(150, 30), (260, 30), (260, 60), (150, 60)]
    (guess,), zone = degrees_of("px4", [(200, 170)]), degrees_of("px4", zone_m)
    settings = [
        "vehicle.firmware=px4",
        "vehicle.origin_deg=[47,8]",
        "vehicle.origin_error_m=9",
        "run.epochs=50",
    ]
    settings += [
        "tracker.guess_position_m=[0,0,0]",
        f"tracker.guess_position_deg={guess}",
        f"limits.keep_out_deg={[zone]}",
    ]
    summary, messages = stepped_flight("paper", *settings)
    assert (summary["tracked_fraction"], summary["position_rmse_m"] < 2) == (1, True)
    assert 22 < max(m.body.T_world_body[1, 3] for m in t.VEHICLE.among(messages)) < 29.5
    assert abs(t.PLAN.among(messages)[-1].body.twist[1]) < 1  # the planner itself has stopped heading north


def test_the_emulator_goes_to_a_site_in_degrees():
    config = load_config("field", ["limits.fence_deg=[[-35,149],[-35.002,149],[-35.001,149.003]]"])
    assert config.vehicle.origin_deg == pytest.approx((-35.001, 149.001))
