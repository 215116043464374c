"""From the sender, through the emulated channel, to the ground user."""

import os

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.config import load_config
from hil.pipeline.downlink import Sender
from tests.communication.link import HALF_FREE, MOSTLY_FREE, deliveries, error_rate, in_plain_noise, loss_db

REAL = ["pluto-1x1", "pluto-2x2", "fmcomms5"]


def real_config(front_end, *overrides):
    return load_config("bench", [MOSTLY_FREE, f"radio.front_end={front_end}", *overrides])


@pytest.mark.parametrize("front_end", ["ideal", *REAL])
@pytest.mark.parametrize(("snr_db", "bits"), [(5, 10_000), (8, 30_000)])
def test_the_error_rate_in_plain_noise_is_within_1_db_of_theory(front_end, snr_db, bits):
    delivered = in_plain_noise(front_end, snr_db, bits)
    # To beat theory by more than chance would mean that the SNR is not what it is said to be.
    assert -0.25 < loss_db(error_rate(delivered), snr_db) < 1
    assert np.mean([each.snr_db for each in delivered]) == pytest.approx(snr_db, abs=1)
    assert all(each.intact == (each.bit_errors == 0) == (each.good_bytes > 0) for each in delivered)


@pytest.mark.parametrize("front_end", REAL)
@pytest.mark.parametrize("ppm", [-100, -16.1, 0, 8.07, 16.2, 57])
def test_the_user_finds_offset_phase_and_lo_error(front_end, ppm):
    config = real_config(front_end, f"channel.downlink.lo_error_ppm={ppm}", "channel.downlink.snr_db=5")
    assert error_rate(list(deliveries(config, 5))) == 0


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("paper", ["waveform.sensing_symbol_step=2"]),
        ("paper", ["waveform.sensing_elements=[[0, 0], [31, 9], [7, 4]]"]),
        ("paper", [HALF_FREE, "waveform.symbols=3"]),
        ("paper", [HALF_FREE, "array.tx_shape=[1, 1]", "waveform.subcarriers=33"]),
        (
            "paper",
            [HALF_FREE, "waveform.symbols=1000", "target.velocity_m_s=[0, 25, 0]"],
        ),  # a turn of Doppler
        ("field", [HALF_FREE]),
        ("field", ["waveform.sensing_elements=[[3, 0], [90, 0]]", "radio.front_end=fmcomms5"]),
        ("field", ["waveform.sensing_subcarrier_step=8", "waveform.subcarriers=95"]),
    ],
)
def test_other_layouts_carry_data(name, settings):
    assert error_rate(list(deliveries(load_config(name, settings), 4))) == 0


@pytest.mark.parametrize("name", ["paper", "field"])
def test_noise_and_silence_give_no_packet(name):
    config = load_config(name, [MOSTLY_FREE, "channel.downlink.snr_db=-60"])
    delivered = list(deliveries(config, 20))
    assert not any(each.intact or each.good_bytes for each in delivered)
    assert error_rate(delivered) == pytest.approx(0.5, abs=0.05)
    modem = config.modem
    assert modem.format.unpack(modem.receive(np.zeros(modem.heard_samples, complex)).packet) is None


@pytest.mark.parametrize("front_end", REAL)
def test_data_keep_the_level_and_the_sensing_tones_and_do_not_clip(front_end, tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(3000))
    sender = Sender(real_config(front_end, f"communication.payload_file={tmp_path / 'zeros'}"))
    plain = np.fft.fft(Sender(load_config("bench", [f"radio.front_end={front_end}"])).samples(0))
    buffers = np.array([sender.samples(epoch) for epoch in range(200)])
    assert np.abs(buffers.view(float)).max() < 1
    spectra = np.fft.fft(buffers)
    np.testing.assert_allclose(np.abs(spectra) - np.abs(plain), 0, atol=1e-9)
    unchanged = (np.abs(spectra - plain) < 1e-9).all(axis=(0, 1))
    assert unchanged[4 * np.arange(-48, 48, 4) + 1].all()


@pytest.mark.parametrize("name", ["paper", "bench", "field"])
def test_the_shipped_configs_send_no_data(name):
    assert load_config(name).modem is None


@pytest.mark.parametrize(
    ("name", "setting", "words"),
    [
        ("field", "waveform.sensing_symbol_step=2", "sensing_symbol_step = 2: pluto-2x2 repeats one symbol"),
        ("field", "waveform.sensing_elements=[[0, 0], [5, 1]]", r"has \[5, 1\].*only symbol 0"),
        ("field", f"waveform.sensing_elements={[[k, 0] for k in range(90)]}", "6 resource elements are free"),
        ("field", "communication.sense_with_data=false", "sense_with_data = false.*only true"),
        ("field", "communication.payload_file=a", "payload_file is set, but 0 resource elements are free"),
        ("paper", "communication.payload_file=a", "payload_file is set, but 0 resource elements are free"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, setting, words):
    with pytest.raises(InputError, match=words):
        load_config(name, [setting])


def test_a_list_of_all_tones_is_no_data():
    assert load_config("field", [f"waveform.sensing_elements={[[k, 0] for k in range(96)]}"]).modem is None


def test_a_few_free_elements_stay_empty():
    assert load_config("paper", [HALF_FREE, "waveform.symbols=1"]).modem is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "cannot read communication.payload_file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_bytes(bytes(2**20)), "is too long: allowed are 1 to 950271 bytes"),
        (lambda path: path.mkdir(), "no regular file"),
        (os.mkfifo, "no regular file"),
    ],
)
def test_a_payload_that_cannot_be_sent_is_refused(make, words, tmp_path):
    make(tmp_path / "payload")
    with pytest.raises(InputError, match=words):
        Sender(load_config("paper", [HALF_FREE, f"communication.payload_file={tmp_path / 'payload'}"]))
