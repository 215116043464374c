import json
import os
import shlex

import numpy as np
import pytest

from firmware_bridge.errors import InputError, RunError
from hil.config import load_config
from hil.pipeline.burst_receiver import calibration_of, receiver_of
from hil.pipeline.calibration.file import load_calibration, save_calibration
from hil.pipeline.calibration.stand import StandCalibration
from tests.bench.rig import Rig, calibration_for, rms
from tests.support import hil


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "calibration.json"
    save_calibration(calibration_for("bench", "pluto-2x2"), path)
    return path


def test_a_perfect_unit_measures_as_perfect_from_a_reflector_off_the_axis():
    perfect = [f"channel.hardware.{key}=0" for key in ("gain_error_db", "phase_error_rad", "delay_error_s")]
    config = load_config("bench", [*perfect, "channel.hardware.gain_phase_step_rad=0"])
    calibration, _ = StandCalibration(config, (3.0, -6.0, 15.0)).run(False, None)
    np.testing.assert_allclose(calibration.gains, 1, atol=0.02)
    np.testing.assert_allclose(calibration.delays_s, -1e-9, atol=0.7e-9)  # the leakage's own 0.3 m


def test_long_and_unequal_cables_are_calibrated_out():
    rough = ["channel.seed=3", "channel.hardware.delay_error_s=10e-9", "channel.hardware.leakage_path_m=6"]
    rig = Rig(*rough, "target.position_m=[24,-9,6]")
    rig.receiver = receiver_of(rig.config, calibration_of(rig.config))
    assert np.all(rms(rig.errors(6)[0]) < [0.3, 0.02, 0.02, 0.06])


def test_a_missing_reflector_is_noticed():
    procedure = StandCalibration(load_config("bench"), bursts=2)
    with procedure.radio(False, reflector=False) as radio:
        background = procedure.background(radio)
        with pytest.raises(RunError, match="the reflector stands out by"):
            procedure.finish(radio, background)


def test_too_little_leakage_to_time_by_is_noticed():
    with pytest.raises(RunError, match="the leakage, which sets the timing"):
        StandCalibration(load_config("bench", ["channel.hardware.isolation_db=90"]), bursts=1).run(
            False, None
        )


def test_the_emulator_calibrates_itself_for_a_narrow_signal():
    narrow = calibration_of(load_config("bench", ["waveform.subcarrier_spacing_hz=15e3"]))
    np.testing.assert_allclose(narrow.gains, calibration_for("bench", "pluto-2x2").gains, atol=0.05)


def test_clipping_comes_with_its_fix():
    with pytest.raises(RunError, match=r"clipped; lower radio\.rx_gain_db"):
        StandCalibration(load_config("bench", ["radio.rx_gain_db=50"]), bursts=1).run(False, None)


@pytest.mark.parametrize("place", [(0, 0, 3), (0, 0, -20), (0, 0, 500), (0, float("nan"), 20)])
def test_a_reflector_in_a_useless_place_is_refused(place):
    with pytest.raises(InputError, match="the reflector is at"):
        StandCalibration(load_config("bench"), place)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_keeps_everything(saved, encoding):
    saved.write_text(saved.read_text(), encoding=encoding)
    before, after = calibration_for("bench", "pluto-2x2"), load_calibration(saved)
    assert (after.serial, after.setup) == (before.serial, before.setup)
    for name in ("gains", "delays_s", "background"):
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-12)


def test_a_mismatch_says_what_differs(saved):
    changes = ["radio.rx_gain_db=20", "waveform.carrier_hz=2.45e9", f"receiver.calibration_file={saved}"]
    wording = "carrier_hz was 2478000000.0 and is now 2450000000.0; rx_gain_db was 25.0 and is now 20.0"
    with pytest.raises(InputError, match=wording):
        calibration_of(load_config("bench", changes))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda file: file.update(format_version=3), "format_version 3"),
        (lambda file: file.update(format_version=2), "it lacks flight"),
        (lambda file: file.clear(), "no format_version"),
        (lambda file: file.update(kind="background"), "holds a background"),
        (lambda file: file["channels"].pop(), "2 × 2 channels"),
        (lambda file: file["channels"][1].update(phase_rad=float("nan")), r"channels\.1\.phase_rad"),
        (lambda file: file["setup"].update(front_end="usrp"), "unknown front end"),
        (lambda file: file["channels"][2].update(background=[[0, 0]] * 48), "background is all zeros"),
    ],
)
def test_a_damaged_file_is_refused(saved, damage, reason):
    content = json.loads(saved.read_text())
    damage(content)
    saved.write_text(json.dumps(content))
    with pytest.raises(InputError, match=reason):
        load_calibration(saved)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: data[: len(data) // 2], r"is damaged: its JSON breaks off .* at line \d+"),
        (lambda data: data.replace(b"25.0", b"25,0", 1), "is damaged: .* at line 12"),
        (lambda data: b"", "is damaged: it is empty"),
        (lambda data: bytes(len(data)), "is damaged: it is empty"),
        (lambda data: b"format_version = 1", "is not a file from hil calibrate: it is not JSON"),
        (lambda data: data + b" " * 2**24, "is over 16 MiB"),
    ],
)
def test_a_file_that_cannot_be_parsed_gets_its_cause(saved, damage, reason):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match=reason):
        load_calibration(saved)


def test_a_damaged_file_points_to_the_one_before_it(saved):
    save_calibration(load_calibration(saved), saved)
    saved.write_text("")
    with pytest.raises(InputError, match=r"go back to calibration\.json\.previous$"):
        load_calibration(saved)


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is no regular file"):
        load_calibration(tmp_path / "pipe")


def test_numbers_saved_as_text_read_the_same(saved):
    before = load_calibration(saved)
    saved.write_text(json.dumps(json.loads(saved.read_text(), parse_int=str, parse_float=str)))
    after = load_calibration(saved)
    assert after.setup == before.setup
    for name in ("gains", "delays_s", "background"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))


def test_a_save_that_fails_leaves_the_folder_as_it_was(saved, monkeypatch):
    def disk_full(*_):
        raise OSError("no space left")

    old = saved.read_text()
    monkeypatch.setattr("shutil.copy2", disk_full)
    with pytest.raises(OSError, match="no space left"):
        save_calibration(load_calibration(saved), saved)
    assert {path: path.read_text() for path in saved.parent.iterdir()} == {saved: old}


@pytest.mark.long
def test_two_commands_calibrate_and_the_old_file_is_kept(saved):
    saved = saved.rename(saved.with_name("my radio.json"))
    old = saved.read_text()
    early = hil("calibrate", "--out", saved, "--step", "reflector")
    assert early.returncode == 2
    assert "--step background first" in early.stderr
    for step in ("background", "reflector"):
        done = hil("calibrate", "--out", saved, "--step", step, "--bursts", 3, "--wait", 0)
        assert done.returncode == 0, done.stderr
        assert "Measuring in 0 s" in done.stdout
    assert shlex.split(done.stdout.rpartition("--set")[2]) == [f"receiver.calibration_file={saved}"]
    assert saved.with_suffix(".json.previous").read_text() == old != saved.read_text()
    np.testing.assert_allclose(
        load_calibration(saved).gains, calibration_for("bench", "pluto-2x2").gains, atol=0.03
    )
