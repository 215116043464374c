"""hil calibrate against hil emulate radio, as docs/radio.md shows it."""

import json
import subprocess

import pytest

from tests.support import HIL, hil

pytestmark = pytest.mark.long


@pytest.mark.libiio
def test_each_scene_suits_its_step_of_hil_calibrate(tmp_path):
    for step in ("background", "reflector"):
        command = [*HIL, "emulate", "radio", "bench", "--scene", step, "--port", "0"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as server:
            try:
                options = ["--set", f"radio.uri={server.stdout.readline().strip()}", "--bursts", 1]
                result = hil("calibrate", "bench", *options, "--step", step, "--transmit", cwd=tmp_path)
            finally:
                server.terminate()
        assert result.returncode == 0, result.stderr
    channels = json.loads((tmp_path / "calibration.json").read_text())["channels"]
    # A reflector a metre from where it is expected would add 6.7 ns to each.
    assert abs(sum(channel["delay_s"] for channel in channels) / len(channels)) < 6e-9
