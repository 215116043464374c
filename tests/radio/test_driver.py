"""The driver, through libiio, against the server."""

import errno
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio import driver
from firmware_bridge.radio.controls import Control
from firmware_bridge.radio.deadline import LinkError
from firmware_bridge.radio.libraries import load_libraries
from hil.config import with_overrides
from hil.pipeline.radio import open_radio, silence_radio
from hil.runtime.ending import ending_on_signals
from sim_fallback.channel.iiod.tree import Attribute, refusal
from tests.radio.rig import FRONT_ENDS, comb_of, leakage, power_db, rig_config
from tests.support import ROOT, wait_for

pytestmark = pytest.mark.libiio


@pytest.fixture
def opened(serve, exits):
    def start(*overrides, before=lambda server: None, transmit=True):
        server, config = serve(*overrides)
        before(server)
        radio = open_radio(config, transmit)
        exits.callback(radio.abandon)
        return server, config, radio

    return start


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_it_hears_what_the_emulator_in_process_hears_and_ends_off(opened, front_end):
    server, config, radio = opened(f"radio.front_end={front_end}")
    assert server.board.left_on == []
    emulated = open_radio(rig_config(f"radio.front_end={front_end}"), True)
    assert radio.serial == emulated.serial
    heard, expected = leakage(radio, config), leakage(emulated, config)
    np.testing.assert_allclose(np.abs(heard).mean(axis=-1), np.abs(expected).mean(axis=-1), rtol=0.02)
    # Every receiver's delay against the first's, in radians a tone: a slipped sample would be 0.05 or more.
    slopes = [
        np.angle(np.sum((r := h / h[:, :1])[..., 1:] * r[..., :-1].conj(), -1)) for h in (heard, expected)
    ]
    np.testing.assert_allclose(*slopes, atol=0.01)
    assert server.board.radiating
    radio.close()
    radio.close()
    assert server.board.left_on == []
    with pytest.raises(RunError, match="closed"):
        radio.capture(1024, 0)


def test_without_the_sync_an_fmcomms5_is_a_sample_apart(opened):
    def levels(ignored):
        _, config, radio = opened(
            "radio.front_end=fmcomms5", before=lambda s: s.faults.ignored.update(ignored)
        )
        response = leakage(radio, config)
        ratio = response[0, 2] / response[0, 0]
        return np.polyfit(comb_of(config).frequencies_hz[0] / 9.6e6, np.unwrap(np.angle(ratio)), 1)[0]

    assert (levels([]) - levels(["multichip_sync"])) / (2 * np.pi) == pytest.approx(1, abs=0.05)


def test_nothing_radiates_without_permission(opened):
    server, config, radio = opened("waveform.carrier_hz=2.4e9", transmit=False)
    with pytest.raises(InputError, match="--transmit"):
        radio.transmit(comb_of(config).buffer)
    assert power_db(radio.capture(4096, 0).samples).max() < -50
    assert radio.loop_back(comb_of(config).buffer, 4096).samples.any()
    assert (server.board.left_on, server.board.started_s) == ([], None)


def test_a_retune_is_held_to_band_and_ceiling(opened):
    server, config, radio = opened()
    for change in ({"carrier_hz": 2.5e9}, {"tx_gain_db": 0.0}):
        with pytest.raises(InputError, match=r"radio\.(band_hz|power_ceiling_dbm)"):
            radio.tune(replace(config.tuning, **change))
    assert server.board.left_on == []


def test_it_clears_what_another_program_left(opened):
    def litter(server):
        board = server.board
        board.chips[0].loopback, board.chips[0].state, board.adcs[0].divider = 2, "alert", 8
        board.dacs[0].tones["TX2_Q_F2"].scale = 1.0

    server, config, radio = opened(before=litter)
    assert server.board.left_on == []
    assert np.abs(leakage(radio, config)).min() > 0.02


def test_one_channel_of_a_two_channel_pluto_leaves_the_other_off(serve):
    server, config = serve()
    config = with_overrides(config, ["radio.front_end=pluto-1x1"])
    radio = open_radio(config, True)
    leakage(radio, config)
    assert [path.tx_gain_db for path in server.board.chips[0].paths] == [-10, -89.75]
    radio.close()


