"""The autopilot's parameters, judged together with the config."""

import pytest

from hil.config import load_config
from hil.pipeline.flight_checks import FlightWarnings, check_flight
from tests.flight.rig import FIRMWARES, Rig, as_outside

# Its farthest corner is 100 m from home.
SITE = (
    "limits.fence_m=[[-30,-30],[80,-30],[80,60],[-30,60]]",
    "limits.stand_off_m=5",
    "safety.max_height_m=60",
)


def findings(firmware, *parameters, settings=()):
    rig = Rig(
        firmware, *SITE, "vehicle.position_m=[0,0,30]", f"vehicle.parameters={list(parameters)}", *settings
    )
    return {finding.check: finding for finding in check_flight(rig.config, rig.run(3).node._link.condition)}


@pytest.mark.parametrize(
    ("firmware", "parameters"),
    [
        ("arducopter", []),
        ("arducopter", ["WP_ACC=2.5", "ATC_ANGLE_MAX=30", "PSC_JERK_NE=5"]),
        ("arducopter", ["FENCE_ENABLE=0", "FENCE_AUTOENABLE=1", "FENCE_RADIUS=103"]),
        ("arducopter", ["FENCE_TYPE=4", "FENCE_TOTAL=5", "FENCE_RADIUS=5", "FENCE_ALT_MAX=10"]),
        ("arducopter", ["BATT_FS_LOW_ACT=0", "BATT_FS_CRT_ACT=1", "BATT_CRT_MAH=500"]),
        ("px4", []),
        ("px4", ["MAN_OVERRIDE_SPD=1"]),
    ],
)
def test_sound_parameters_pass_under_old_and_new_names(firmware, parameters):
    assert [f for f in findings(firmware, *parameters).values() if f.verdict != "ok"] == []


@pytest.mark.parametrize(
    ("firmware", "parameter", "check", "verdict", "words"),
    [
        ("arducopter", "FENCE_RADIUS=5", "FENCE_RADIUS", "failed", "reaches 100 m"),
        ("arducopter", "FENCE_RADIUS=101", "FENCE_RADIUS", "failed", "to 107"),
        ("arducopter", "FENCE_ACTION=0", "FENCE_ACTION", "failed", "only reports"),
        ("arducopter", "FENCE_TYPE=5", "FENCE_ENABLE", "warning", "no sides"),
        ("arducopter", "FENCE_ENABLE=0", "FENCE_ENABLE", "warning", "no fence"),
        ("arducopter", "FENCE_ALT_MAX=50", "FENCE_ALT_MAX", "warning", "60 m"),
        (
            "arducopter",
            "WPNAV_ACCEL=100",
            "WPNAV_ACCEL",
            "warning",
            "only 1.0 m/s², so a stop from 6 m/s is allowed 32 m",
        ),
        ("arducopter", "WP_ACC=1", "WP_ACC", "warning", "only 1.0 m/s²"),
        ("arducopter", "ANGLE_MAX=1000", "WPNAV_ACCEL", "warning", "only 1.2 m/s²"),
        ("arducopter", "GUID_TIMEOUT=3", "GUID_TIMEOUT", "failed", "flies on for 3 s"),
        ("arducopter", "GUID_TIMEOUT=0.1", "GUID_TIMEOUT", "warning", "so short"),
        ("arducopter", "GUID_OPTIONS=32", "GUID_OPTIONS", "failed", "bit 5"),
        ("arducopter", "FS_THR_ENABLE=0", "FS_THR_ENABLE", "failed", "nothing happens"),
        ("arducopter", "FS_OPTIONS=20", "FS_THR_ENABLE", "warning", "bit 2 of FS_OPTIONS"),
        ("arducopter", "FS_EKF_ACTION=0", "FS_EKF_ACTION", "warning", "drifts"),
        ("arducopter", "BATT_FS_LOW_ACT=0", "BATT_FS_LOW_ACT", "warning", "nothing happens"),
        ("arducopter", "BATT_LOW_VOLT=10.5", "BATT_FS_LOW_ACT", "warning", "only when it is flat"),
        ("arducopter", "BATT_MONITOR=0", "BATT_FS_LOW_ACT", "warning", "does not measure"),
        ("px4", "GF_MAX_HOR_DIST=5", "GF_MAX_HOR_DIST", "failed", "reaches 100 m"),
        ("px4", "GF_ACTION=0", "GF_ACTION", "failed", "does not stop"),
        ("px4", "GF_ACTION=1", "GF_ACTION", "failed", "does not stop"),
        ("px4", "GF_ACTION=4", "GF_ACTION", "warning", "motors stop"),
        ("px4", "GF_MAX_VER_DIST=40", "GF_MAX_VER_DIST", "warning", "60 m"),
        ("px4", "COM_OBL_RC_ACT=7", "COM_OBL_RC_ACT", "failed", "motors stop"),
        ("px4", "COM_OBL_RC_ACT=3", "COM_OBL_RC_ACT", "warning", "returns or lands"),
        ("px4", "COM_RCL_EXCEPT=4", "NAV_RCL_ACT", "failed", "bit 2 of COM_RCL_EXCEPT"),
        ("px4", "COM_RC_IN_MODE=4", "NAV_RCL_ACT", "failed", "ignores"),
        ("px4", "COM_RC_OVERRIDE=1", "COM_RC_OVERRIDE", "warning", "to 3"),
        ("px4", "MAN_OVERRIDE_SPD=-1", "MAN_OVERRIDE_SPD", "warning", "MAN_OVERRIDE_SPD to 1"),
        ("px4", "COM_LOW_BAT_ACT=0", "COM_LOW_BAT_ACT", "warning", "only warns"),
        ("px4", "MPC_XY_VEL_MAX=4", "MPC_XY_VEL_MAX", "warning", "cannot reach"),
    ],
)
def test_one_bad_parameter_gives_one_finding(firmware, parameter, check, verdict, words):
    (finding,) = (f for f in findings(firmware, parameter).values() if f.verdict != "ok")
    assert (finding.check, finding.verdict) == (check, verdict)
    assert words in f"{finding.detail} {finding.fix}"


