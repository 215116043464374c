"""Reads the autopilot: its streams, the link's delay, and the failsafes that cover the testbed's death.

It asks for messages and parameters, and changes nothing but the rates of streams.
"""

import select
import statistics
import time
from collections.abc import Callable
from contextlib import closing

from firmware_bridge.autopilot.condition import Condition
from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.gps_clock import disagreement
from firmware_bridge.autopilot.link import AutopilotLink
from firmware_bridge.autopilot.streams import POSE_STREAMS
from firmware_bridge.autopilot.wire import mavlink
from firmware_bridge.errors import RunError
from firmware_bridge.finding import Finding
from hil.config import Config
from hil.doctor.link_load import Traffic, check_load
from hil.pipeline.flight_checks import check_flight

_FIND_S = 5.0
_SETTLE_S = 0.5  # for the streams to start
_PARAMETERS_S = 6.0
_MEASURE_S = 2.0
_GOOD_TRIP_S = 0.05
# PX4 sends none until its clock is set, so it has a check of its own.
_TIME_STREAM = mavlink.MAVLINK_MSG_ID_SYSTEM_TIME


class _Listener:
    def __init__(self, link: AutopilotLink) -> None:
        self.link = link
        self.others: list[Finding] = []
        self._began_s, self.began_unix_s = time.monotonic(), time.time()

    def listen(self, limit_s: float, until: Callable[[], object] = lambda: False) -> None:
        end_s = time.monotonic() + limit_s
        while time.monotonic() < end_s and not until():
            fd = self.link.wire.transport.fileno()
            select.select([] if fd is None else [fd], [], [], 0.02)
            update = self.link.poll(time.monotonic() - self._began_s)
            fix = "set autopilot.system_id to the vehicle that carries the radar"
            self.others += [
                Finding("other vehicle", "warning", n.text, fix)
                for n in update.notices
                if n.kind == "other_vehicle"
            ]


def check_autopilot(config: Config) -> list[Finding]:
    url = config.autopilot.url
    if url is None:
        why = (
            "the sensor is fixed"
            if config.vehicle.fixed
            else "it is emulated, since autopilot.url is not set"
        )
        return [Finding("autopilot", "skipped", why)]
    try:
        with closing(open_transport(url)) as transport:
            listener = _Listener(AutopilotLink(transport, config.autopilot))
            return _examine(listener, config)
    except RunError as error:
        return [Finding("autopilot", "failed", str(error), "check autopilot.url and what is connected there")]


def _examine(listener: _Listener, config: Config) -> list[Finding]:
    link = listener.link
    listener.listen(min(_FIND_S, config.autopilot.connect_timeout_s), until=lambda: link.status.connected)
    if link.condition is None or not link.status.connected:
        return [_explain_silence(link, config)]
    condition, wire = link.condition, link.wire
    listener.listen(_SETTLE_S)
    listener.listen(_PARAMETERS_S, until=lambda: condition.parameters.complete)
    link.watch_closely = True  # as in flight
    before, corrupt, sent, received = link.received.copy(), wire.corrupt, wire.sent_bytes, wire.received_bytes
    listener.listen(_MEASURE_S)
    counts = link.received - before
    bytes_s = (wire.sent_bytes - sent) / _MEASURE_S, (wire.received_bytes - received) / _MEASURE_S

    armed = "armed" if condition.armed else "disarmed"
    found = f"{condition.firmware.name}, system {link.system}, {condition.mode}, {armed}"
    findings = [Finding("autopilot", "ok", found), *listener.others, _check_health(condition)]
    rates_hz = {i: (counts[i] / _MEASURE_S, hz) for i, hz in link.wanted_rates_hz(condition.firmware).items()}
    findings += _check_streams(rates_hz, config.least_pose_rate_hz)
    findings.append(check_load(Traffic(*bytes_s, rates_hz), condition.firmware, config))
    findings += [_check_delay(link, config), _check_clock(link.status.start_unix_s, listener.began_unix_s)]
    if lost := link.wire.corrupt - corrupt:
        detail = f"{lost} corrupt frames beside {counts.total()} good ones"
        findings.append(
            Finding(
                "link errors", "warning", detail, "check the cable and its ground, or lower the baud rate"
            )
        )
    return [*findings, *check_flight(config, condition)]


