"""The driver assumes nothing of the state in which it finds a radio, nor of its make."""

import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.libraries import load_libraries
from hil.config import with_overrides
from hil.doctor.radio import check_radio
from hil.pipeline.calibration.file import load_calibration
from hil.pipeline.radio import open_radio
from tests.radio.rig import comb_of, leakage, power_db, rig_config, rig_options, save_flat_calibration
from tests.support import ROOT, hil

pytestmark = pytest.mark.libiio
WIDE = "waveform.carrier_hz=2.44e9"


def heard(config):
    """The leakage's level in dB, and each channel's phase against the first's, tone by tone."""
    with closing(open_radio(config, True)) as radio:
        response = leakage(radio, config)
    return 20 * np.log10(abs(response)), response[:, 1:] / response[:, :1]


def test_the_emulator_applies_the_filter_that_pyadi_iio_loads(serve):
    server, _config = serve()
    sdr = load_libraries()[1].ad9361(server.uri)
    for rate_hz, level in ((9_600_000, 0.5), (30_720_000, 1.0)):
        sdr.sample_rate = rate_hz
        tx, rx = (abs(fir.response(np.array([0.0, 0.5]))) for fir in server.board.chips[0].filters)
        assert (tx[0], rx[0]) == pytest.approx((level, 1), rel=0.03)
        assert tx[1] < 0.6 * tx[0]


@pytest.mark.parametrize("spacing_hz", [5e3, 80e3, 200e3, 400e3, 512e3])
def test_at_every_rate_it_sends_the_power_that_the_guard_assumes(serve, spacing_hz):
    settings = WIDE, "radio.front_end=pluto-1x1", "waveform.subcarriers=32", "waveform.oversampling=3.75"
    settings += (f"waveform.subcarrier_spacing_hz={spacing_hz}", "waveform.burst_s=0.02")
    server, config = serve(*settings, "channel.hardware.phase_noise_rad=0")
    assert heard(config)[0].mean() == pytest.approx(heard(rig_config(*settings))[0].mean(), abs=0.05)
    assert abs(server.board.chips[0].filters[0].response(np.linspace(-0.5, 0.5, 999))).max() < 1.001


def attributes_of(server):
    """What another program could write, with values that it might."""
    foreign_filter = "RX 3 GAIN 0 DEC 4\nTX 3 GAIN -6 INT 4\n" + "600,300\n" * 128
    choices = {
        "filter_fir_config": [foreign_filter],
        "sampling_frequency": ["9600000", "1200000", "3000000"],
        "frequency": ["2478000000", "915000000", "5500000000"],
        "rf_bandwidth": ["200000"],
        "hardwaregain": ["-3", "0", "50"],
        "gain_control_mode": ["fast_attack", "manual"],
        "rf_port_select": ["B", "C_BALANCED"],
        "ensm_mode": ["alert", "sleep"],
        "calib_mode": ["manual"],
        "trx_rate_governor": ["highest_osr"],
        "calibscale": ["0.5", "-1"],
        "calibphase": ["0.4"],
        "calibbias": ["900"],
        "scale": ["0.9"],
        "loopback": ["1", "2"],
        "bist_prbs": ["2"],
        "bist_tone": ["2 0 0 0"],
    }
    for device in server.board.devices.values():
        for table in (device.attributes, device.debug, *(channel.attributes for channel in device.channels)):
            for key, attribute in table.items():
                if key in choices or key.endswith(("_en", "external", "powerdown")):
                    yield attribute, choices.get(key, ["0", "1"])


@pytest.mark.parametrize("seed", range(8))
def test_a_radio_in_a_random_state_gives_the_level_and_phase_of_a_fresh_one(serve, seed):
    (_, fresh), (server, used), rng = serve(), serve(), np.random.default_rng(seed)
    writable = list(attributes_of(server))
    for index in rng.integers(len(writable), size=150):
        attribute, values = writable[index]
        with suppress(OSError):
            attribute.write(rng.choice(values))
    (levels_db, ratios), (expected_db, expected) = heard(used), heard(fresh)
    assert levels_db == pytest.approx(expected_db, abs=0.1)
    assert abs(np.angle(np.mean(ratios / expected, axis=-1))).max() < 0.002


def test_a_filter_that_was_turned_off_is_loaded_again_and_is_missed_in_mid_run(serve):
    server, config = serve()
    switch = server.board.devices["iio:device0"].channels[2].attributes["voltage_filter_fir_en"]
    open_radio(config, True).close()
    switch.write("0")
    with closing(open_radio(config, True)) as radio:
        assert switch.read() == 1
        switch.write("0")
        with pytest.raises(RunError, match="voltage_filter_fir_en is 0"):
            radio.capture(960, 0.0)


