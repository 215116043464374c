"""The vehicle must not rock, whatever plans its flight."""

import math

import numpy as np
import pytest

from hil.pipeline import topics as t
from tests.flight.rig import FIRMWARES
from tests.flights import SIDEWAYS, STANDING, stepped_flight

pytestmark = pytest.mark.long

both = pytest.mark.parametrize("firmware", FIRMWARES)
PLANNERS = {
    "steady to the left": "def plan(situation): return [0, -6, 0]",
    "noise": "def plan(situation): return situation.rng().normal(0, [6, 6, 0.3])",
    "back and forth": "def plan(situation): return [0, 6 * (-1) ** (situation.seed[1] // 2), 0]",
}


def tilt_rate_deg_s(config, *overrides):
    summary, _ = stepped_flight(config, *overrides)
    assert summary["flying_s"] > 0.9 * summary["epochs"] / 4
    return math.degrees(summary["tilt_rate_rms_rad_s"])


@both
def test_sideways_at_full_speed(firmware):
    assert tilt_rate_deg_s("paper", *SIDEWAYS, f"vehicle.firmware={firmware}") <= 12


@both
@pytest.mark.parametrize(("overrides", "most_deg_s"), [([], 12), (STANDING, 8)], ids=["moving", "standing"])
def test_over_a_tag(firmware, overrides, most_deg_s):
    assert tilt_rate_deg_s("field", *overrides, "run.epochs=80", f"vehicle.firmware={firmware}") <= most_deg_s


@both
@pytest.mark.parametrize("name", PLANNERS)
def test_under_a_users_planner(firmware, name, tmp_path):
    (tmp_path / "mine.py").write_text(PLANNERS[name])
    planner = ["planner.kind=custom", f"planner.custom_file={tmp_path / 'mine.py'}", "run.epochs=60"]
    assert tilt_rate_deg_s("paper", *SIDEWAYS, *planner, f"vehicle.firmware={firmware}") <= 12


def test_the_score_is_the_rms_of_roll_and_pitch_rate_together_while_the_planner_is_followed():
    summary, messages = stepped_flight("paper", *SIDEWAYS, "run.epochs=20")
    times_s = [m.time_s for m in t.SAFETY.among(messages) if m.body.state == "flying"]
    rates = [
        m.body.rate_body_rad_s[:2] for m in t.TRUE_VEHICLE.among(messages) if times_s[0] < m.time_s < 5.25
    ]
    assert summary["tilt_rate_rms_rad_s"] == pytest.approx(
        np.sqrt(np.sum(np.square(rates), 1).mean()), rel=0.02
    )


def test_a_zone_and_a_fence_are_passed_at_a_shallow_angle_without_the_brake():
    fence = "limits.fence_m=[[-50,-60],[260,-60],[260,200],[150,200],[150,120],[-50,120]]"
    zone = "limits.keep_out_m=[[[170,20],[190,20],[190,60],[170,60]]]"
    summary, _ = stepped_flight("paper", fence, zone, "run.epochs=120")
    assert math.degrees(summary["tilt_rate_rms_rad_s"]) < 8
