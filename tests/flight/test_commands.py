"""hil emulate autopilot, and what hil doctor reads from it."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from hil.config import load_config
from hil.doctor.autopilot import check_autopilot
from hil.telemetry.arrays import read_run
from sim_fallback.vehicle.console import Console
from tests.flight.peers import Client, free_port, served_autopilot
from tests.support import hil

pytestmark = pytest.mark.long


def examine(url, *overrides):
    return {f.check: f for f in check_autopilot(load_config("paper", [f"autopilot.url={url}", *overrides]))}


def test_the_doctor_names_the_failsafes_to_set_and_passes_them_once_set():
    cases = [(firmware, failsafes) for firmware in ("arducopter", "px4") for failsafes in ("stock", "tuned")]
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        urls = []
        for (firmware, failsafes), (server, client) in zip(
            cases, 2 * [("udpin", "udpout"), ("tcpin", "tcp")], strict=True
        ):
            place = f"127.0.0.1:{free_port()}"
            stack.enter_context(
                served_autopilot(
                    f"{server}:{place}", "--firmware", firmware, "--set", f"vehicle.failsafes={failsafes}"
                )
            )
            urls.append(f"{client}:{place}")
        copter, copter_tuned, px4, px4_tuned = pool.map(examine, urls)
    assert (copter["GUID_TIMEOUT"].verdict, copter["GUID_TIMEOUT"].fix) == (
        "failed",
        "set GUID_TIMEOUT to 0.5",
    )
    assert (px4["COM_OBL_RC_ACT"].verdict, px4["COM_OBL_RC_ACT"].fix) == (
        "failed",
        "set COM_OBL_RC_ACT to 5 (Hold)",
    )
    for findings, firmware in ((copter_tuned, "arducopter"), (px4_tuned, "px4")):
        assert findings["autopilot"].detail.startswith(firmware)
        assert findings["clock"].verdict == "ok"
        assert [f.verdict for name, f in findings.items() if name.isupper()] == 10 * ["ok"]
        assert findings["link load"].detail.startswith("in flight")
        assert "of 50 Hz" in findings["pose streams"].detail
        assert "round trip" in findings["link delay"].detail
        assert "limits.fence_m" in findings["flight limits"].fix


def test_the_doctor_and_a_run_warn_of_a_computer_whose_clock_is_wrong(tmp_path):
    place, by_gps = f"127.0.0.1:{free_port()}", f"vehicle.start_unix_s={time.time() - 365.3 * 86400}"
    with served_autopilot(f"udpin:{place}", "--set", by_gps):
        clock = examine(f"udpout:{place}")["clock"]
    assert (clock.verdict, "365 days ahead" in clock.detail) == ("warning", True)
    assert hil("run", "paper", "--epochs", "16", "--set", by_gps, "--out", tmp_path).returncode == 0
    assert "clock_wrong" in read_run(tmp_path).tables["event"]["kind"]


def test_the_doctor_tells_silence_from_noise_and_from_a_wrong_key(tmp_path):
    place, quick = f"127.0.0.1:{free_port()}", "autopilot.connect_timeout_s=0.2"
    assert "nothing came" in examine(f"udpin:{place}", quick)["autopilot"].detail
    (tmp_path / "key").write_text("a passphrase")
    with served_autopilot(f"udpout:{place}", "--firmware", "px4"):
        findings = examine(
            f"udpin:{place}",
            "autopilot.connect_timeout_s=1.5",
            f"autopilot.signing_key_file={tmp_path / 'key'}",
        )
    assert "not signed with our key" in findings["autopilot"].detail
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        future = pool.submit(
            examine, f"tcp:127.0.0.1:{server.getsockname()[1]}", "autopilot.connect_timeout_s=0.5"
        )
        with server.accept()[0] as peer:
            peer.send(b"$GPGGA,,,,,,0,00*66\r\n")
            assert "baud rate" in future.result()["autopilot"].fix


def test_a_person_can_fly_the_emulator_from_its_console():
    with served_autopilot(f"udpin:127.0.0.1:{free_port()}") as server:
        server.stdin.write("arm\r\n Take-off 0.5m\n")
        next(line for line in server.stdout if "LOITER, armed, in the air" in line)
        server.stdin.write("handover\n")
        assert server.stdout.readline().startswith("GUIDED")
        server.stdin.write("quit")
        server.stdin.close()
        assert server.wait(60) == 0


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        ("takeoff", "refused: it is not armed"),
        ("takeoff nan", "not understood"),
        ("jump", "not understood"),
        ("mode flip", "refused: FLIP is not emulated"),
        ("handover", "refused: no offboard signal"),
        ("gps", "lost"),
        ("fail wings", "not understood"),
        ("param NO_SUCH 1", "NO_SUCH is not emulated"),
    ],
)
def test_the_console_says_what_it_cannot_do(words, answer):
    assert answer in Console(Client("px4", position_m=(0, 0, 0)).emulator, 10).obey(words, 0.0)


@pytest.mark.parametrize(("option", "allowed"), [("--url", "udpin:HOST:PORT"), ("--firmware", "px4")])
def test_a_bad_option_gets_one_line(option, allowed):
    result = hil("emulate", "autopilot", option, "nonsense")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert allowed in result.stderr