@pytest.mark.parametrize(
    ("served", "wanted", "words"),
    [
        ("pluto-1x1", ["radio.front_end=pluto-2x2"], "fw_setenv mode 2r2t"),
        ("pluto-2x2", ["radio.front_end=fmcomms5"], 'set radio.front_end = "pluto-2x2"'),
        ("fmcomms5", ["radio.front_end=pluto-2x2"], 'set radio.front_end = "fmcomms5"'),
        (
            "pluto-1x1",
            ["waveform.subcarrier_spacing_hz=250e3", "waveform.carrier_hz=2.44e9"],
            "AD9363 allows 20",
        ),
    ],
)
def test_the_wrong_unit_is_refused_and_left_off(serve, served, wanted, words):
    server, config = serve(f"radio.front_end={served}")
    with pytest.raises(InputError, match=words):
        open_radio(with_overrides(config, wanted), True)
    assert server.board.left_on == []


@pytest.mark.parametrize(
    "attribute", ["frequency", "sampling_frequency", "rf_bandwidth", "gain_control_mode"]
)
def test_a_setting_that_does_not_take_is_named(serve, attribute):
    server, config = serve()
    server.faults.ignored.add(attribute)
    with pytest.raises(RunError, match=f"{attribute} is .*, not "):
        open_radio(config, True)
    assert server.board.left_on == []


@pytest.mark.parametrize("rate_hz", [600e3, 2e6, 30.72e6])
def test_numpy_numbers_and_the_whole_range_of_rates(opened, rate_hz):
    server, config, radio = opened()
    numbers = {
        "carrier_hz": np.int64(2_440_000_001),
        "rx_gain_db": np.float32(20),
        "tx_gain_db": np.float32(-20),
    }
    radio.tune(replace(config.tuning, sample_rate_hz=rate_hz, **numbers))
    chip = server.board.chips[0]
    assert (chip.sample_rate_hz, chip.paths[1].rx_gain_db) == (rate_hz, 20)
    assert chip.tx_lo.frequency_hz == chip.rx_lo.frequency_hz == pytest.approx(2.44e9, abs=5)


def test_opening_again_does_not_retune(opened):
    server, config, radio = opened()
    radio.close()
    server.faults.refused |= {"frequency", "sampling_frequency"}
    open_radio(config, True).close()


def test_full_scale_neither_vanishes_nor_wraps(opened):
    _, _, radio = opened("radio.front_end=pluto-1x1")
    samples = radio.loop_back(np.array([[1, -1j, 0.5]]), 12).samples
    assert set(samples[0] * 2048) == {2047, -2048j, 1024}
    assert list(samples[0, :3]) * 4 == list(samples[0])
    for bad in ([[1.01]], [[np.nan]], [[0.1], [0.1]], [[]]):
        with pytest.raises(InputError):
            radio.transmit(np.array(bad, complex))


def test_new_sizes_and_new_samples_take_effect_at_once(opened):
    _, config, radio = opened()
    buffer = comb_of(config).buffer
    radio.transmit(buffer)
    first = radio.capture(4800, 0)
    assert radio.capture(960, 0).samples.shape == (2, 960)
    radio.transmit(buffer / 2)
    np.testing.assert_allclose(power_db(first.samples) - power_db(radio.capture(960, 0).samples), 6, atol=0.3)


@pytest.mark.parametrize("cause", ["none", "stale_probability", "kernel_buffers"])
def test_no_capture_is_older_than_its_call(opened, cause):
    stale = f"channel.hardware.stale_probability={int(cause == 'stale_probability')}"
    server, config, radio = opened(stale, before=lambda server: server.faults.ignored.add(cause))
    radio.transmit(comb_of(config).buffer)
    assert power_db(radio.capture(4800, 0).samples).min() > -40
    server.set_scene(rig_config("channel.hardware.isolation_db=300"))
    time.sleep(0.01)
    capture = radio.capture(4800, 0)
    assert capture.faults == ()  # whatever the overflow bit says
    assert power_db(capture.samples).max() < -50


