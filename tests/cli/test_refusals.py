"""Bad input, as a user gives it: one line, exit status 2, and no device touched."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hil.cli.main import main
from tests.support import HIL, ROOT, hil

RUN = ROOT / "tests" / "telemetry" / "data" / "version-1"
BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


@pytest.fixture
def refusal(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def refusal(command):
        monkeypatch.setattr(sys, "argv", ["hil", *(str(RUN) if w == "RUN" else w for w in command.split())])
        with pytest.raises(SystemExit) as caught:
            main()
        said = capsys.readouterr().err
        assert (caught.value.code, said.count("\n")) == (2, 1), said
        assert not [path for path in tmp_path.rglob("*") if path.name != "runs"]
        return said

    return refusal


@pytest.fixture
def device_port():
    """A port that nothing may connect to."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --epochs many", "--epochs many"),
        ("run --fats", "--fast"),
        ("run --dashboard 70000", "65535"),
        ("runn", "runn"),
        ("export RUN --out x", "csv, mat"),
        ("calibrate --wait nan", "--wait nan"),
        ("calibrate --out /proc/calibration.json", "cannot write"),
        ("range --out none/range.png", "cannot write"),
        ("export RUN --format csv --out /proc/tables", "cannot write"),
        *(
            (f"{command} --out {folder}/new", f"{folder} {cause}")
            for command in ("run --fast", "study", "replay RUN", "report RUN", "export RUN --format sigmf")
            for folder, cause in (("/proc", "takes no new file"), ("/proc/version", "is no folder"))
        ),
        ("report RUN --out report.pdf", "web page"),
        *(
            (f"{command} RUN --truth-offset 1", "need --truth FILE")
            for command in ("replay", "report", "export --format csv --out x", "view")
        ),
        ("report ~no-such-user", "no such run"),
        ("report RUN --truth ~no-such-user.gpx", "cannot read"),
        ("run --fast --set planner.kind=custom --set planner.custom_file=~no-such-user.py", "custom_file"),
        pytest.param("budget " + "x" * 300, "too long", id="long name"),
        pytest.param("run --set run.epochs=" + "9" * 5000, "run.epochs", id="long number"),
        ('run bench --fast --set receiver.calibration_file="a\\u0000"', "null character"),
        ("report RUN --truth a.csv --truth-offset 1e308", "--truth-offset 1e308"),
        ("report RUN --truth a.csv --truth-height nan", "--truth-height nan"),
        ("run bench --fast --set waveform.burst_s=0.1", "waveform.burst_s = 0.1"),
        ("study --scheduler 127.0.0.1:port", "--scheduler 127.0.0.1:port"),
    ],
)
def test_bad_input_is_refused_in_one_line(refusal, command, words):
    assert words in refusal(command)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("", "--transmit"),
        ("--transmit --set receiver.calibration_file=none.json", "none.json"),
        ("--transmit --set receiver.max_range_m=5000", "receiver.max_range_m = 5000"),
        ("--transmit --set waveform.carrier_hz=2.6e9", "radio.band_hz"),
        ("--transmit --set planner.kind=custom --set planner.custom_file=none.py", "none.py"),
        ("--transmit --set autopilot.signing_key_file=none.key", "none.key"),
        (
            "--transmit --set waveform.sensing_subcarrier_step=8 --set communication.payload_file=no",
            "payload",
        ),
        ("--transmit --dashboard {port}", "already in use"),
    ],
)
def test_no_device_is_touched_for_a_run_that_cannot_start(refusal, device_port, more, words):
    devices = "--set radio.uri=ip:127.0.0.1:{port} --set autopilot.url=tcp:127.0.0.1:{port}"
    assert words in refusal(f"run field --fly {devices} {more}".format(port=device_port))


def test_a_closed_pipe_ends_a_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*HIL, "budget"], stdout=writing, stderr=subprocess.PIPE, env=BUFFERED, timeout=300)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("command", ["init", "--help"])
def test_output_to_a_full_disk_gets_one_line(command):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*HIL, command], stdout=full, stderr=subprocess.PIPE, env=BUFFERED, timeout=300)
    assert (done.returncode, done.stderr) == (1, b"hil: [Errno 28] No space left on device\n")


def test_only_debug_shows_a_traceback():
    plain, debug = hil("init", "none"), hil("init", "none", "--debug")
    assert ("Traceback" in plain.stderr, "Traceback" in debug.stderr) == (False, True)


def test_a_terminal_with_only_ascii_gets_the_figures():
    done = hil("budget", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert "Unambiguous angle" in done.stdout


def test_help_imports_nothing_heavy():
    code = "import sys, hil.cli.main; print(*{'numpy', 'pydantic', 'rich', 'zmq'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("group", [[], ["emulate"]])
def test_no_command_shows_the_help_with_no_summary_cut_off(group):
    done = hil(*group)
    _, summaries = (done.stdout + done.stderr).split("\nCommands:\n")
    assert "..." not in summaries
