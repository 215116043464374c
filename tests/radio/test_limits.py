"""What is refused before any connection is made."""

import subprocess
import sys

import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.radio.limits import check_buffer, check_emission, check_tuning
from tests.radio.rig import rig_config
from tests.support import ROOT


@pytest.mark.parametrize(
    "uri",
    ['""', '" "', "ip:", "ip::30431", "IP: ", "usb:", "127.0.0.1", "ip:127.0.0.1:0", "ip:127.0.0.1:99999"],
)
def test_a_uri_must_name_one_radio(uri):
    with pytest.raises(InputError, match="does not name one radio"):
        rig_config(f"radio.uri={uri}")


@pytest.mark.parametrize(
    ("typed", "uri"),
    [('" IP: 127.0.0.1 "', "ip:127.0.0.1"), ("ip:[::1]:5", "ip:[::1]:5"), ("usb:1.2.5", "usb:1.2.5")],
)
def test_a_uri_is_tidied(typed, uri):
    assert rig_config(f"radio.uri={typed}").radio.uri == uri


@pytest.mark.parametrize(
    "setting", ["radio.rx_gain_db=30.5", "radio.tx_gain_db=-10.1", "radio.band_hz=[3e9,2e9]"]
)
def test_settings_that_a_device_would_round_or_cannot_mean(setting):
    with pytest.raises(InputError, match=setting.partition("=")[0]):
        rig_config(setting)


@pytest.mark.parametrize(
    ("bad", "good", "words"),
    [
        ("waveform.carrier_hz=2.4e9", "waveform.carrier_hz=2403.84e6", "2403.84e6 to 2479.66e6"),
        ("waveform.carrier_hz=2479.67e6", "waveform.carrier_hz=2479.66e6", "outside radio.band_hz"),
        ("radio.tx_gain_db=0", "radio.tx_gain_db=-0.25", "at most -0.25"),
        ("radio.full_power_dbm=17", "radio.full_power_dbm=16.9", "power_ceiling_dbm"),
    ],
)
def test_band_and_ceiling_hold_to_their_edges(bad, good, words):
    bad, good = rig_config(bad), rig_config(good)
    check_emission(good.radio, good.tuning)
    with pytest.raises(InputError, match=words):
        check_emission(bad.radio, bad.tuning)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["waveform.subcarrier_spacing_hz=4e3"], "0.521 to 61.44"),
        (["waveform.subcarrier_spacing_hz=520e3"], "0.521 to 61.44"),
        (["waveform.subcarrier_spacing_hz=420e3", "radio.front_end=pluto-1x1"], "at most 40"),
        (["waveform.carrier_hz=24e9"], "at most 6e"),
    ],
)
def test_what_no_ad9361_can_do(overrides, words):
    config = rig_config(*overrides)
    with pytest.raises(InputError, match=words):
        check_tuning(config.radio, config.tuning)


def test_a_burst_fits_one_buffer():
    check_buffer(2**23)
    with pytest.raises(InputError, match="8388608"):
        check_buffer(2**23 + 1)


def test_without_libiio_the_emulator_works_and_a_real_radio_names_the_package(serve):
    server, _ = serve()
    script = f"""
import ctypes.util
ctypes.util.find_library = lambda name: None
from hil.pipeline.radio import open_radio
from tests.radio.rig import rig_config
print(open_radio(rig_config(), False).serial)
open_radio(rig_config("radio.uri={server.uri}"), False)
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, cwd=ROOT
    )
    assert result.stdout.startswith("emulated")
    assert result.stderr.endswith("libiio was not found: install Debian's package libiio0\n")
