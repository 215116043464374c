"""The receiver on a real aircraft: its airframe, a weak tag, uneven ground, and a calibration over soil."""

import numpy as np
import pytest

from hil.bench.budget import work_out
from hil.config import load_config
from hil.doctor import examine
from hil.pipeline.burst_receiver import calibrated_receiver
from hil.pipeline.levels import levels_of
from hil.sensing.echo import Cue
from hil.tracking.association import cued_noise_peak
from tests.bench.rig import Rig, rms, snr_db

PROPELLERS, VIBRATION = "channel.airframe.rotor_rcs_dbsm", "channel.airframe.vibration_dbc"


def results(rig, bursts, cued=False):
    for _ in range(bursts):
        samples, vehicle, truth = rig.capture()
        yield rig.receiver.receive(samples, vehicle, cue=Cue(truth, 0.7, 501.0) if cued else None), truth


def clear_detections(found):
    """How many of each burst's stand above the false alarms, which reach an SNR of 13 dB."""
    return [sum(snr_db(detection) > 13 for detection in result.detections) for result, _ in found]


@pytest.mark.long
@pytest.mark.parametrize(
    "flaws",
    [
        [f"{PROPELLERS}=-30"],
        [f"{PROPELLERS}=-20", "channel.airframe.rotor_hz=57"],
        [f"{VIBRATION}=-35", "channel.airframe.rotor_hz=250"],  # its second harmonic lies on the tag
    ],
)
def test_a_tag_is_seen_through_the_airframe_at_little_cost(flaws):
    quiet, loud = (list(results(Rig(*more, name="field", velocity_m_s=(4, 0, 0)), 4)) for more in ([], flaws))
    assert clear_detections(loud) == [1] * 4
    assert (
        np.mean(
            [
                snr_db(q.detections[0]) - snr_db(r.detections[0])
                for (q, _), (r, _) in zip(quiet, loud, strict=True)
            ]
        )
        < 2
    )
    assert (rms([r.detections[0].sighting - truth for r, truth in loud]) < [0.8, 0.05, 0.05, 0.15]).all()
    assert [result.conditions.airframe_dbc for result, _ in quiet] == [None] * 4
    expected_dbc = levels_of(load_config("field", flaws), 0.028).airframe_dbc
    # The lines in the notch for the ground are not counted.
    assert -5 < np.mean([result.conditions.airframe_dbc for result, _ in loud]) - expected_dbc < 2


def test_a_near_target_is_not_taken_for_the_airframe():
    for result, truth in results(Rig("target.position_m=[7,0,1.5]"), 3):
        assert result.conditions.airframe_dbc is None
        assert result.detections[0].sighting[0] == pytest.approx(truth[0], abs=0.3)


@pytest.mark.long
@pytest.mark.parametrize("ground", ["channel.ground.height_m=-8", "channel.ground.slope_rad=[0.09,0]"])
def test_an_untagged_target_is_seen_through_the_airframe_over_uneven_ground(ground):
    flaws = [ground, f"{PROPELLERS}=-30", f"{VIBRATION}=-45", "target.position_m=[32,0,0]", "target.rcs_m2=2"]
    found = list(results(Rig(*flaws, name="untagged", velocity_m_s=(1, 0, 0)), 4))
    assert (rms([r.detections[0].sighting - truth for r, truth in found]) < [1, 0.05, 0.05, 0.2]).all()
    assert clear_detections(found) == [1] * 4


@pytest.mark.parametrize("height_m", [-6, 12])
def test_the_height_above_the_ground_is_measured(height_m):
    rig = Rig(
        f"channel.ground.height_m={height_m}", f"{PROPELLERS}=-30", name="field", velocity_m_s=(4, 0, 0)
    )
    errors_m = [result.conditions.height_m - (29.85 - height_m) for result, _ in results(rig, 8)]
    assert abs(np.median(errors_m)) < 1
    assert rms(errors_m) < 0.07 * (30 - height_m)


def test_with_no_ground_echo_no_height_is_claimed():
    ((result, _),) = results(Rig("channel.ground.sigma0_db=", "target.present=false", name="field"), 1)
    assert result.conditions.height_m is None


def test_a_cue_finds_a_tag_that_the_blind_search_misses():
    rig = Rig("target.tag_rcs_m2=0.005", "target.velocity_m_s=[0,0,0]", name="field")
    found = list(results(rig, 20, cued=True))
    assert sum(bool(result.detections) for result, _ in found) <= 4
    faint = [
        (result.faint[0], truth) for result, truth in found if result.faint and result.faint[0].point.snr > 4
    ]
    assert len(faint) >= 10
    squares = [(e.detected_at - truth) @ e.information @ (e.detected_at - truth) for e, truth in faint]
    assert 2 < np.mean(squares) < 6.5


def test_both_sidebands_together_are_found_where_one_alone_is_not():
    rig = Rig("target.tag_rcs_m2=0.017", "target.velocity_m_s=[0,0,0]", name="field")
    detections = [result.detections[0] for result, _ in results(rig, 12) if result.detections]
    assert len(detections) >= 9
    assert np.median([d.snr for d in detections]) < 2 * rig.receiver.threshold - 8
    assert np.median([d.tag_hz for d in detections]) == pytest.approx(501, abs=4)


