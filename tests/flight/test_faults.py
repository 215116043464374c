"""A short form of the fault campaign, on live processes. benchmarks/faults.py runs and times all of it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.flight.campaign import FAULTS, RADIO_FAULTS
from tests.flight.live import clearance_m, live_flight

pytestmark = pytest.mark.long

SHORT = {
    "arducopter": [
        "fill the disk",
        "jump the pose",
        "freeze planner",
        "kill autopilot",
        "delay uplink by 0.6 s",
    ],
    "px4": ["kill logger", "kill radio", "cut both ways", "corrupt 1 % of tracker to planner", "take over"],
}
LOGGED = {
    "arducopter": ["being written again", "position jumped", "plan is stale", "process was restarted"],
    "px4": ["logger process was started again", "track is stale", "contact with the autopilot was lost"],
}


def endure(firmware, folder):
    folder.mkdir()
    with live_flight(firmware, folder, speed_m_s=2.0) as flight:
        for name in (*SHORT[firmware], "kill orchestrator"):
            flight.suffer(FAULTS[name])  # which waits for the outcome, and fails without it
        aircraft = flight.aircraft
        assert min(map(clearance_m, aircraft.samples)) > 0
        assert aircraft.mode == aircraft.firmware.hold_mode
        assert aircraft.samples[-1].speed_m_s < 0.5
        return " ".join(event.text for event in flight.events())


def test_the_vehicle_brakes_or_flies_on_and_the_log_tells_why(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        logs = pool.map(endure, SHORT, [tmp_path / firmware for firmware in SHORT])
    for firmware, log in zip(SHORT, logs, strict=True):
        for words in (*LOGGED[firmware], "the orchestrator died"):
            assert words in log


@pytest.mark.libiio
def test_it_brakes_when_the_radios_link_is_cut_and_flies_again_when_it_is_back(tmp_path):
    with live_flight("arducopter", tmp_path, speed_m_s=2.0, through_libiio=True) as flight:
        flight.suffer(RADIO_FAULTS["cut the radio's link"])
        flight.cruise(0.2)
        assert "The radio is back" in flight.output()
