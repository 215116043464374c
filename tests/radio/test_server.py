"""Unmodified pyadi-iio and libiio meet the same traps on the server as on a device."""

import subprocess
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from firmware_bridge.radio.libraries import load_libraries
from tests.radio.rig import FRONT_ENDS, peak_hz, power_db, tone
from tests.support import OUTSIDE_DATA

pytestmark = pytest.mark.libiio

RATE_HZ = 4_096_000


@pytest.fixture
def client(serve, exits):
    def connect(*overrides, kind="Pluto", front_end="pluto-1x1", ready=True):
        server, _ = serve(f"radio.front_end={front_end}", *overrides)
        sdr = getattr(load_libraries()[1], kind)(server.uri)
        exits.callback(sdr.rx_destroy_buffer)
        exits.callback(sdr.tx_destroy_buffer)
        if ready:
            sdr.sample_rate, sdr.tx_lo, sdr.rx_lo = RATE_HZ, 2_450_000_000, 2_450_000_000
            sdr.gain_control_mode_chan0 = "manual"
            sdr.rx_hardwaregain_chan0 = 30
            sdr.tx_cyclic_buffer, sdr.rx_buffer_size = True, 4096
            sdr._rxadc.set_kernel_buffers_count(1)
        return server, sdr

    return connect


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_iio_info_reads_every_attribute(serve, front_end):
    server, _ = serve(f"radio.front_end={front_end}")
    result = subprocess.run(["iio_info", "-u", server.uri], capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    assert "frequency value: 2450000000" in result.stdout
    assert "ERROR" not in result.stdout


def test_it_boots_with_its_los_apart_and_agc_on(client):
    server, sdr = client(ready=False)
    assert (sdr.rx_lo, sdr.tx_lo) == (2_400_000_000, 2_450_000_000)
    assert server.board.left_on == ["gain", "LO"]
    sdr.rx_hardwaregain_chan0 = 10
    sdr._set_iio_attr("voltage0", "hardwaregain", False, 10)
    sdr.gain_control_mode = "manual"
    assert (sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0) == ("slow_attack", 71)


def test_samples_follow_what_was_sent_and_set(client):
    _, sdr = client()
    sdr.tx(tone())
    level_db = power_db(sdr.rx())
    assert peak_hz(sdr.rx(), RATE_HZ) == 64_000
    sdr.tx_hardwaregain_chan0 = -16
    assert power_db(sdr.rx()) == pytest.approx(level_db - 6, abs=0.3)
    sdr.rx_hardwaregain_chan0 = 33
    assert power_db(sdr.rx()) == pytest.approx(level_db - 3, abs=0.3)
    sdr.tx_lo = 2_450_100_000
    assert peak_hz(sdr.rx(), RATE_HZ) == 164_000
    sdr.rx_lo = 2_400_000_000
    assert power_db(sdr.rx()) < level_db - 35


def test_agc_moves_the_gain_and_manual_gain_clips_at_12_bits(client):
    _, sdr = client()
    sdr.tx(tone())
    sdr.rx_hardwaregain_chan0 = 70
    samples = sdr.rx()
    assert (samples.real.min(), samples.real.max()) == (-2048, 2047)
    sdr.gain_control_mode_chan0 = "slow_attack"
    assert power_db(sdr.rx() / 2048) == pytest.approx(-15, abs=1.5)
    assert sdr.rx_hardwaregain_chan0 < 50


def test_an_ad9363_advertises_more_than_it_gives(client):
    _, sdr = client()
    assert sdr._get_iio_attr("voltage0", "rf_bandwidth_available", False)[-1] == 56e6
    sdr.rx_rf_bandwidth = 56_000_000
    assert sdr.rx_rf_bandwidth == 20_000_000


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("rx_lo", 5_800_000_000),
        ("sample_rate", 61_440_001),
        ("sample_rate", 4e6),
        ("tx_hardwaregain_chan0", 1),
        ("tx_hardwaregain_chan0", -90),
        ("rx_hardwaregain_chan0", 72),
    ],
)
def test_values_past_its_limits_are_refused(client, key, value):
    _, sdr = client()
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(sdr, key, value)


def test_rates_need_the_fir_at_the_low_end_and_halve_with_two_channels(client):
    _, sdr = client(kind="ad9361", front_end="pluto-2x2", ready=False)
    with pytest.raises(OSError, match="Invalid argument"):
        sdr._set_iio_attr("voltage0", "sampling_frequency", False, 1_000_000)
    sdr.sample_rate = 521_000
    assert sdr.sample_rate == 521_000
    with pytest.raises(OSError, match="Invalid argument"):
        sdr.sample_rate = 30_720_001


