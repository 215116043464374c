"""`field` with both real drivers in the loop: libiio to the iiod server, and UDP to an outside autopilot."""

import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.bench import summary_in
from benchmarks.timing import print_table
from tests.bench.served import options
from tests.communication.coded import running
from tests.flight.peers import free_port, served_autopilot
from tests.flight.rig import FIRMWARES
from tests.support import hil

LIVE = ["missed_deadlines", "latency_p99_ms", "limit_violations"]
SCORED = ["position_rmse_m", "tracked_fraction"]


@contextmanager
def served(config, firmware, folder, *scene):
    """The settings for a run on the served radio and autopilot, and the URI of the ground user's radio."""
    place, calibration = f"127.0.0.1:{free_port()}", folder / "unit.json"
    assert hil("calibrate", config, "--out", calibration).returncode == 0
    pilot = [config, "--firmware", firmware, "--airborne", "--hand-over", "--set", "vehicle.failsafes=tuned"]
    flags = ["--port=0", "--listener-port=0", f"--follow=udpout:{place}", "--truth", folder / "truth.csv"]
    with (
        served_autopilot(f"udpin:{place}", *pilot),
        running("emulate", "radio", config, *flags, *options(scene), stderr=subprocess.DEVNULL) as radio,
    ):
        air, user = (radio.stdout.readline().strip() for _ in range(2))
        yield (
            [f"radio.uri={air}", f"autopilot.url=udpout:{place}", f"receiver.calibration_file={calibration}"],
            user,
        )


def row(firmware, folder):
    with served("field", firmware, folder) as (settings, _):
        live = summary_in(folder / "run", "run", "field", "--transmit", "--fly", *options(settings))
    scored = summary_in(folder / "scored", "replay", folder / "run", "--truth", folder / "truth.csv")
    return [f"`{firmware}`", *(live[key] for key in LIVE), *(scored[key] for key in SCORED)]


def rows():
    for firmware in FIRMWARES:
        with tempfile.TemporaryDirectory() as folder:
            yield row(firmware, Path(folder))


def main():
    print_table(["Autopilot", *(f"`{key}`" for key in LIVE + SCORED)], rows())