@pytest.mark.long
def test_noise_passes_the_blind_search_and_a_cue_as_often_as_is_set():
    rig = Rig(
        "target.present=false",
        "target.velocity_m_s=[0,0,0]",
        "receiver.false_alarms_per_burst=0.2",
        f"{PROPELLERS}=-30",
        name="field",
    )
    found = list(results(rig, 250, cued=True))
    assert 0.1 < np.mean([len(result.detections) for result, _ in found]) < 0.35
    evidence = [
        echo.point.snr - cued_noise_peak(echo.detected_at[3] - truth[3], 0.5, 1.19)
        for result, truth in found
        for echo in result.faint
    ]
    assert np.sum(np.array(evidence) > 2.5) / len(found) == pytest.approx(np.exp(-2.5), rel=0.5)


@pytest.mark.long
def test_a_calibration_over_soil_is_turned_to_the_reflectors_foot_unless_it_allows_for_that():
    def error_rad(*overrides):
        rig = Rig(
            "channel.ground.permittivity=15",
            "target.position_m=[0,0,0.3]",
            "target.tag_gain_dbi=16",
            *overrides,
            name="field",
        )
        rig.receiver, _ = calibrated_receiver(rig.config)
        return rig.errors(3)[0][:, 1].mean()

    assert error_rad() == pytest.approx(1.5 / 20, abs=0.025)
    assert error_rad("receiver.stand_height_m=1.5") == pytest.approx(0, abs=0.025)


def motors(name, *overrides):
    return next(f for f in examine(load_config(name, overrides), True, motors=True) if f.check == "motors")


def height_in(text):
    return int(text.partition("at most ")[2].split()[0])


@pytest.mark.long
def test_the_doctor_measures_the_airframe_and_gives_the_greatest_height():
    usual, loud, still = motors("trial"), motors("trial", f"{PROPELLERS}=-8"), motors("field")
    assert (usual.verdict, still.verdict, "no lines" in still.detail) == ("ok", "warning", True)
    assert "lines of -4" in usual.detail
    assert "lines of -2" in loud.detail
    assert 30 < height_in(usual.detail) < 45
    assert height_in(loud.detail) < height_in(usual.detail) - 5
    assert motors("trial", "target.tag_gain_dbi=-5").verdict == "failed"


def test_the_budget_knows_the_flaws():
    def facts(*overrides):
        return dict(work_out(load_config("trial", overrides)).facts)

    usual = facts()
    assert not work_out(load_config("trial")).warnings
    assert usual["Airframe"].startswith("lines of -43 dBc")
    assert (
        height_in(facts(f"{PROPELLERS}=-10")["Height"])
        < height_in(usual["Height"])
        < height_in(facts("target.tag_gain_dbi=9")["Height"])
    )
    # A tilt of 0.05 rad, seen from 30 m up and 15 m aside, is about 0.05 × 33.5 m.
    tilted = work_out(load_config("field", ["channel.antennas.mount_error_rad=[0.05,0,0]"]))
    assert float(dict(tilted.facts)["Error that no SNR removes"].split()[0]) == pytest.approx(1.8, abs=0.2)
    assert tilted.warnings == [
        "the scene is worse than [tracker.tolerances] allows, so the track will be too sure: mount_rad"
    ]
    assert (
        "too weak to follow from 42 m"
        in work_out(load_config("trial", ["vehicle.position_m=[0,0,40]"])).warnings[0]
    )


@pytest.mark.long
@pytest.mark.parametrize(("sway_m_s", "taken_m_s"), [(0.1, 0.1), (0.5, 0.5)])
def test_plants_that_sway_faster_than_was_said_are_noticed_and_give_few_false_alarms(sway_m_s, taken_m_s):
    scene = [
        f"channel.ground.internal_motion_m_s={sway_m_s}",
        "target.rcs_m2=12.6",
        "target.position_m=[24,0,0]",
    ]
    found = list(results(Rig(*scene, name="untagged", velocity_m_s=(3, 0, 0)), 6))
    assert [result.echoes[0].ground_spread_m_s for result, _ in found] == [taken_m_s] * 6
    assert sum(len(result.echoes) for result, _ in found) <= 6 + 3


@pytest.mark.parametrize("rcs_m2", [0.1, 0.5])
def test_the_sidelobes_of_whoever_carries_a_tag_do_not_pass_for_weak_tags(rcs_m2):
    # In a hover the notch does not take the carrier's echo, and its Doppler is not among those searched.
    unheard_tag = ["target.position_m=[-25,8,0.3]", "target.tag_gain_dbi=-10", f"target.rcs_m2={rcs_m2}"]
    rates = [Rig(*unheard_tag, f"run.seed={seed}", name="trial").false_alarms(12) for seed in range(3)]
    assert np.mean(rates) < 0.1  # with nothing there, `trial` has 0.04