def test_a_tiny_fence_fails_even_if_we_have_none():
    found = findings("arducopter", "FENCE_RADIUS=5", settings=["limits.fence_m=[]"])
    assert (found["FENCE_RADIUS"].verdict, found["flight limits"].detail) == ("failed", "there is no fence")


@pytest.mark.parametrize(
    ("setting", "check", "words"),
    [
        ("limits.fence_deg=[[8,47],[8.001,47],[8,47.001]]", "site", "km from the vehicle"),
        ("limits.fence_deg=[[46.999,7.999],[47.002,7.999],[46.999,8.002]]", "flight limits", "both hold"),
        ("limits.keep_out_m=[[[-5,-5],[5,-5],[0,9]]]", "site", "wrong side of the keep-out zone"),
        ("tracker.guess_position_m=[47.00012,8.00034,0]", "first guess", "look like degrees"),
    ],
)
def test_a_site_that_cannot_be_meant_is_named(setting, check, words):
    assert words in findings("px4", settings=[setting, "vehicle.origin_deg=[47,8]"])[check].detail


@pytest.mark.parametrize(
    ("firmware", "name"), list(zip(FIRMWARES, ["GUID_TIMEOUT", "COM_OBL_RC_ACT"], strict=True))
)
def test_with_fly_each_warning_comes_once_and_again_after_a_change(firmware, name, monkeypatch):
    rig = as_outside(Rig(firmware, "vehicle.failsafes=stock"), monkeypatch, fly=True)
    rig.up.alter = lambda data: (
        None if data[7] == 20 and rig.now_s < 0.5 else data
    )  # the first questions are lost
    texts = rig.run(8).events("failsafe")
    assert len(texts) == len(set(texts))
    for words in ("radio: it is emulated", "there is no fence", f"{name} is unsafe", "battery is low"):
        assert sum(words in text for text in texts) == 1, words
    rig.controller.set_parameter("FS_THR_ENABLE" if firmware == "arducopter" else "GF_ACTION", 0)
    assert [" is unsafe" in text for text in rig.run(22).events("failsafe", 8)] == [True]


def test_with_fly_it_warns_of_an_uncalibrated_radio_and_of_no_transmitter():
    rig = Rig("px4", "vehicle.velocity_m_s=[0,0,0]", pilot=False).run(2)
    texts = " ".join(
        FlightWarnings(load_config("field", ["radio.uri=ip:127.0.0.1"])).new(rig.node._link.condition, 2)
    )
    assert "not calibrated, so the stand-off" in texts
    assert "no transmitter" in texts


def test_a_parameter_that_is_never_answered_is_a_warning():
    rig = Rig()
    del rig.controller.parameters["FS_THR_ENABLE"]
    found = {f.check: f for f in check_flight(rig.config, rig.run(4).node._link.condition)}
    assert (found["FS_THR_ENABLE"].verdict, rig.node._link.condition.parameters.complete) == ("warning", True)


def test_an_acceleration_that_is_raised_in_guided_counts_only_from_the_next_hand_over():
    rig = Rig("arducopter", 'vehicle.parameters=["WPNAV_ACCEL=100"]').run(1)
    rig.controller.set_parameter("WPNAV_ACCEL", 250)
    parameters = rig.run(6).node._link.condition.parameters
    assert (parameters.value("WPNAV_ACCEL"), parameters.agility.acceleration_m_s2) == (250, 1)
    rig.switch("LOITER")
    assert rig.run(0.1).node._link.condition.parameters.agility.acceleration_m_s2 == 2.5
