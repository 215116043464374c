"""The faults that a live flight must endure."""

import resource
import signal
import socket
import time
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import NamedTuple

import numpy as np
import psutil

from firmware_bridge.autopilot.wire import mavlink
from tests.flight.relay import Relay
from tests.support import wait_for


class Fault(NamedTuple):
    name: str
    brakes: bool  # or else the flight goes on
    inflict: object  # a context manager, given what `prepare` gives
    prepare: object = nullcontext  # a context manager, given the flight


_VITAL = ("radio", "tracker", "planner", "autopilot")
SUCCESSOR_HELD_S = 1.0


def _pause(process, for_s):
    process.suspend()
    time.sleep(for_s)
    process.resume()


def _signalling(name, number):
    @contextmanager
    def inflict(flight):
        process, restarts = flight.process(name), flight.restarts(name)
        process.send_signal(number)
        if number == signal.SIGKILL and name in _VITAL:
            # On a quick machine its successor would be at work before the vehicle had visibly slowed.
            flight.await_successor(name, process)
            _pause(flight.process(name), SUCCESSOR_HELD_S)
        yield
        if name == "orchestrator":
            process.send_signal(signal.SIGCONT)
        else:  # the orchestrator ends a frozen one, but gives one that is still starting two minutes
            wait_for(lambda: flight.restarts(name) > restarts, f"a new {name} to be at work")
        if name == "autopilot":  # before the pilot does anything
            aircraft = flight.aircraft
            wait_for(lambda: aircraft.mode == aircraft.firmware.hold_mode, "BRAKE or Hold")
        if name == "logger":
            flight.await_logging()

    return inflict


def _pausing(name):
    @contextmanager
    def inflict(flight):
        _pause(flight.process(name), 1.5)
        yield

    return inflict


def _cutting(ways):
    for way in ways:
        way.cut()


def _delaying(delay_s):
    def spoil(ways):
        for way in ways:
            way.delay_s = delay_s

    return spoil


def _corrupting(share):
    rng = np.random.default_rng(0)

    def corrupt(data):
        flips = (rng.random(len(data)) < share) * rng.integers(1, 256, len(data))
        return (np.frombuffer(data, np.uint8) ^ flips.astype(np.uint8)).tobytes()

    def spoil(ways):
        for way in ways:
            way.alter = corrupt

    return spoil


def _on(ways_of, spoil):
    @contextmanager
    def inflict(subject):
        ways = ways_of(subject)
        spoil(ways)
        yield
        under_way_s = min(ways[0].delay_s, 2.0)
        for way in ways:
            way.mend()
        time.sleep(under_way_s)

    return inflict


def _on_mavlink(name, spoil):
    directions = {"uplink": ("up",), "downlink": ("down",), "both ways": ("up", "down")}[name]
    return _on(lambda flight: [getattr(flight.aircraft, direction) for direction in directions], spoil)


def _tapping(sender, reader):
    """Puts a relay in place of the sender's socket. The reader is restarted, so that it connects anew."""

    @contextmanager
    def prepare(flight):
        flight.cruise(0.2)
        path = flight.bus_folder() / sender
        hidden = path.rename(path.with_suffix(".real"))
        with closing(Relay(socket.create_server(str(path), family=socket.AF_UNIX), str(hidden))) as relay:
            flight.process(reader).kill()
            wait_for(lambda: relay.in_use, f"the new {reader} to connect")
            yield relay
            hidden.rename(path)

    return prepare


@contextmanager
def _take_over(flight):
    aircraft = flight.aircraft
    aircraft.switch(aircraft.pilot_mode)
    yield
    wait_for(lambda: not aircraft.testbed_ready or aircraft.samples[-1].speed_m_s < 0.5, "rest")
    assert aircraft.mode == aircraft.pilot_mode


@contextmanager
def _jump(flight):
    flight.aircraft.jump()
    yield


@contextmanager
def _no_space(flight):
    filler = flight.out.parent / "filler"
    with filler.open("wb", buffering=0) as file, suppress(OSError):
        while file.write(bytes(2**22)):
            pass
    yield
    filler.unlink()


