"""`field` with both real drivers in the loop: libiio to the iiod server, and UDP to an outside autopilot."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.bench import summary_in
from benchmarks.timing import print_table
from tests.bench.served import options
from tests.flight.peers import free_port, served_autopilot
from tests.flight.rig import FIRMWARES
from tests.support import HIL, hil

LIVE = ["missed_deadlines", "latency_p99_ms", "limit_violations"]
SCORED = ["position_rmse_m", "tracked_fraction"]


def row(firmware, folder):
    place, calibration, truth = f"127.0.0.1:{free_port()}", folder / "unit.json", folder / "truth.csv"
    assert hil("calibrate", "field", "--out", calibration).returncode == 0
    pilot = ["field", "--firmware", firmware, "--airborne", "--hand-over", "--set", "vehicle.failsafes=tuned"]
    command = [
        *HIL,
        "emulate",
        "radio",
        "field",
        "--port",
        "0",
        "--follow",
        f"udpout:{place}",
        "--truth",
        truth,
    ]
    with (
        served_autopilot(f"udpin:{place}", *pilot),
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as radio,
    ):
        try:
            settings = [f"radio.uri={radio.stdout.readline().strip()}", f"autopilot.url=udpout:{place}"]
            settings.append(f"receiver.calibration_file={calibration}")
            live = summary_in(folder / "run", "run", "field", "--transmit", "--fly", *options(settings))
        finally:
            radio.terminate()
    scored = summary_in(folder / "scored", "replay", folder / "run", "--truth", truth)
    return [f"`{firmware}`", *(live[key] for key in LIVE), *(scored[key] for key in SCORED)]


def rows():
    for firmware in FIRMWARES:
        with tempfile.TemporaryDirectory() as folder:
            yield row(firmware, Path(folder))


def main():
    print_table(["Autopilot", *(f"`{key}`" for key in LIVE + SCORED)], rows())