@pytest.mark.parametrize(("switch", "fault"), [("short", "short"), ("repeat", "stale")])
def test_a_bad_read_is_flagged_and_the_next_is_good(opened, switch, fault):
    server, _, radio = opened()
    assert radio.capture(4800, 0).faults == ()
    setattr(server.faults, switch, True)
    assert radio.capture(4800, 0).faults == (fault,)
    setattr(server.faults, switch, False)
    assert radio.capture(4800, 0).faults == ()


def test_unpacking_takes_the_sign_from_the_twelfth_bit():
    words = np.array([1, 0x0FFF, 0xF800, 0x07FF, 2, 3, 4, 5, 6], "<u2")
    samples = driver.unpack(bytearray(words), 2)
    assert samples.dtype == np.complex64
    assert (samples * 2048).tolist() == [[1 - 1j, 2 + 3j], [-2048 + 2047j, 4 + 5j]]
    assert driver.unpack(bytearray(), 2).shape == (2, 0)


def test_samples_that_come_sooner_than_they_last_are_stale():
    samples = np.full((1, 8), 0.1, np.complex64)
    assert driver.capture_faults(samples, 8, None, haste=1.0) == ()
    assert driver.capture_faults(samples, 8, None, haste=0.5) == ("stale",)


def test_clipping_is_flagged(opened):
    _, config, radio = opened("radio.rx_gain_db=60")
    radio.transmit(comb_of(config).buffer)
    assert radio.capture(4800, 0).faults == ("clipped",)


def test_a_change_by_another_program_spoils_the_capture(opened):
    server, _, radio = opened()
    server.board.chips[0].paths[1].rx_gain_db = 50
    with pytest.raises(RunError, match="voltage1 hardwaregain is 50"):
        radio.capture(4800, 0)


def test_a_gain_that_another_program_raised_turns_the_transmitter_off(opened):
    server, config, radio = opened()
    leakage(radio, config)
    server.board.chips[0].paths[1].tx_gain_db = 0
    with pytest.raises(RunError, match="voltage1 hardwaregain is 0"):
        radio.verify()
    assert server.board.left_on == []
    with pytest.raises(RunError, match="powerdown is 1"):
        radio.capture(4800, 0)
    assert np.abs(leakage(radio, config)).min() > 0.02


def test_a_start_or_a_retune_that_fails_half_way_leaves_it_off(opened):
    server, config, radio = opened()
    server.faults.ignored |= {"hardwaregain", "rf_bandwidth"}
    with pytest.raises(RunError, match="hardwaregain"):
        radio.transmit(comb_of(config).buffer)
    assert server.board.left_on == []
    with pytest.raises(RunError, match="rf_bandwidth"):
        radio.tune(replace(config.tuning, bandwidth_hz=1e6))
    assert server.board.left_on == []


def tx_attributes(server, channel):
    phy = server.board.devices["iio:device0"]
    return next(c.attributes for c in phy.channels if c.output and c.id == channel)


def test_an_io_error_of_the_chip_does_not_stop_the_shut_off(opened):
    def fail(_):
        raise refusal(errno.EIO)

    server, config, radio = opened()
    leakage(radio, config)
    attributes = tx_attributes(server, "voltage0")
    attributes["hardwaregain"] = Attribute(attributes["hardwaregain"].read, fail)
    with pytest.raises(RunError, match="cut the radio's power"):
        radio.close()
    assert server.board.left_on == ["gain"]


def test_firmware_that_cannot_power_its_lo_down_still_loses_its_gain(serve):
    server, config = serve()
    del tx_attributes(server, "altvoltage1")["powerdown"]
    with pytest.raises(RunError, match=r"cut the radio's power.*firmware"):
        silence_radio(config)
    assert server.board.left_on == ["LO"]


def test_ctrl_c_waits_for_the_shut_off(opened, monkeypatch):
    server, config, radio = opened()
    leakage(radio, config)
    write = Control.write
    monkeypatch.setattr(Control, "write", lambda self: (signal.raise_signal(signal.SIGINT), write(self)))
    with pytest.raises(KeyboardInterrupt), ending_on_signals():
        radio.close()
    assert server.board.left_on == []


