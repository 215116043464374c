"""Each check of hil doctor passes on a sound radio, and fails with a fix on a broken one."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from firmware_bridge.errors import RunError
from firmware_bridge.radio.interface import Capture
from hil.config import with_overrides
from hil.doctor import libraries, signals
from hil.doctor.radio import check_radio
from tests.radio.rig import FRONT_ENDS, rig_config, rig_options, save_flat_calibration
from tests.support import HIL, hil

PATIENT = "run.epoch_s=2"  # for a busy machine


def troubles(findings):
    """All but the warning that there is no calibration."""
    assert all(finding.fix for finding in findings if finding.verdict in ("failed", "warning"))
    return {
        finding.check: finding.verdict
        for finding in findings
        if finding.verdict != "ok" and (finding.check, finding.verdict) != ("calibration", "warning")
    }


@pytest.mark.libiio
@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_a_sound_radio_passes_and_radiates_only_when_allowed(serve, front_end):
    server, config = serve(f"radio.front_end={front_end}", PATIENT)
    assert troubles(check_radio(config, transmit=False)) == {"leakage": "skipped"}
    assert server.board.started_s is None
    findings = check_radio(config, transmit=True)
    assert troubles(findings) == {}
    assert {"digital loopback", "clipping", "leakage", "capture time"} <= {f.check for f in findings}
    assert server.board.left_on == []


@pytest.mark.libiio
@pytest.mark.parametrize(
    ("overrides", "check"),
    [
        (["radio.rx_gain_db=60"], "clipping"),
        (["channel.hardware.isolation_db=300", "target.present=false"], "leakage"),
        (["channel.hardware.usb_throughput_mib_s=2", "run.epoch_s=0.05"], "capture time"),
        (["waveform.carrier_hz=2.4e9"], "band and power"),
        (["waveform.subcarrier_spacing_hz=600e3"], "waveform"),
    ],
)
def test_a_fault_fails_its_own_check(serve, overrides, check):
    server, config = serve(PATIENT, *overrides)
    assert troubles(check_radio(config, transmit=True))[check] == "failed"
    assert server.board.left_on == []
    if check in ("band and power", "waveform"):
        assert server.board.started_s is None


@pytest.mark.libiio
def test_faults_of_the_unit_and_its_link(serve):
    server, config = serve("radio.front_end=pluto-1x1", PATIENT)
    findings = check_radio(with_overrides(config, ["radio.front_end=pluto-2x2"]), False)
    assert "fw_setenv" in next(f.fix for f in findings if (f.check, f.verdict) == ("2r2t mode", "failed"))
    assert server.board.left_on == []
    server.faults.ignored.add("frequency")
    assert troubles(check_radio(config, False)) == {"tuning": "failed"}
    server.faults.ignored.clear()
    server.faults.short = True
    assert troubles(check_radio(config, True))["captures"] == "failed"
    server.stop()
    assert troubles(check_radio(config, True)) == {"connection": "failed", "signals": "skipped"}


@pytest.mark.libiio
def test_ctrl_c_does_not_hide_a_failed_shut_off(serve, monkeypatch):
    server, config = serve(PATIENT)

    def interrupt(*_):
        server.stop()
        raise KeyboardInterrupt

    monkeypatch.setattr(signals, "judge_clipping", interrupt)
    with pytest.raises((RunError, KeyboardInterrupt)) as raised:
        check_radio(config, transmit=True)
    assert "cut the radio's power" in str(raised.value)


@pytest.mark.libiio
def test_the_calibration_must_be_of_this_unit_and_these_settings(serve, tmp_path):
    server, config = serve(PATIENT)
    assert next(f for f in check_radio(config, False) if f.check == "calibration").verdict == "warning"
    path = tmp_path / "calibration.json"
    save_flat_calibration(config, server.board.radio.serial, path)
    config = with_overrides(config, [f"receiver.calibration_file={path}"])
    assert troubles(check_radio(config, True)) == {}
    assert troubles(check_radio(with_overrides(config, ["radio.rx_gain_db=29"]), True)) == {
        "calibration": "failed"
    }
    server.set_scene(rig_config("channel.seed=1"))
    assert troubles(check_radio(config, True)) == {"calibration": "failed"}


def test_loopback_fails_on_swapped_channels_and_on_a_stuck_bit():
    sent = signals.loopback_pattern(2)
    codes = np.round(np.roll(sent, 77, axis=1) * 2048)
    stuck = (codes.real.astype(int) | 64) + 1j * codes.imag
    verdicts = [
        signals.judge_loopback(sent, Capture(c / 2048, 0)).verdict for c in (codes, codes[::-1], stuck)
    ]
    assert verdicts == ["ok", "failed", "failed"]


def test_the_emulator_is_checked_too():
    assert troubles(check_radio(rig_config(), False)) == {}
    assert troubles(check_radio(rig_config("radio.rx_gain_db=60"), False))["clipping"] == "failed"


def test_a_missing_library_fails_only_where_it_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    needed, spare = libraries.check_libiio(needed=True), libraries.check_libiio(needed=False)
    assert (needed.verdict, spare.verdict) == ("failed", "warning")
    assert "libiio0" in needed.fix
    monkeypatch.setattr(libraries, "PACKAGES", ("numpy", "not-a-package"))
    assert libraries.check_packages().detail == "missing: not-a-package"


@pytest.mark.libiio
@pytest.mark.long
def test_the_two_commands_work_together(tmp_path):
    command = [
        *HIL,
        "emulate",
        "radio",
        "paper",
        *rig_options(),
        "--port",
        "0",
        "--truth",
        tmp_path / "t.csv",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            uri = server.stdout.readline().strip()
            server.send_signal(signal.SIGTSTP)  # Ctrl-Z, and then bg
            time.sleep(0.2)
            server.send_signal(signal.SIGCONT)
            options = rig_options(f"radio.uri={uri}", PATIENT)
            sound = hil("doctor", *options, "--transmit")
            clipped = hil("doctor", *options, "--set", "radio.rx_gain_db=60", "--transmit")
        finally:
            server.send_signal(signal.SIGTERM)
        assert "transmitter off\n" in server.communicate(timeout=60)[1]
    assert (server.returncode, sound.returncode, clipped.returncode) == (0, 0, 1)
    assert "fix: lower radio.rx_gain_db" in clipped.stdout
    assert clipped.stderr == "hil: failed: clipping\n"
    assert len((tmp_path / "t.csv").read_text().splitlines()) > 2