@contextmanager
def _no_growth(flight):
    """Where no file system can be mounted, a limit on the size of files makes the logger's writes fail."""
    logger = flight.process("logger")
    before = logger.rlimit(resource.RLIMIT_FSIZE)
    logger.rlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    yield
    logger.rlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def _full_disk(flight):
    with (_no_space if flight.has_own_disk else _no_growth)(flight):
        yield
        wait_for(lambda: "cannot be written" in flight.output(), "the warning")
    flight.await_logging()


@contextmanager
def _orphan(flight):
    children = list(flight.children().values())
    flight.run.kill()
    yield

    def gone(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(gone, children)), "the orphans to exit")


def _by_name(*faults):
    return {fault.name: fault for fault in faults}


_BUS_LINKS = (("radio", "tracker"), ("tracker", "planner"), ("planner", "autopilot"))
_BUS_FAULTS = (
    ("cut {}", _cutting),
    ("delay {} by 1 s", _delaying(1.0)),
    ("corrupt 1 % of {}", _corrupting(0.01)),
)

# The last one ends the run.
FAULTS = _by_name(
    *(
        Fault(f"{verb} {name}", name in _VITAL, _signalling(name, number))
        for name in (*_VITAL, "logger", "dashboard")
        for verb, number in (("kill", signal.SIGKILL), ("freeze", signal.SIGSTOP))
    ),
    Fault("terminate autopilot", True, _signalling("autopilot", signal.SIGTERM)),
    Fault("freeze orchestrator", False, _signalling("orchestrator", signal.SIGSTOP)),
    *(Fault(f"pause {name} for 1.5 s", True, _pausing(name)) for name in ("planner", "autopilot")),
    *(
        Fault(f"cut {name}", True, _on_mavlink(name, _cutting))
        for name in ("uplink", "downlink", "both ways")
    ),
    Fault("delay both ways by 0.06 s", False, _on_mavlink("both ways", _delaying(0.06))),
    *(
        Fault(f"delay uplink by {delay_s:g} s", True, _on_mavlink("uplink", _delaying(delay_s)))
        for delay_s in (0.45, 0.6, 0.8, 2)
    ),
    Fault("delay downlink by 0.6 s", True, _on_mavlink("downlink", _delaying(0.6))),
    Fault("corrupt 0.1 % of both ways", False, _on_mavlink("both ways", _corrupting(0.001))),
    Fault("corrupt 20 % of both ways", True, _on_mavlink("both ways", _corrupting(0.2))),
    *(
        Fault(title.format(f"{a} to {b}"), True, _on(lambda relay: [relay], spoil), _tapping(a, b))
        for a, b in _BUS_LINKS
        for title, spoil in _BUS_FAULTS
    ),
    Fault("take over", True, _take_over),
    Fault("jump the pose", False, _jump),
    Fault("fill the disk", False, _full_disk),
    Fault("kill orchestrator", True, _orphan),
)


def _sensor_failed(bit):
    return lambda p: (
        p.get_type() == "SYS_STATUS"
        and not (p.onboard_control_sensors_present & p.onboard_control_sensors_health & bit)
    )


def _no_thrust(p):
    bits = mavlink.MAV_SYS_STATUS_SENSOR_PROPULSION | mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS
    return (
        p.get_type() == "SYS_STATUS"
        and p.onboard_control_sensors_enabled & ~p.onboard_control_sensors_health & bits
    )


# Parts of the vehicle that can fail, each with a test for a message that reports it.
FAILURE_REPORTS = {
    "gps": lambda p: p.get_type() == "GPS_RAW_INT" and p.fix_type < 3,
    "rc": _sensor_failed(mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER),
    "compass": _sensor_failed(mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG),
    "thrust": _no_thrust,
    "battery": lambda p: (
        (p.get_type() == "BATTERY_STATUS" and p.charge_state > 1)
        or _sensor_failed(mavlink.MAV_SYS_STATUS_SENSOR_BATTERY)(p)
    ),
}
# For a flight through libiio.
RADIO_FAULTS = _by_name(
    *(
        Fault(name, brakes, _on(lambda flight: [flight.radio_link], spoil))
        for name, brakes, spoil in (
            ("cut the radio's link", True, _cutting),
            ("delay the radio's link by 2 ms", False, _delaying(0.002)),
            ("delay the radio's link by 0.3 s", True, _delaying(0.3)),
            ("corrupt 1 % of the radio's link", True, _corrupting(0.01)),
        )
    ),
    Fault("kill the real radio's process", True, _signalling("radio", signal.SIGKILL)),
)