def test_the_tracking_loops_are_set_and_go_into_the_calibration(serve, tmp_path):
    server, _config = serve()
    out, address = tmp_path / "c.json", ("--set", f"radio.uri={server.uri}")
    assert (
        hil(
            "calibrate", "paper", *rig_options(), *address, "--transmit", "--step", "background", "--out", out
        ).returncode
        == 0
    )
    state = load_calibration(tmp_path / "c.json.background", "background").radio_state
    assert (state["quadrature_tracking_en"], state["bb_dc_offset_tracking_en"]) == ("0", "1")
    assert server.board.chips[0].quadrature_tracking_en == 0


def test_a_calibration_of_another_state_or_of_none_gives_a_warning(serve, tmp_path):
    _server, config = serve()
    with closing(open_radio(config, False)) as radio:
        serial, state = radio.serial, radio.state
    config = with_overrides(config, [f"receiver.calibration_file={tmp_path / 'c.json'}"])
    for recorded, words in (
        (state, "made for"),
        ({}, "6 dB"),
        (state | {"xo_correction": "1"}, "xo_correction was 1"),
    ):
        save_flat_calibration(config, serial, tmp_path / "c.json", recorded)
        assert words in next(f.detail for f in check_radio(config, False) if f.check == "calibration")


def test_a_tdd_engine_that_was_left_on_is_named(serve):
    server, config = serve()
    server.board.tdd.enable = 1
    with pytest.raises(RunError, match="TDD engine"):
        open_radio(config, True)
    assert server.board.left_on == []


@pytest.mark.parametrize("front_end", ["pluto-2x2", "fmcomms5"])
def test_the_doctor_finds_a_channel_that_is_a_sample_late(serve, front_end):
    server, config = serve(f"radio.front_end={front_end}")
    if front_end == "fmcomms5":
        server.faults.ignored.add("multichip_sync")
    else:
        server.board.slipped.add(1)
    loopback = next(finding for finding in check_radio(config, False) if finding.check == "digital loopback")
    assert (loopback.verdict, "1 sample" in loopback.detail) == ("failed", True)


def test_a_server_that_queues_the_next_block_at_once_gives_no_old_samples(serve):
    server, config = serve()
    server.faults.eager = True
    with closing(open_radio(config, True)) as radio:
        radio.transmit(comb_of(config).buffer)
        radio.capture(4800, 0)
        server.set_scene(rig_config("channel.hardware.isolation_db=300"))
        time.sleep(0.01)
        assert power_db(radio.capture(4800, 0).samples).max() < -50


def test_each_board_is_held_to_its_own_rate_and_buffer(serve):
    (_, pluto), (_, fmcomms) = serve(WIDE), serve(WIDE, "radio.front_end=fmcomms5")
    with closing(open_radio(pluto, False)) as radio, pytest.raises(InputError, match=r"30\.72 MS/s"):
        radio.tune(replace(pluto.tuning, sample_rate_hz=40e6))
    with closing(open_radio(fmcomms, False)) as radio:
        radio.tune(replace(fmcomms.tuning, sample_rate_hz=61.44e6))  # from a filter that halves the limit
        with pytest.raises(InputError, match="16 MiB"):
            radio.capture(2**20 + 1, 0.0)


@pytest.mark.parametrize(
    ("carrier_hz", "lowest", "highest"), [(800e6, -1, 73), (2.3e9, -3, 71), (5.5e9, -10, 62)]
)
def test_the_receive_gain_goes_by_the_band(serve, carrier_hz, lowest, highest):
    server, config = serve(f"waveform.carrier_hz={carrier_hz}")
    for gain_db in (lowest, highest):
        open_radio(with_overrides(config, [f"radio.rx_gain_db={gain_db}"]), False).close()
        assert server.board.chips[0].paths[1].rx_gain_db == gain_db
    with pytest.raises(InputError, match="rx_gain_db"):
        open_radio(with_overrides(config, [f"radio.rx_gain_db={highest + 1}"]), False)


def test_a_board_with_a_blank_serial_works_with_a_warning(serve):
    server, config = serve()
    server.board.numbered = False
    verdicts = {finding.check: finding.verdict for finding in check_radio(config, False)}
    assert (verdicts.get("serial"), verdicts["captures"]) == ("warning", "ok")


def test_libiio_0_is_taken_where_1_is_installed_beside_it():
    script = """
import ctypes.util
found = ctypes.util.find_library
ctypes.util.find_library = lambda name: "libiio.so.1" if name == "iio" else found(name)
from firmware_bridge.radio.libraries import load_libraries
print(load_libraries()[0].version[0])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, cwd=ROOT
    )
    assert done.stdout == "0\n", done.stderr
