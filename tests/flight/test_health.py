"""Failures of the vehicle, as each firmware reports them."""

import math

import pytest

from firmware_bridge.autopilot.firmware import ARDUCOPTER, PX4
from firmware_bridge.autopilot.health import Health
from firmware_bridge.autopilot.wire import mavlink
from sim_fallback.vehicle.failures import PARTS
from tests.flight.peers import Client, bare_link
from tests.flight.recorded import tlog_frames
from tests.flight.rig import FIRMWARES, Rig

both = pytest.mark.parametrize("firmware", FIRMWARES)
# The autopilot's own failsafes are off, so that it is the testbed that has to brake.
NO_FAILSAFES = {"arducopter": ["FS_THR_ENABLE=0", "BATT_FS_LOW_ACT=0"], "px4": ["COM_RCL_EXCEPT=4"]}
WORDS = {
    "gps": "GPS has no fix",
    "rc": "link to the pilot",
    "thrust": ("thrust", "motors"),
    "gyro": "gyroscope",
}


@pytest.mark.outside
@pytest.mark.parametrize("name", ["arducopter_gps_loss.tlog", "px4_gps_loss.tlog"])
def test_a_recorded_loss_of_the_gps_fix_is_seen_at_its_first_report(name):
    (link, peer), frames, faults = bare_link(), list(tlog_frames(name)), {}
    for time_s, frame in frames:
        peer.send(frame)
        link.poll(time_s - frames[0][0])
        if 6 < time_s - frames[0][0] < 15:
            faults.setdefault(link.condition.fault, time_s - frames[0][0])
    assert list(faults) == ["", "the GPS has no fix"]
    assert faults["the GPS has no fix"] == pytest.approx(10.7, abs=0.05)


@both
@pytest.mark.parametrize("part", PARTS)
def test_within_a_second_of_a_failure_the_command_has_dropped_by_half_a_metre_a_second(firmware, part):
    rig = Rig(firmware, f"vehicle.parameters={NO_FAILSAFES[firmware]}").cruise(duration_s=7)
    assert abs(rig.controller.demand.velocity_m_s) > 5.9
    rig.controller.failures.fail(part)
    rig.run(1.0 if part != "battery" else 1.5)  # which PX4 may report only each second
    _, last = rig.setpoints(7)[-1]
    assert math.hypot(last.vx, last.vy) < 5.4
    words = WORDS.get(part, part)
    assert (words if isinstance(words, str) else words[firmware == "px4"]) in rig.safety.reason
    assert rig.controller.mode == rig.controller.firmware.external_mode


@pytest.mark.parametrize(("firmware", "blind_s"), [("arducopter", 6.5), ("px4", 5.0)])
def test_without_a_fix_the_emulator_calls_its_gps_and_position_good_for_seconds(firmware, blind_s):
    client = Client(firmware)
    for message_id in (1, 24, client.controller.firmware.estimator_report):
        client.command("SET_MESSAGE_INTERVAL", message_id, 100_000)
    client.controller.failures.fail("gps")

    def latest():
        report = (client.packets("EKF_STATUS_REPORT") or client.packets("ESTIMATOR_STATUS"))[-1]
        gps_bit = client.packets("SYS_STATUS")[-1].onboard_control_sensors_health & 32
        return client.packets("GPS_RAW_INT")[-1].fix_type >= 3, bool(gps_bit), report.flags == 831

    client.run(blind_s - 0.2)
    assert latest() == (False, True, True)
    client.run(1.2)
    assert (latest(), client.controller.mode) == ((False, True, False), "LAND")


@both
@pytest.mark.parametrize(("message_id", "subject"), [(24, "GPS"), (1, "sensors"), (147, "battery")])
def test_a_report_that_stops_coming_is_a_fault(firmware, message_id, subject):
    rig = Rig(firmware).cruise(duration_s=2)
    rig.down.alter = lambda data: None if data[7] == message_id else data
    assert (
        rig.run(5).safety.reason
        == f"the autopilot has stopped reporting on its {subject}, or the link is too slow"
    )


def gps(fix_type, accuracy_mm=0):
    return mavlink.MAVLink_gps_raw_int_message(0, fix_type, *[0] * 8, h_acc=accuracy_mm)


def sensors(present, enabled, healthy):
    return mavlink.MAVLink_sys_status_message(present, enabled, healthy, *[0] * 10)


def battery(number, state):
    return mavlink.MAVLink_battery_status_message(number, 0, 0, 0, [0] * 10, 0, 0, 0, 0, 0, state)


RC, FENCE = mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER, mavlink.MAV_SYS_STATUS_GEOFENCE


@pytest.mark.parametrize(
    ("firmware", "reports", "armed", "words"),
    [
        (PX4, [gps(0)], True, ""),  # indoors, with no receiver
        (PX4, [gps(3), gps(0)], True, "no fix"),
        (PX4, [gps(2)], True, "no fix"),
        (PX4, [gps(3, 9000)], True, "worse than 5 m"),
        (PX4, [sensors(0, RC, 0)], True, ""),  # it never had a transmitter
        (PX4, [sensors(RC, RC, RC), sensors(0, 0, RC)], True, "link to the pilot"),
        (PX4, [sensors(RC, RC, RC), sensors(0, 0, RC)], False, ""),
        (PX4, [sensors(0, 4, 0)], True, "compass"),
        (PX4, [battery(1, 3), battery(0, 1)], True, "critical"),
        (PX4, [mavlink.MAVLink_estimator_status_message(0, 831, 0, 0, 0, 1.2, 0, 0, 0, 0)], True, "compass"),
        (PX4, [mavlink.MAVLink_estimator_status_message(0, 831, *[math.nan] * 8)], True, ""),
        (PX4, [mavlink.MAVLink_estimator_status_message(0, 831 + 2048, *[0] * 8)], True, "accelerometer"),
        (ARDUCOPTER, [mavlink.MAVLink_ekf_status_report_message(831, 1.5, 0, 0, 0, 0)], True, "velocity"),
        (ARDUCOPTER, [sensors(FENCE, FENCE, 0)], True, "own fence"),
        (ARDUCOPTER, [sensors(FENCE, FENCE, FENCE), sensors(0, 0, FENCE)], True, ""),
    ],
)
def test_what_counts_as_a_fault(firmware, reports, armed, words):
    health = Health(firmware)
    for report in reports:
        health.read(report, 0.0, armed)
    assert words in health.fault(0.0) if words else not health.fault(0.0)
