from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.pipeline.burst_receiver import calibration_of, receiver_of
from hil.sensing.burst.alignment import Aligner, UnusableBurstError
from hil.sensing.burst.comb import Comb
from hil.sensing.model import EchoModel
from sim_fallback.channel.radio import EmulatedRadio
from tests.bench.rig import FRONT_ENDS, Rig, rms, snr_db
from tests.support import OUTSIDE_DATA

OFF_AXIS = ["target.position_m=[24,-9,6]", "target.velocity_m_s=[-1.5,0,0]"]


@pytest.mark.parametrize("transmitters", [1, 2, 4])
def test_any_start_in_the_buffer_is_found_and_leaves_the_phases_between_channels(transmitters):
    comb = Comb(Rig().config.waveform.model_copy(update={"burst_s": 0.002}), transmitters)
    rng = np.random.default_rng(0)
    coupling = np.exp(2j * np.pi * rng.random((2, transmitters)))
    assert np.abs(comb.buffer).max() < 0.8
    for start in [0, comb.buffer_samples / 8, *(comb.buffer_samples * rng.random(6))]:
        turns = np.fft.fftfreq(comb.buffer_samples) * start
        buffer = coupling @ np.fft.ifft(np.fft.fft(comb.buffer) * np.exp(-2j * np.pi * turns))
        found = Aligner(comb).align(
            comb.demodulate(np.tile(buffer, comb.capture_samples // comb.buffer_samples))
        )
        symbols_off = (found.delay_s - start / comb.sample_rate_hz) / comb.symbol_s
        assert abs(symbols_off - round(symbols_off)) * comb.buffer_samples / 4 < 1e-3  # in samples
        ratio = found.static / coupling.T[:, :, None]
        np.testing.assert_allclose(ratio, ratio[0, 0, 0], atol=1e-3)


@pytest.mark.parametrize("front_end", FRONT_ENDS[1:])
def test_an_array_finds_the_target_as_well_as_it_says(front_end):
    errors, deviations = Rig(f"radio.front_end={front_end}", "run.seed=7", *OFF_AXIS).errors(16)
    # About twice the Cramér-Rao bounds of a Pluto here: 0.12 m, 0.008, 0.008 and 0.029 m/s.
    assert np.all(rms(errors) < [0.25, 0.015, 0.015, 0.05])
    assert 0.7 < rms((errors / deviations).ravel()) < 1.6


def test_without_a_calibration_the_range_holds_and_the_direction_does_not():
    errors, _ = Rig(*OFF_AXIS, calibrated=False).errors(4)
    assert rms(errors)[0] < 1
    assert np.hypot(*rms(errors)[1:3]) > 0.2


def test_one_channel_gives_range_and_doppler_and_claims_no_direction():
    errors, deviations = Rig("radio.front_end=pluto-1x1", *OFF_AXIS, calibrated=False).errors(10)
    assert np.all(rms(errors)[[0, 3]] < [0.6, 0.1])
    assert not deviations[:, 1:3].any()


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_the_false_alarm_rate_is_the_one_set(front_end):
    settings = ["target.present=false", "waveform.burst_s=0.008", "receiver.false_alarms_per_burst=0.3"]
    assert 0.15 < Rig(f"radio.front_end={front_end}", *settings).false_alarms(120) < 0.6


def test_a_target_that_hardly_moves_is_still_placed_without_bias():
    errors, deviations = Rig("target.position_m=[12,2,1]", "target.velocity_m_s=[0.15,0,0]").errors(8)
    assert deviations[:, 0].max() < 0.6
    assert np.all(rms(errors / deviations)[:3] < 2)


def test_a_weak_target_is_found_beside_a_strong_one_and_nothing_else_is():
    mover = "{position_m=[14,5,1], velocity_m_s=[-5,0,0], rcs_m2=1}"
    detections, truth = Rig("target.position_m=[35,-4,1]", f"channel.movers=[{mover}]").receive()
    strong, weak = detections
    assert snr_db(strong) > snr_db(weak) + 12
    assert strong.sighting[0] == pytest.approx(14.8, abs=0.5)
    assert np.all(np.abs(weak.sighting - truth) < [1, 0.05, 0.05, 0.2])


def test_a_very_strong_target_leaves_no_ghosts():
    rig = Rig("target.position_m=[10,1,1]", "target.rcs_m2=10", "target.velocity_m_s=[4,0,0]")
    assert [len(rig.receive()[0]) for _ in range(6)] == [1] * 6


@pytest.mark.parametrize(
    ("tag_offset_hz", "mover"),
    [
        (500, "{position_m=[12,0,1], velocity_m_s=[1.5,0,0], rcs_m2=1}"),  # between the tag's two bands
        (0, "{position_m=[15,-3,1], velocity_m_s=[25,0,0], rcs_m2=1}"),  # past max_range_rate_m_s
    ],
)
def test_a_mover_at_a_doppler_that_is_not_searched_leaves_no_ghosts_and_hides_nothing(tag_offset_hz, mover):
    rig = Rig(
        "target.position_m=[35,0,1]", f"target.tag_offset_hz={tag_offset_hz}", f"channel.movers=[{mover}]"
    )
    for _ in range(4):
        (detection,), truth = rig.receive()
        assert np.all(np.abs(detection.sighting - truth) < [1.5, 0.08, 0.08, 0.5])


def filtered(samples):
    """Through a third-order Butterworth filter that is 3 dB down at the band's edges, as an AD9361's is."""
    s = 1j * np.fft.fftfreq(samples.shape[1]) / 0.4
    return np.fft.ifft(np.fft.fft(samples) / ((s + 1) * (s**2 + s + 1))).astype(np.complex64)


@pytest.mark.parametrize("calibrated", [False, True])
def test_the_radios_filters_make_neither_ghosts_nor_bias(calibrated, monkeypatch):
    capture = EmulatedRadio.capture

    def through_filter(radio, *arguments):
        whole = capture(radio, *arguments)
        return replace(whole, samples=filtered(whole.samples))

    monkeypatch.setattr(EmulatedRadio, "capture", through_filter)
    rig = Rig("target.position_m=[12,3,1]", calibrated=False)
    if calibrated:
        rig.receiver = receiver_of(rig.config, calibration_of(rig.config))
    for _ in range(3):
        (detection,), truth = rig.receive()
        assert detection.sighting[0] == pytest.approx(truth[0], abs=0.25 if calibrated else 1)


@pytest.mark.parametrize("offset_hz", [3, -40])
def test_oscillators_that_tune_apart_make_neither_ghosts_nor_motion(offset_hz):
    rig = Rig(*OFF_AXIS)
    samples, _, truth = rig.capture()
    turn = np.exp(2j * np.pi * offset_hz * np.arange(samples.shape[1]) / rig.receiver.comb.sample_rate_hz)
    (detection,) = rig.receiver.receive(samples * turn).detections
    assert np.all(np.abs(detection.sighting - truth) < [0.5, 0.03, 0.03, 0.1])


def test_the_compact_echo_follows_the_trackers_model():
    rig = Rig(*OFF_AXIS)
    result = rig.receiver.receive(rig.capture()[0])
    (detection,), (echo,) = result.detections, result.echoes
    fit = EchoModel(rig.config.antennas).fit(replace(echo, information=None), detection.sighting)
    assert echo.samples.size <= 100
    assert fit.snr == pytest.approx(detection.snr, rel=0.01)
    assert np.all(np.abs(np.linalg.solve(fit.information, fit.score)) < [0.01, 0.01, 0.01, 0.01])


def packets(path):
    """A recording of noise in packets, as wide as Wi-Fi."""
    noise = np.random.default_rng(1).normal(0, 3000, (20, 4000, 2))
    noise[:, 3000:] = 0
    noise.astype("<i2").tofile(path)
    return path


@pytest.mark.parametrize("source", ["noise", pytest.param("wifi", marks=pytest.mark.outside)])
@pytest.mark.parametrize("duty", [0.3, 1.0])
def test_the_target_is_still_found_under_interference_as_strong_as_the_leakage(source, duty, tmp_path):
    path = packets(tmp_path / "iq") if source == "noise" else OUTSIDE_DATA / "wifi" / "dot11n_19.5mbps.dat"
    keys = {"recording_file": path, "power_dbm": -45, "duty": duty}
    rig = Rig(*OFF_AXIS, *(f"channel.interference.{key}={value}" for key, value in keys.items()))
    errors, deviations = rig.errors(8)
    # With no gaps to listen in, the null takes the Rx pair's angle, and the detection has to say so.
    assert np.all(rms(errors) < ([0.6, 0.06, 0.06, 0.2] if duty < 1 else [2.5, 0.1, 1, 0.4]))
    # Unbroken Wi-Fi is not white, so there only the direction's claim holds: see docs/receiver.md.
    claims = slice(1, 3) if (source, duty) == ("wifi", 1) else slice(None)
    assert np.all(rms(errors / deviations)[claims] < 2.5)


def test_lost_samples_silence_and_wrong_shapes_are_refused():
    rig = Rig()
    samples = rig.capture()[0]
    middle = samples.shape[1] // 2
    slipped = np.hstack([samples[:, :middle], np.roll(samples[:, middle:], 1, axis=1)])
    noise = np.random.default_rng(0).normal(0, 0.01, samples.shape).astype(np.complex64)
    for bad, reason in [
        (slipped, "samples were lost"),
        (noise, "too little of the transmitted signal"),
        (0 * samples, "too little of the transmitted signal"),
        (samples * [[1], [0]], "Rx2 carries no signal"),
        (np.nan * samples, "not numbers"),
        (samples[:, :-1], "shape"),
    ]:
        with pytest.raises(UnusableBurstError, match=reason):
            rig.receiver.receive(bad)


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("receiver.max_range_m=2000", "receiver.max_range_m = 2000"),
        ("target.tag_offset_hz=5000", "target.tag_offset_hz = 5000"),
        ("target.tag_offset_hz=5", "too slow to see"),
        ("receiver.min_range_m=90", "receiver.min_range_m = 90"),
    ],
)
def test_a_search_that_the_waveform_cannot_cover_is_refused(setting, named):
    with pytest.raises(InputError, match=named):
        Rig(setting)
