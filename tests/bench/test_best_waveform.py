"""The waveform that hil budget picks for a link and a job."""

import numpy as np
import pytest

from firmware_bridge.radio.limits import check_emission
from hil.bench.best_waveform import best, candidates
from hil.config import load_config
from hil.pipeline.burst_receiver import calibrated_receiver
from hil.pipeline.radio_time import check_meets_deadlines
from tests.bench.rig import Rig
from tests.support import hil


@pytest.mark.parametrize(
    ("link", "job", "width_hz"),
    [("usb", "resolve", 19.2e6), ("usb", "follow", 7.68e6), ("ethernet", "resolve", 19.2e6)],
)
def test_it_fits_the_link_the_band_and_a_plutos_chip(link, job, width_hz):
    chosen = best(candidates(load_config("field"), link), job)
    config = load_config("field", chosen.overrides)
    assert config.waveform.bandwidth_hz == width_hz
    check_meets_deadlines(config)
    check_emission(config.radio, config.tuning)


@pytest.mark.parametrize("quarter_turns", range(4))
def test_over_usb_it_resolves_two_equal_targets_10_m_apart_at_one_doppler(quarter_turns):
    far_m = 32 + 0.015 * quarter_turns
    mover = f"{{position_m=[{far_m},0,1.5], velocity_m_s=[2,0,0], rcs_m2=0.5}}"
    waveform = best(candidates(load_config("bench"), "usb"), "resolve").overrides
    rig = Rig(*waveform, "target.position_m=[22,0,1.5]", f"channel.movers=[{mover}]", calibrated=False)
    samples, vehicle, _ = rig.capture()
    found = calibrated_receiver(rig.config)[0].receive(samples, vehicle).detections
    assert np.sort([each.sighting[0] for each in found]) == pytest.approx([22, far_m], abs=0.6)
    assert rig.config.waveform.range_resolution_m < 10


@pytest.mark.long
def test_the_command_prints_options_that_a_budget_accepts_and_refuses_an_unknown_link():
    options = next(
        line for line in hil("budget", "bench", "--best", "resolve").stdout.splitlines() if "--set" in line
    )
    assert "7.8 m" in hil("budget", "bench", *options.split()).stdout
    assert "lost more often" in hil("budget", "traffic", "--best", "resolve").stdout
    assert hil("budget", "bench", "--link", "wifi").returncode == 2
