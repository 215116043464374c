"""The receiver 30 m above rough ground, in `field`'s scene."""

import numpy as np
import pytest

from tests.bench.rig import Rig, rms, snr_db

BELOW = "target.position_m=[6,4,0]"
UNTAGGED = ["radio.front_end=fmcomms5", "target.tag_offset_hz=0"]
AHEAD = "target.position_m=[28,0,0]"
CLOSING = (6, 0, 0)


def flying(*overrides, velocity_m_s=(4, 0, 0)):
    return Rig(*overrides, name="field", velocity_m_s=velocity_m_s)


@pytest.mark.parametrize("offset_hz", [250, 500, 1000])
def test_a_tag_is_found_where_the_ground_hides_the_target(offset_hz):
    errors, deviations = flying(BELOW, f"target.tag_offset_hz={offset_hz}").errors(8)
    assert np.all(rms(errors) < [0.8, 0.04, 0.04, 0.1])
    assert 0.6 < rms((errors / deviations).ravel()) < 1.6


def test_the_tags_clock_error_is_not_taken_for_motion():
    # One sideband alone would be off by 0.76 m/s.
    errors, _ = flying(BELOW, "target.tag_clock_error_ppm=25000").errors(4)
    assert rms(errors)[3] < 0.08


def test_a_fast_mover_at_a_sidebands_doppler_is_not_the_tag():
    car = "{position_m=[30,0,0], velocity_m_s=[-20,0,0], rcs_m2=10}"
    rig = flying(BELOW, "target.tag_offset_hz=250", "target.present=false", f"channel.movers=[{car}]")
    assert rig.false_alarms(3) == 0


def test_an_untagged_target_is_found_inside_the_grounds_doppler():
    rig = flying(*UNTAGGED, AHEAD, velocity_m_s=CLOSING)
    errors, deviations = rig.errors(4)
    assert np.all(rms(errors) < [2, 0.12, 0.12, 0.4])
    assert rms((errors / deviations).ravel()) < 1.8
    assert flying(*UNTAGGED, AHEAD, "receiver.clutter=notch", velocity_m_s=CLOSING).false_alarms(2) == 0


def test_the_clutter_that_remains_is_in_the_information():
    hovering, following = (flying(*UNTAGGED, AHEAD, velocity_m_s=(v, 0, 0)).receive()[0][0] for v in (0, 6))
    assert 1 < hovering.clear_snr / hovering.snr < 2
    assert snr_db(following) < snr_db(hovering) - 6
    assert following.information[1, 1] < hovering.information[1, 1] / 4


def test_the_grounds_level_is_measured():
    for sigma0_db in (-20, -30):
        rig = flying(*UNTAGGED, AHEAD, f"channel.ground.sigma0_db={sigma0_db}", velocity_m_s=CLOSING)
        (target, *_), (range_m, u, v, _) = rig.receive()
        snr_of_a_square_metre = target.clear_snr / rig.config.target.rcs_m2 * range_m**4 / (1 - u**2 - v**2)
        assert 10 * np.log10(target.ground_snr_m2 / snr_of_a_square_metre) == pytest.approx(sigma0_db, abs=5)


@pytest.mark.parametrize("velocity_m_s", [(0, 0, 0), (3, -3, 0.5)])
def test_ground_alone_gives_few_false_alarms(velocity_m_s):
    settings = ["target.tag_offset_hz=0", "target.present=false", "receiver.false_alarms_per_burst=0.1"]
    assert flying(*settings, velocity_m_s=velocity_m_s).false_alarms(15) < 0.4
