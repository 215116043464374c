"""However a live run ends, the server sees its transmitter off."""

import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.radio.rig import rig_config, rig_options, save_flat_calibration
from tests.support import HIL, ROOT, hil, wait_for

pytestmark = [pytest.mark.libiio, pytest.mark.long]


@pytest.fixture
def live(serve, exits, tmp_path):
    """Starts hil run on a server, and waits until it radiates."""

    def start(*overrides):
        server, _ = serve()
        options = rig_options(f"radio.uri={server.uri}", "run.epochs=10000", *overrides)
        command = [*HIL, "run", *options, "--transmit", "--out", tmp_path / "run"]
        run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        exits.enter_context(run)
        exits.callback(run.terminate)
        wait_for(lambda: server.board.started_s or run.poll() is not None, "a transmission")
        assert server.board.started_s, run.communicate()[0]
        return server, run

    return start


def radio_process(run):
    (child,) = [child for child in psutil.Process(run.pid).children() if "radio" in child.cmdline()]
    return child


def ended(run):
    output = run.communicate(timeout=120)[0]
    return run.returncode, output


def test_without_transmit_a_run_does_not_touch_the_radio(serve, tmp_path):
    server, _ = serve()
    result = hil("run", *rig_options(f"radio.uri={server.uri}"), "--out", tmp_path / "run")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--transmit" in result.stderr
    assert server.board.chips[0].tx_lo.frequency_hz == 2_450_000_000


def test_a_normal_end(live):
    server, run = live("run.epochs=4")
    status, output = ended(run)
    assert (status, server.board.left_on) == (0, [])
    assert "The transmitter is off" in output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_orchestrator(live, number):
    server, run = live()
    run.send_signal(number)
    assert "interrupted" in ended(run)[1]
    assert server.board.left_on == []


def test_the_orchestrators_death(live):
    server, run = live()
    children = psutil.Process(run.pid).children()
    run.kill()
    wait_for(lambda: server.board.left_on == [], "the transmitter to be off")

    def gone(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(gone, children)), "the children to end")
    assert server.board.left_on == []


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGSTOP])
def test_the_end_of_the_radio_process(live, number):
    server, run = live("run.restarts=0")
    radio_process(run).send_signal(number)
    assert (ended(run)[0], server.board.left_on) == (1, [])


def test_a_killed_radio_process_is_replaced(live):
    server, run = live()
    radio_process(run).kill()
    wait_for(lambda: server.board.left_on == [], "the transmitter to be off")
    wait_for(lambda: server.board.radiating, "the new process")
    run.terminate()
    assert "turned off after its process died" in ended(run)[1]
    assert server.board.left_on == []


def test_a_radio_process_that_is_killed_in_mid_start(serve, exits, tmp_path):
    server, _ = serve()
    command = [*HIL, "run", *rig_options(f"radio.uri={server.uri}"), "--transmit", "--out", tmp_path / "run"]
    run = exits.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT))
    exits.callback(run.terminate)
    wait_for(lambda: any("radio" in c.cmdline() for c in psutil.Process(run.pid).children()), "its process")
    server.faults.stall = True  # so that it cannot get to turning the transmitter off itself
    radio_process(run).kill()
    assert server.board.left_on
    server.faults.stall = False
    assert (ended(run)[0], server.board.left_on) == (1, [])


OBSERVED_BADLY = """
import sys
from pathlib import Path

from hil.runtime.node import RunSetup
from hil.runtime.run import run
from tests.radio.rig import rig_config

seen = set()

def observe(messages):
    seen.update(message.topic for message in messages)
    if "burst" in seen:
        raise BrokenPipeError

config = rig_config(f"radio.uri={sys.argv[1]}", "run.epochs=10000")
print(run(RunSetup(config, Path(sys.argv[2]), transmit=True), observe=observe)["end_reason"])
"""


def test_an_observer_that_keeps_failing(serve, tmp_path):
    server, _ = serve()
    command = [sys.executable, "-c", OBSERVED_BADLY, server.uri, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=ROOT)
    assert server.board.started_s
    assert (server.board.left_on, done.stdout) == ([], "the orchestrator failed: BrokenPipeError()\n")


def test_an_exception_in_the_radio_process(live, tmp_path):
    # The receiver raises at the first burst, on finding that the calibration is another unit's.
    save_flat_calibration(rig_config(), "another unit", tmp_path / "calibration.json")
    server, run = live(f"receiver.calibration_file={tmp_path / 'calibration.json'}", "run.epoch_s=1")
    status, output = ended(run)
    assert status != 0
    assert "another unit" in output
    assert server.board.left_on == []


def test_a_run_that_cannot_confirm_the_shut_off_fails_and_says_what_to_do(live):
    server, run = live()
    server.stop()
    run.terminate()
    status, output = ended(run)
    assert status == 1
    assert "cut the radio's power" in output


def test_a_run_whose_radio_was_swapped_for_another_fails_and_says_what_to_do(live):
    server, run = live()
    server.stop()
    server.set_scene(rig_config("channel.seed=1"))
    server.start()
    assert any("has taken the place" in line for line in run.stdout)
    run.terminate()
    status, output = ended(run)
    assert status == 1
    assert "cut the radio's power" in output
