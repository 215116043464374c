"""A recording, played as another transmitter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat
from sigmf import SigMFFile

from firmware_bridge.errors import InputError
from tests.channel import rig
from tests.channel.rig import CARRIER_HZ, db, line, power, take
from tests.support import OUTSIDE_DATA


@pytest.fixture
def two_tones(tmp_path):
    """Equal tones, 0.3 and 5 MHz above the centre, at 20 MS/s."""
    samples = 5000 * np.exp(2j * np.pi * np.outer(np.arange(20_000), [0.3 / 20, 5 / 20])).sum(axis=1)
    path = tmp_path / "two tones.dat"
    np.round(samples.view(float)).astype("<i2").tofile(path)
    return path


def hearing(path, **settings):
    table = {"recording_file": str(path), "power_dbm": -70, "duty": 1, **settings}
    return rig.world(channel={"interference": table}).radio


@pytest.mark.parametrize(
    ("offset_hz", "lo_hz", "heard_hz"), [(0, 0, 300e3), (-5.2e6, 0, -200e3), (0, 4.5e6, 500e3)]
)
def test_only_what_is_in_the_band_is_heard_at_its_frequency_and_level(two_tones, offset_hz, lo_hz, heard_hz):
    radio = hearing(two_tones, offset_hz=offset_hz, slot_s=10)
    take(radio)
    radio.apply(replace(radio.state, rx_lo_hz=(CARRIER_HZ + lo_hz,)))
    samples = take(radio, 100)
    assert db(power(samples)) == pytest.approx(-70 - 3.01 + 30, abs=0.01)
    assert power(line(samples, heard_hz)) == pytest.approx(power(samples), rel=1e-3)


def test_another_channel_is_not_heard(two_tones):
    assert power(take(hearing(two_tones, offset_hz=25e6))) < 1e-18


def test_it_plays_for_its_duty_and_comes_from_its_direction(two_tones):
    samples = take(hearing(two_tones, duty=0.25, slot_s=1e-4, position_m=(0, -40, 0)), 2400)
    playing = np.abs(samples[0]) > 1e-4
    assert playing.mean() == pytest.approx(0.25, abs=0.04)
    assert np.angle(samples[1, playing] / samples[0, playing]) == pytest.approx(np.pi * 40 / 50, abs=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (b"", "empty"),
        (bytes(8), "zeros"),
        (b"12345", "5 bytes"),
        (b"RIFF1234WAVE", "WAV"),
        (b"\x93NUMPY cut off", "cannot be read"),
    ],
)
def test_a_recording_that_cannot_be_used_is_named_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "bad.dat"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"recording_file.*bad.dat.*{cause}"):
        hearing(path)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.cf32", "a.sigmf-data"])
def test_every_format_plays_what_int16_does(two_tones, name):
    samples, path = np.fromfile(two_tones, "<i2").astype("<f4").view("<c8") / 1e4, two_tones.with_name(name)
    savers = {".npy": np.save, ".mat": lambda file, iq: savemat(file, {"iq": iq})}
    savers.get(path.suffix, lambda file, iq: iq.tofile(file))(path, samples)
    settings = {}
    if "sigmf" in name:
        about = {"core:datatype": "cf32_le", "core:sample_rate": 20e6}
        SigMFFile(global_info=about, data_file=path).tofile(path.with_suffix(".sigmf-meta"))
        settings = {"sample_rate_hz": 1e6}  # which the file overrules
    assert take(hearing(path, **settings), 2400) == pytest.approx(take(hearing(two_tones), 2400), abs=1e-6)


@pytest.mark.outside
def test_real_wifi_gives_the_receivers_share_of_its_band_and_keeps_its_packets():
    samples = take(hearing(OUTSIDE_DATA / "wifi" / "dot11n_19.5mbps.dat", offset_hz=4e6), 1000)
    assert db(power(samples)) == pytest.approx(-70 + 30 + db(rig.RATE_HZ / 17.5e6), abs=2)
    envelope = np.mean(np.abs(samples[0].reshape(-1, 48)) ** 2, axis=1)
    assert db(np.quantile(envelope, 0.9) / np.quantile(envelope, 0.1)) > 8
