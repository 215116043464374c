from itertools import count
from types import SimpleNamespace

import pytest

from firmware_bridge.errors import InputError, RunError
from hil.config import load_config
from hil.pipeline import captures
from hil.runtime.preflight import check_before_start


def numbered_captures(fault, every, wanted):
    """The numbers of the captures that are let through, from a radio with a fault in one of `every`."""
    numbers = count(1)

    def capture(*_):
        number = next(numbers)
        return SimpleNamespace(samples=number, faults=() if number % every else (fault,))

    return list(captures.good_captures(SimpleNamespace(capture=capture), load_config("bench"), wanted))


@pytest.mark.parametrize("wanted", [0, 3, 2000])
def test_an_occasional_fault_is_passed_over_however_long_the_series(wanted):
    assert numbered_captures("stale", 20, wanted) == [n for n in range(3000) if n % 20][:wanted]


@pytest.mark.parametrize(("every", "tally"), [(1, "6 of 6"), (2, "7 of 14")])
def test_a_lasting_fault_is_told_at_once(every, tally):
    with pytest.raises(RunError, match=f"^{tally} captures were clipped; lower radio.rx_gain_db"):
        numbered_captures("clipped", every, 2000)


def test_a_burst_too_long_for_the_radio_is_refused_before_it_is_opened(monkeypatch):
    monkeypatch.setattr(captures, "open_radio", lambda *_: pytest.fail("the radio was opened"))
    long = ["radio.front_end=pluto-1x1", "waveform.oversampling=7", "waveform.burst_s=0.2"]
    config = load_config("bench", [*long, "radio.uri=ip:127.0.0.1:1"])
    with pytest.raises(InputError, match="does not fit one buffer"):
        check_before_start(config, transmit=True, dashboard_port=None)
    with pytest.raises(InputError, match="does not fit one buffer"), captures.sounding_radio(config, True):
        pass
