"""The code, the frame and the user's receiver."""

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.communication.coded import ldpc
from hil.communication.coded.constellations import NEEDED_SNR_DB
from hil.communication.coded.records import PACKET_BYTES
from hil.config import load_config
from hil.pipeline.captures import comb_of
from hil.pipeline.coded_link import CodedSender, link_range_of
from hil.pipeline.emulated_world import EmulatedWorld
from hil.pipeline.hardware import coded_modem_of, start_pose_of
from tests.communication.coded import capture, lost_with_estimated_channel, lost_with_known_channel, noise

LINK = load_config("link")


def test_every_code_word_meets_every_check():
    words = ldpc.encode(np.random.default_rng(0).integers(0, 2, (5, ldpc.DATA_BITS), np.uint8))
    assert not any(np.bitwise_xor.reduce(words[:, layer], axis=1).any() for layer in ldpc.LAYERS)


def test_the_code_comes_within_2_db_of_shannon_and_does_not_pass_him():
    # Rate 1/2 QPSK is one bit a symbol, whose limit is 0 dB.
    assert lost_with_known_channel("qpsk", 1.6, 200) <= 0.01
    assert lost_with_known_channel("qpsk", 0.0, 16) == 1


@pytest.mark.parametrize("modulation", NEEDED_SNR_DB)
def test_the_snr_that_the_planner_counts_on_is_enough(modulation):
    assert lost_with_estimated_channel(modulation, NEEDED_SNR_DB[modulation], 15) <= 0.01


@pytest.mark.parametrize("ppm", [-95, -25, 0, 16.2, 48.4])  # at 16.2 and 48.4, half a subcarrier
@pytest.mark.parametrize("share", [0.015, 0.5])
def test_the_user_finds_the_frame_and_its_own_clock(ppm, share):
    config = load_config("link", [f"communication.data_share={share}"])
    packets, samples = capture(config, "16qam", 16, np.random.default_rng(1), ppm)
    heard = coded_modem_of(config).receive(samples + 0.1)
    assert (list(heard.packets), heard.modulation) == (packets, "16qam")
    assert heard.lo_error_ppm == pytest.approx(ppm, abs=0.1)
    assert heard.snr_db == pytest.approx(16, abs=1)


def test_paths_within_the_prefix_are_equalised():
    paths = ((0, 0.7, 40), (2.4, 0.6, -40), (7.7, 0.4, 0))
    assert lost_with_estimated_channel("16qam", 16, 6, paths=paths) == 0


def test_a_burst_of_interference_costs_no_packet():
    rng = np.random.default_rng(2)
    packets, samples = capture(LINK, "qpsk", 10, rng)
    samples[5000:9000] += 0.25 * noise(rng, 4000, -10)
    assert list(coded_modem_of(LINK).receive(samples).packets) == packets


def test_noise_silence_and_the_sensing_signal_are_no_frames():
    modem, rng = coded_modem_of(LINK), np.random.default_rng(3)
    hiss = noise(rng, modem.heard_samples, 40)
    comb = np.resize(comb_of(LINK).buffer.sum(axis=0), modem.heard_samples)
    assert [modem.receive(samples) for samples in (hiss, 0 * hiss, comb + hiss)] == [None] * 3


@pytest.mark.parametrize("fill", [0, 255])
def test_a_frame_keeps_to_the_band_and_the_power_that_the_guards_check(fill):
    samples, w = coded_modem_of(LINK).modulate([bytes([fill]) * PACKET_BYTES] * 8, "qpsk"), LINK.waveform
    power = np.abs(np.fft.fft(samples)) ** 2
    outside = np.abs(np.fft.fftfreq(len(samples), 1 / w.sample_rate_hz)) > w.bandwidth_hz / 2
    assert power[outside].sum() < 1e-6 * power.sum()
    assert np.abs(samples).max() < 1


@pytest.mark.parametrize(("lo_ppm", "clock_ppm"), [(25, 25), (-40, 0), (0, 60)])
def test_the_emulated_user_has_its_own_clocks_and_the_snr_that_the_planner_predicts(lo_ppm, clock_ppm):
    errors = [f"channel.downlink.lo_error_ppm={lo_ppm}", f"channel.downlink.clock_error_ppm={clock_ppm}"]
    config = load_config(
        "link",
        [*errors, "communication.margin_db=0", "channel.hardware.gain_error_db=0", "radio.tx_gain_db=-14"],
    )
    sender, radio = CodedSender(config), EmulatedWorld(config).radio
    frame = sender.next_frame(None)
    radio.transmit(sender.samples(frame))
    heard = sender.modem.receive(radio.downlink(sender.modem.heard_samples, 1.0))
    assert list(heard.packets) == frame.packets
    assert heard.lo_error_ppm == pytest.approx(lo_ppm, abs=0.1)
    predicted = link_range_of(config)
    assert heard.snr_db == pytest.approx(predicted.snr_db(start_pose_of(config), predicted.user_m), abs=0.5)


def test_a_fast_sample_clock_takes_a_tone_for_a_lower_one():
    radio = EmulatedWorld(load_config("link", ["channel.downlink.lo_error_ppm=0"])).radio
    radio.transmit(np.outer([0.5, 0], 1j ** np.arange(4)))
    spectrum = np.abs(np.fft.fft(radio.downlink(96_000, 0.0), 9_600_000 // 4))
    assert 4 * spectrum.argmax() == pytest.approx(2.4e6 * (1 - 25e-6), abs=8)


def test_data_take_their_share_from_the_burst():
    config = load_config("link", ["communication.data_share=0.5"])
    assert comb_of(config).burst_s == pytest.approx(0.014)
    assert 0.0136 < coded_modem_of(config).layout.samples / config.waveform.sample_rate_hz <= 0.014


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("paper", ["communication.data_share=0.2"], "ideal front end"),
        ("link", ["communication.data_share=0.001"], "0.013 or more"),
        ("link", ["waveform.sensing_subcarrier_step=4"], "all subcarriers"),
        ("link", ["waveform.cyclic_prefix_fraction=0"], "cyclic_prefix_fraction"),
        ("link", ["planner.least_rate_bit_s=6e4"], "carries 58368"),
        ("field", ["planner.least_rate_bit_s=1"], "data_share"),
        ("field", ["communication.send_track=true"], "data_share"),
        ("link", ["communication.udp_in_port=5600", "communication.udp_out_port=5600"], "for ever"),
        (
            "link",
            [f"communication.udp_{key}" for key in ("in_port=1", "out_port=1", "in_address=::")],
            "for ever",
        ),
        ("link", ["communication.udp_out_address=ground"], "IP address"),
    ],
)
def test_a_link_that_cannot_work_is_refused(name, overrides, words):
    with pytest.raises(InputError, match=words):
        load_config(name, overrides)