def test_tones_return_when_the_buffer_closes(client):
    server, sdr = client()
    sdr.dds_single_tone(512_000, 0.5)
    sdr.tx(tone())
    assert peak_hz(sdr.rx(), RATE_HZ) == 64_000
    sdr.tx_destroy_buffer()
    assert peak_hz(sdr.rx(), RATE_HZ) == 512_000
    assert server.board.radiating


def test_pyadi_close_leaves_it_transmitting(client):
    server, sdr = client()
    sdr.tx(tone())
    sdr.close()
    assert server.board.radiating


def test_four_kernel_buffers_give_old_samples(client):
    _, sdr = client()
    sdr._rxadc.set_kernel_buffers_count(4)
    sdr.tx(tone())
    level_db = power_db(sdr.rx())
    sdr.tx_hardwaregain_chan0 = -30
    assert [round((level_db - power_db(sdr.rx())) / 20) for _ in range(4)] == [0, 0, 0, 1]


def test_a_pause_sets_the_overflow_bit_until_it_is_written_back(client):
    _, sdr = client()
    sdr.rx()
    time.sleep(0.01)
    sdr.rx()
    assert sdr._rxadc.reg_read(0x80000088) == 0x4
    sdr._rxadc.reg_write(0x80000088, 0x4)
    assert sdr._rxadc.reg_read(0x80000088) == 0


def test_a_buffer_that_is_not_cyclic_runs_out(client):
    _, sdr = client()
    sdr.tx_cyclic_buffer = False
    sdr.tx(tone())
    time.sleep(0.01)
    assert power_db(sdr.rx() / 2048) < -50
    sdr.tx(tone())
    assert sdr._txdac.reg_read(0x80000088) == 0x1


def test_the_dac_takes_the_top_12_bits(client):
    _, sdr = client()
    sdr.loopback = 1
    sdr.tx(np.array([1, 15, 16, 32767]) * (1 + 0j))
    assert set(sdr.rx()) == {0, 1, 2047}


def test_a_two_channel_class_fails_late_on_a_stock_pluto(client):
    _, sdr = client(kind="ad9361")
    with pytest.raises(Exception, match="voltage2"):
        sdr.rx()


def test_a_buffer_holds_at_most_2_to_the_23_samples(client):
    _, sdr = client()
    sdr.rx_buffer_size = 2**23 + 1
    with pytest.raises(OSError, match="allocate"):
        sdr.rx()


def test_a_short_read_raises_nothing_and_a_dead_server_does(client):
    server, sdr = client()
    server.faults.short = True
    assert len(sdr.rx()) == 2048
    server.stop()
    with pytest.raises(ConnectionError):
        sdr.rx()


def test_usb_holds_a_capture_back(client):
    _, sdr = client("channel.hardware.usb_throughput_mib_s=0.125")
    began_s = time.monotonic()
    sdr.rx()
    assert time.monotonic() - began_s >= 0.125


def _tree(xml):
    """Every name in a context's transceiver and cores, and the values that come with them."""
    found = {}
    for device in ElementTree.fromstring(xml).iter("device"):
        for child in device if "ad9361" in device.get("name", "") else ():
            place = (device.get("name"), child.tag, child.get("id"), child.get("type"), child.get("name"))
            found[place] = None
            for leaf in child:
                found[(*place, leaf.get("name"), leaf.get("index"), leaf.get("format"))] = leaf.get("value")
    return found


@pytest.mark.outside
@pytest.mark.parametrize(
    ("front_end", "file"), [("pluto-1x1", "pluto"), ("pluto-2x2", "fmcomms2-3"), ("fmcomms5", "fmcomms5")]
)
def test_its_context_is_part_of_a_real_one(serve, front_end, file):
    server, _ = serve(f"radio.front_end={front_end}")
    ours = _tree(load_libraries()[0].Context(server.uri).xml)
    real = _tree((OUTSIDE_DATA / "iio" / f"{file}.xml").read_text())
    assert set(ours) <= set(real)
    # All that it leaves out of the channels is the phy's auxiliary converters.
    missing = {key[:3] for key in set(real) - set(ours) if key[1] == "channel" and len(key) == 5}
    assert all(name.startswith("ad9361-phy") and id_ in ("voltage2", "voltage3") for name, _, id_ in missing)
    assert {key for key in real if key[-1] and len(key) > 5} <= set(ours)


@pytest.mark.outside
def test_it_boots_with_a_real_plutos_values(serve):
    server, _ = serve("radio.front_end=pluto-1x1")
    real = _tree((OUTSIDE_DATA / "iio" / "pluto.xml").read_text())
    context = load_libraries()[0].Context(server.uri)
    phy = context.find_device("ad9361-phy")
    compared = 0
    for channel in (channel for channel in phy.channels if channel.id != "temp0"):
        way = "output" if channel.output else "input"
        for name, attribute in channel.attrs.items():
            assert (
                attribute.value == real[phy.name, "channel", channel.id, way, channel.name, name, None, None]
            )
            compared += 1
    assert compared > 20
