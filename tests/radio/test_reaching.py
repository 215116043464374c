"""A radio that comes late, moves, trickles, or is in use."""

import shutil
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio import addresses
from firmware_bridge.radio.libraries import load_libraries
from hil.config import load_config, with_overrides
from hil.pipeline.radio import open_radio
from hil.runtime.preflight import check_before_start
from tests.radio.rig import comb_of, rig_options
from tests.support import HIL, ROOT, hil, wait_for

pytestmark = pytest.mark.libiio


@pytest.fixture
def plug(monkeypatch, tmp_path):
    """Puts a server on a made-up USB, in the kernel's list and for libiio."""
    iio, servers = load_libraries()[0], {}
    opening = iio.Context.__init__

    def open_on_usb(context, uri):
        if uri not in servers:
            raise OSError(19, "No such device")
        opening(context, servers[uri].uri)

    def plug_in(server, port, address, serial):
        interface = tmp_path / port / f"{port}:1.5"
        interface.mkdir(parents=True, exist_ok=True)
        texts = {
            "interface": "IIO",
            "bInterfaceNumber": "05",
            "../busnum": 1,
            "../devnum": address,
            "../serial": serial,
        }
        for name, text in texts.items():
            (interface / name).write_text(f"{text}\n")
        for uri in [uri for uri, each in servers.items() if each is server]:
            del servers[uri]
        servers[f"usb:1.{address}.5"] = server

    monkeypatch.setattr(addresses, "USB_DEVICES", tmp_path)
    monkeypatch.setattr(iio.Context, "__init__", open_on_usb)
    return plug_in


def test_a_usb_radio_that_comes_back_at_another_address_is_still_shut_off(serve, plug):
    (ours, config), (other, _) = serve(), serve()
    plug(ours, "1-1", 4, "aaa")
    radio = open_radio(with_overrides(config, ["radio.uri=usb:1.4.5"]), True)
    radio.transmit(comb_of(config).buffer)
    ours.stop()
    ours.start()
    plug(ours, "1-1", 7, "aaa")
    plug(other, "1-2", 4, "bbb")
    radio.close()
    assert (ours.board.left_on, other.board.left_on) == ([], ["gain", "LO"])
    open_radio(with_overrides(config, ["radio.uri=usb:serial=aaa"]), False).close()
    plug(other, "1-2", 4, "aaa")
    assert addresses.lasting("usb:1.4.5") == "usb:1.4.5"
    with pytest.raises(RunError, match="no radio on USB has the serial ccc"):
        open_radio(with_overrides(config, ["radio.uri=usb:serial=ccc"]), False)


@pytest.mark.long
def test_a_run_waits_for_a_radio_that_boots_after_the_computer(serve, tmp_path):
    server, _ = serve()
    server.stop()
    options = rig_options(f"radio.uri={server.uri}", "radio.boot_wait_s=100", "target.present=false")
    command = [*HIL, "run", *options, "--transmit", "--epochs", "2", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        assert "Waiting" in run.stderr.readline()
        server.start()
        assert run.wait(120) == 0, run.stderr.read()


@pytest.mark.long
@pytest.mark.parametrize("command", ["doctor", "run", "range"])
def test_a_second_command_leaves_a_radio_that_is_in_use_alone(serve, tmp_path, command):
    server, config = serve()
    server.board.numbered = command != "doctor"
    with closing(open_radio(config, True)) as radio:
        radio.transmit(comb_of(config).buffer)
        out = {"run": ("--out", tmp_path), "range": ("--out", tmp_path / "r.png")}.get(command, ())
        by_name = server.uri.replace("127.0.0.1", "localhost") if command == "doctor" else server.uri
        second = hil(command, "paper", *rig_options(f"radio.uri={by_name}"), "--transmit", *out)
        assert (second.returncode, "in use by process" in second.stdout + second.stderr) == (1, True)
        assert server.board.radiating
        assert radio.capture(960, 0.0).faults == ()


@pytest.mark.long
def test_the_doctor_ends_against_a_server_that_trickles(serve):
    server, _ = serve()
    server.faults.trickle = True
    command = [*HIL, "doctor", *rig_options(f"radio.uri={server.uri}")]
    assert "took over 5 s" in subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert server.board.left_on == []


@pytest.mark.long
def test_a_run_has_its_radio_from_before_its_processes_start(serve, tmp_path):
    server, config = serve()
    options = rig_options(f"radio.uri={server.uri}", "target.present=false")
    command = [*HIL, "run", *options, "--transmit", "--epochs", "8", "--out", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        wait_for((tmp_path / "run").exists, "its folder")
        with pytest.raises(RunError, match=f"in use by process {run.pid}"):
            open_radio(config, False)
        assert run.wait(120) == 0


@pytest.mark.long
@pytest.mark.parametrize("command", ["range", "run"])
def test_sigterm_turns_the_transmitter_off_through_a_link_that_trickles(serve, tmp_path, command):
    server, _ = serve()
    own = ("--bursts", "2000", "--out", tmp_path / "r.png") if command == "range" else ("--out", tmp_path)
    arguments = [*HIL, command, "paper", *rig_options(f"radio.uri={server.uri}"), "--transmit", *own]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: server.board.radiating, "the transmission")
            server.faults.trickle = True
            process.send_signal(signal.SIGTERM)
            assert "cut the radio's power" in process.communicate(timeout=90)[1]
        finally:
            process.kill()
    assert server.board.left_on == []


def test_bursts_that_a_real_link_would_bring_too_late_are_refused_with_one_that_fits():
    config = load_config(
        "bench", ["radio.front_end=fmcomms5", "radio.uri=ip:127.0.0.1:1", "radio.tx_gain_db=-10"]
    )
    with pytest.raises(InputError, match=r"0\.018 would fit"):
        check_before_start(config, True, None)
    check_before_start(with_overrides(config, ["waveform.burst_s=0.018"]), True, None)


@pytest.mark.long
def test_the_driver_passes_through_debians_own_iiod():
    namespace = ["unshare", "--map-root-user", "--net"]
    if not shutil.which("iiod", path="/usr/sbin:/usr/bin"):
        pytest.skip("iiod is not installed")
    if not shutil.which("unshare") or subprocess.run([*namespace, "true"], check=False).returncode:
        pytest.skip("iiod listens on every interface, and this machine allows no network namespace")
    command = [*namespace, sys.executable, "-m", "tests.radio.through_iiod"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
