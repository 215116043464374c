import pytest

from hil.config import load_config
from hil.runtime.status import RunStatus
from tests.flights import stepped_flight


def test_the_error_on_show_is_the_one_that_is_scored():
    """The vehicle's drift is in neither the bound nor the score, so it must not be in what is watched."""
    overrides = ["run.epochs=2", "vehicle.velocity_noise_m_s=[5, 5, 0]", "tracker.confirm_epochs=1"]
    summary, messages = stepped_flight("paper", *overrides)
    status = RunStatus(load_config("paper", overrides))
    status.observe(messages)
    assert status.errors_m()[0] == pytest.approx(summary["position_rmse_m"])
