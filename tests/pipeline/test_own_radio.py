"""A radio of another family, from a config."""

import subprocess
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from firmware_bridge.errors import InputError, RunError
from hil.config import load_config
from hil.pipeline.radio import open_radio, silence_radio
from hil.telemetry.arrays import read_run
from tests.support import HIL, ROOT, hil, wait_for
from tests.telemetry.logs import fast_run, messages_of

# The file at `uri` stands for the transmitter, which outlives the process that turned it on.
OTHER_FAMILY = """
from pathlib import Path
import numpy as np
from firmware_bridge.radio.interface import Capture

class Other:
    serial = "other-1"

    def __init__(self, settings):
        self.lamp, self.options = Path(settings.uri), settings.custom_options

    def tune(self, tuning):
        pass

    def transmit(self, samples):
        self.lamp.write_text("on")

    def capture(self, count, now_s):
        noise = np.random.default_rng(0).normal(size=(self.options.get("channels", 2), count))
        return Capture(0.01 * noise + 0j, now_s)

    def close(self):
        if self.options.get("stuck"):
            raise OSError("no answer")
        self.lamp.write_text("off")

def build(settings, may_transmit):
    return Other(settings)
"""


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "other.py").write_text(OTHER_FAMILY)
    (tmp_path / "lamp").write_text("off")
    return [f"radio.custom_file={tmp_path / 'other.py'}", f"radio.uri={tmp_path / 'lamp'}"]


def options(keys):
    return [word for key in keys for word in ("--set", key)]


def test_the_example_plays_an_export_sample_for_sample(tmp_path):
    source = fast_run(tmp_path / "source", "bench", "run.epochs=2", "log.raw_iq=true")
    assert hil("export", source, "--format", "sigmf", "--out", tmp_path / "iq").returncode == 0
    keys = [f"radio.custom_file={ROOT}/examples/recorded_radio.py", f"radio.uri={tmp_path}/iq/iq"]
    radio = open_radio(load_config("bench", keys), transmit=False)
    for burst in (m.body for m in messages_of(source) if m.topic == "burst"):
        assert np.array_equal(radio.capture(burst.samples.shape[1], 0.0).samples, burst.samples)
    assert radio.capture(100, 0.0).faults == ("short",)


def test_it_radiates_only_with_transmit_and_inside_the_band(keys, tmp_path):
    done = hil("run", "bench", *options(keys), "--out", tmp_path / "run")
    assert done.returncode == 2
    assert "--transmit" in done.stderr
    with pytest.raises(InputError, match="may only receive"):
        open_radio(load_config("bench", keys), transmit=False).transmit(np.ones((2, 8)))
    with pytest.raises(InputError, match="band"):
        open_radio(load_config("bench", [*keys, "waveform.carrier_hz=1.575e9"]), transmit=True)
    assert (tmp_path / "lamp").read_text() == "off"


def test_its_receive_gain_is_not_held_to_the_ad9361s(keys):
    assert load_config("bench", [*keys, "radio.rx_gain_db=76.5"]).radio.rx_gain_db == 76.5
    with pytest.raises(InputError, match="-10 to 73"):
        load_config("bench", ["radio.rx_gain_db=76"])


def test_its_faults_are_named(keys):
    with pytest.raises(RunError, match=r"shape \(1, 8\) instead of \(2, 8\)"):
        open_radio(load_config("bench", [*keys, "radio.custom_options.channels=1"]), False).capture(8, 0.0)
    with pytest.raises(RunError, match=r"cut its power: OSError: no answer \(other.py"):
        silence_radio(load_config("bench", [*keys, "radio.custom_options.stuck=true"]))


@pytest.mark.parametrize("victim", ["radio", "orchestrator"])
@pytest.mark.long
def test_it_is_turned_off_when_a_process_is_killed(keys, tmp_path, victim):
    lamp = tmp_path / "lamp"
    keys += ["run.restarts=0", "receiver.calibrate_emulator=false"]
    command = [*HIL, "run", "bench", *options(keys), "--transmit", "--out", tmp_path / "run"]
    with ExitStack() as exits:
        run = exits.enter_context(psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE))
        exits.callback(lambda: run.poll() is None and run.terminate())
        wait_for(lambda: lamp.read_text() == "on" or run.poll() is not None, "a transmission")
        assert run.poll() is None, run.stderr.read()
        (
            run if victim == "orchestrator" else next(p for p in run.children() if "radio" in p.cmdline())
        ).kill()
        wait_for(lambda: lamp.read_text() == "off", "the transmitter to be off")
        run.communicate(timeout=60)
    if victim == "radio":
        assert "radio" in read_run(tmp_path / "run").summary["end_reason"]
