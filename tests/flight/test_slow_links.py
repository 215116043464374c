"""A link that is too slow, or shared with a ground station."""

import numpy as np
import pytest

from firmware_bridge.autopilot.firmware import ARDUCOPTER, PX4
from firmware_bridge.autopilot.transport import MemoryTransport
from firmware_bridge.autopilot.wire import Wire, mavlink
from hil.config import load_config
from hil.doctor.link_load import Traffic, check_load
from tests.flight.rig import Rig


def reset_rates(rig):
    """As MAVProxy does every 15 s."""
    Wire(MemoryTransport(None, rig.up), 255, 190).send(
        mavlink.MAVLink_request_data_stream_message(1, 1, 0, 4, 1)
    )


def test_px4_at_57600_baud_is_never_ready_and_does_not_flood_the_link():
    rig = Rig("px4", "vehicle.baud=57600").run(20)
    assert 5 < len(rig.messages("vehicle", 10)) / 10 < 9
    assert {message.body.state for message in rig.messages("safety")} == {"standby"}
    assert "poses are too slow" in rig.safety.reason
    assert len(rig.up.packets("STATUSTEXT")) <= 4


@pytest.mark.parametrize(("firmware", "baud"), [("arducopter", 57600), ("px4", 921600)])
def test_a_link_that_carries_the_poses_is_flown_on(firmware, baud):
    assert Rig(firmware, f"vehicle.baud={baud}").cruise(duration_s=3).safety.state == "flying"


def test_poses_that_slow_down_in_flight_brake_the_vehicle():
    rig = Rig().cruise(duration_s=3)
    rig.down.alter = lambda data: None if data[7] == 32 and round(50 * rig.now_s) % 5 else data
    assert (rig.run(1.2).safety.state, "too slow" in rig.safety.reason) == ("braking", True)


@pytest.mark.parametrize(("options", "warnings", "longest_gap_s"), [(0, 1, 0.15), (4096, 0, 0.021)])
def test_a_ground_station_that_resets_the_rates_is_undone_at_once_and_named(options, warnings, longest_gap_s):
    rig = Rig("arducopter", f'vehicle.parameters=["SERIAL2_OPTIONS={options}"]').cruise(duration_s=3)
    for _ in range(3):
        reset_rates(rig)
        rig.run(3.01)
    assert np.diff([message.time_s for message in rig.messages("vehicle", 1)]).max() < longest_gap_s
    assert ["--streamrate=-1" in text for text in rig.events("poses_slowed")] == warnings * [True]
    assert {message.body.state for message in rig.messages("safety", 1)} == {"flying"}
    assert not [packet for _, packet in rig.up.packets("COMMAND_LONG", 11.5) if packet.command == 511]


def test_status_texts_are_rationed_and_the_latest_is_not_lost():
    rig = Rig(pilot=False).run(10)
    for number in range(100):
        rig.node._link.announce(False, f"text {number}")
        rig.run(0.1)
    texts = [packet.text for _, packet in rig.run(2).up.packets("STATUSTEXT", 10)]
    assert (texts[:2], texts[-1]) == (["text 0", "text 1"], "text 99")
    assert len(texts) <= 10


@pytest.mark.parametrize(
    ("firmware", "url", "down", "pose_hz", "verdict", "words"),
    [
        (
            ARDUCOPTER,
            "serial:/dev/ttyS0:921600",
            5330,
            50,
            "ok",
            "2300 bytes/s up and 5330 down: 6% of the 92160",
        ),
        (ARDUCOPTER, "serial:/dev/ttyS0:57600", 5330, 50, "warning", "93% of the 5760"),
        (ARDUCOPTER, "serial:/dev/ttyS0:38400", 3700, 30, "failed", "5700 down: 148%"),
        (PX4, "serial:/dev/ttyS0:57600", 2800, 7, "failed", "20000 down: 347% of the 5760"),
        (PX4, "udpin:127.0.0.1:14540", 2800, 7, "failed", "714% of the 2800 that come through"),
        (PX4, "udpin:127.0.0.1:14540", 20000, 50, "ok", "20000 down"),
    ],
)
def test_the_doctor_gives_the_load_in_flight_against_the_capacity(
    firmware, url, down, pose_hz, verdict, words
):
    traffic = Traffic(1000, down, {31: (pose_hz, 50), 32: (pose_hz, 50)})
    finding = check_load(traffic, firmware, load_config("field", [f"autopilot.url={url}"]))
    assert (finding.verdict, words in finding.detail) == (verdict, True), finding