def _explain_silence(link: AutopilotLink, config: Config) -> Finding:
    wire, settings = link.wire, config.autopilot
    if wire.badly_signed:
        detail = "messages come, but not signed with our key"
        fix = "check autopilot.signing_key_file; PX4 1.16 and 1.17 cannot sign, so leave it out for them"
    elif wire.good:
        which = f"system {settings.system_id}" if settings.system_id else "a vehicle"
        detail, fix = (
            f"MAVLink comes, but no heartbeat of {which}",
            "check autopilot.system_id, and any router",
        )
    elif wire.received_bytes:
        detail = f"{wire.received_bytes} bytes came, but no MAVLink"
        fix = "set the same baud rate at both ends, and MAVLink 2 as the port's protocol"
    else:
        detail = f"nothing came from {settings.url}"
        fix = "check power, wiring (Tx to Rx) and the port; udpin listens, so the other end must send to it"
    return Finding("autopilot", "failed", detail, fix)


def _check_health(condition: Condition) -> Finding:
    if condition.fault:
        return Finding(
            "autopilot health", "warning", condition.fault, "wait for a GPS fix; a ground station says more"
        )
    return Finding("autopilot health", "ok", "no fault reported")


def _check_clock(by_gps_s: float | None, by_computer_s: float) -> Finding:
    if by_gps_s is None:
        detail = "the autopilot has no GPS time, so a run would be dated by this computer's clock"
        return Finding("clock", "warning", detail, "wait for a GPS fix, or set the computer's clock")
    if detail := disagreement(by_gps_s, by_computer_s):
        fix = "set it, so that folders get the right date; a run's scores go by the GPS either way"
        return Finding("clock", "warning", detail, fix)
    return Finding("clock", "ok", f"within {abs(by_computer_s - by_gps_s):.2f} s of the autopilot's GPS time")


def _check_streams(rates_hz: dict[int, tuple[float, float]], least_hz: float) -> list[Finding]:
    """Takes the measured and the wanted rate, by message id."""

    def describe(ids: list[int]) -> str:
        return ", ".join(
            f"{mavlink.mavlink_map[i].msgname} {rates_hz[i][0]:.0f} of {rates_hz[i][1]:g} Hz" for i in ids
        )

    fix = "use 921600 baud, and stop other programs from setting this port's rates; a pose needs a GPS fix"
    poses = list(POSE_STREAMS)
    slowest_hz, wanted_hz = min(rates_hz[i] for i in poses)
    if slowest_hz >= 0.8 * wanted_hz:
        findings = [Finding("pose streams", "ok", describe(poses))]
    else:
        findings = [
            Finding("pose streams", "warning" if slowest_hz >= least_hz else "failed", describe(poses), fix)
        ]
    if absent := [
        i for i, (rate_hz, _) in rates_hz.items() if not rate_hz and i not in (*poses, _TIME_STREAM)
    ]:
        return [*findings, Finding("status streams", "warning", describe(absent), fix)]
    return [*findings, Finding("status streams", "ok", "all arrive")]


def _check_delay(link: AutopilotLink, config: Config) -> Finding:
    fix = "connect the companion computer by wire, not through a telemetry radio"
    trips_s = link.clock.round_trips_s
    if not trips_s:
        fix = "check the wire to the autopilot's Rx; if it signs, set autopilot.signing_key_file"
        return Finding(
            "link delay", "failed", "TIMESYNC is not answered, so the autopilot may not hear us", fix
        )
    usual_s, worst_s = statistics.median(trips_s), max(trips_s)
    detail = f"round trip {1e3 * usual_s:.1f} ms, at worst {1e3 * worst_s:.1f} ms"
    if usual_s > config.safety.link_timeout_s / 2:
        return Finding("link delay", "failed", detail, fix)
    return (
        Finding("link delay", "ok", detail)
        if usual_s <= _GOOD_TRIP_S
        else Finding("link delay", "warning", detail, fix)
    )