@pytest.mark.parametrize("buffer", ["tx", "rx"])
def test_ctrl_c_is_not_lost_while_a_buffer_closes(opened, monkeypatch, buffer):
    _, config, radio = opened()
    leakage(radio, config)
    kind = load_libraries()[0].Buffer
    destroy = kind.__del__
    with monkeypatch.context() as patch:
        patch.setattr(kind, "__del__", lambda self: (destroy(self), signal.raise_signal(signal.SIGINT)))
        with pytest.raises(KeyboardInterrupt), ending_on_signals():
            radio.transmit(comb_of(config).buffer) if buffer == "tx" else radio.capture(960, 0)


def test_ctrl_c_is_not_lost_in_any_other_finaliser():
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def command():
        Interrupted()
        wait_for(lambda: False, "the interrupt")

    hook, handler = sys.unraisablehook, signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt), ending_on_signals():
        command()
    assert (sys.unraisablehook, signal.getsignal(signal.SIGINT)) == (hook, handler)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGQUIT", "SIGTSTP", "SIGTTIN", "SIGTTOU"])
def test_whatever_would_end_or_suspend_a_command_interrupts_it(name, exits):
    number = signal.Signals[name]
    exits.callback(signal.signal, number, signal.signal(number, lambda *_: None))
    with pytest.raises(KeyboardInterrupt), ending_on_signals():
        signal.raise_signal(number)


@pytest.mark.parametrize("fault", ["ignored", "refused"])
def test_one_failed_step_does_not_stop_the_shut_off(opened, fault):
    server, config, radio = opened()
    leakage(radio, config)
    getattr(server.faults, fault).add("hardwaregain")
    with pytest.raises(RunError, match=r"cut the radio's power.*hardwaregain is -10"):
        radio.close()
    assert server.board.left_on == ["gain"]
    getattr(server.faults, fault).clear()
    radio.close()
    assert server.board.left_on == []


def test_close_makes_a_new_connection_if_the_old_one_died(opened):
    server, config, radio = opened()
    leakage(radio, config)
    server.stop()
    with pytest.raises(LinkError):
        radio.capture(4800, 0)
    with pytest.raises(RunError, match=r"may still be on.*Connection refused"):
        silence_radio(config)
    server.start()
    radio.close()
    assert server.board.left_on == []


def test_a_connection_that_timed_out_is_never_used_again(opened):
    server, config, radio = opened()
    leakage(radio, config)
    radio._set_timeout(0.1)
    server.faults.stall = True
    with pytest.raises(LinkError, match=r"did not answer.*no reply"):
        radio.verify()
    server.faults.stall = False
    with pytest.raises(LinkError, match="lost"):
        radio.verify()
    radio.close()
    wait_for(lambda: server.board.left_on == [], "the transmitter to be off")


def test_silence_works_whatever_the_front_end_and_despite_an_open_buffer(serve):
    server, config = serve("radio.front_end=fmcomms5")
    sdr = load_libraries()[1].FMComms5(server.uri)
    sdr.tx_cyclic_buffer = True
    sdr.tx([np.full(64, 1000 + 0j)] * 4)
    silence_radio(with_overrides(config, ["radio.front_end=pluto-1x1"]))
    assert (server.board.radiating, server.board.left_on) == (False, ["buffer"])
    sdr.tx_destroy_buffer()


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("pass", 0),
        ("1 / 0", 1),
        ("with ending_on_signals(): signal.raise_signal(signal.SIGTERM)", -2),
    ],
)
def test_a_script_that_forgets_to_close_exits_cleanly_and_off(serve, ending, status):
    server, _ = serve()
    script = f"""
import signal
from hil.pipeline.radio import open_radio
from hil.runtime.ending import ending_on_signals
from tests.radio.rig import comb_of, rig_config
config = rig_config("radio.uri={server.uri}")
radio = open_radio(config, True)
radio.transmit(comb_of(config).buffer)
radio.capture(4800, 0)
{ending}
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120, cwd=ROOT)
    assert result.returncode == status
    assert server.board.started_s is not None
    assert server.board.left_on == []
