import pytest

from hil.log.reader import open_log
from hil.telemetry.truth import TruthSource, load_truth
from tests.telemetry.logs import ORIGIN, fast_run, field_trial


@pytest.fixture(scope="session")
def flight(tmp_path_factory):
    """A short stepped run of `paper`, with raw IQ. Tests only read it."""
    return fast_run(tmp_path_factory.mktemp("flight"), "paper", "run.epochs=24", "log.raw_iq=true")


@pytest.fixture(scope="session")
def bench(tmp_path_factory):
    """The same of `bench`: a fixed sensor, long bursts and range-Doppler pictures."""
    return fast_run(tmp_path_factory.mktemp("bench"), "bench", "run.epochs=5", "log.raw_iq=true")


@pytest.fixture(scope="session")
def field(tmp_path_factory):
    """The same of `field`: long bursts from a vehicle that flies."""
    return fast_run(tmp_path_factory.mktemp("field"), "field", "run.epochs=12", "log.raw_iq=true")


@pytest.fixture(scope="session")
def trial(flight, tmp_path_factory):
    return open_log(field_trial(flight, tmp_path_factory.mktemp("trial")))


@pytest.fixture
def load(trial, tmp_path):
    def load(text, encoding="utf-8", log=trial, **options):
        (tmp_path / "track").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return load_truth(TruthSource(tmp_path / "track", **{"origin": ORIGIN} | options), log)

    return load
