import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"

import ctypes.util  # noqa: E402
import shutil  # noqa: E402
import signal  # noqa: E402

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from tests.support import OUTSIDE_DATA  # noqa: E402

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# Under nohup or in a background shell some signals are ignored, and so would be by each process that a test
# signals. A handler is not inherited.
signal.signal(signal.SIGINT, signal.default_int_handler)
for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_runtest_setup(item):
    if item.get_closest_marker("outside") and not OUTSIDE_DATA.is_dir():
        pytest.skip("the recordings in ../shared/data are absent")
    if item.get_closest_marker("rays") and not os.environ.get("CI"):
        pytest.importorskip("sionna")
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    if item.get_closest_marker("libiio") and not ctypes.util.find_library("iio"):
        give_up("libiio is not installed (Debian: libiio0 and libiio-utils)")
    if item.get_closest_marker("browser") and not shutil.which("chromium"):
        give_up("chromium is not on PATH")
