"""A live `hil run --fly` that circles inside a fence, and meets the emulated autopilot over UDP.

The run sees an outside autopilot, so its behaviour is judged where it counts: at the vehicle.
"""

import os
import socket
import subprocess
import time
from bisect import bisect
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from hil.log.reader import open_log
from hil.pipeline.topics import SAFETY, SETPOINT
from tests.bench.served import options
from tests.flight.aircraft import EmulatedAircraft
from tests.flight.campaign import FAILURE_REPORTS
from tests.flight.peers import free_port
from tests.flight.relay import Relay
from tests.support import HIL, hil, wait_for

RADIUS_M, HEIGHT_M, FENCE_M = 25, 40, 55  # the fence leaves room to circle at full speed
SCENE = [
    "run.epochs=100000",
    "run.restarts=50",
    "tracker.guess_position_m=[1,1,0]",
    "tracker.guess_velocity_m_s=[0,0,0]",
    "target.position_m=[0,0,0]",
    "target.velocity_m_s=[0,0,0]",
    f"vehicle.position_m=[{RADIUS_M},0,{HEIGHT_M}]",
    f"limits.fence_m={[[x * FENCE_M, y * FENCE_M] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]}",
]
# With the radio's driver in the loop the base is `field`. A short burst and a strong tag spare the cores.
THROUGH_LIBIIO = ["target.waypoints_m=[]", "target.rcs_m2=20", "waveform.burst_s=0.012"]
PLANNER = f"""
from pathlib import Path

def plan(situation):
    position = situation.vehicle_position_m
    way = (position or 1) * complex(({RADIUS_M} - abs(position)) / 10 - 0.1, 1)
    if Path(__file__).with_name("charge").exists():
        way = -1
    return situation.control(situation.rules.limits.speed_m_s * way / abs(way))
"""


def clearance_m(sample):
    return FENCE_M - max(abs(sample.east_m), abs(sample.north_m))


class Braking(NamedTuple):
    after_s: float  # from the fault to the last demand for full speed: a brake that let go does not count
    unbraked_s: float  # how much of that time full speed was asked for


class Flight:
    def __init__(self, aircraft, run, folder, out, speed_m_s, radio_link):
        self.aircraft, self.run, self.folder, self.out = aircraft, run, folder, out
        self.speed_m_s, self.radio_link = speed_m_s, radio_link

    @property
    def has_own_disk(self):
        return not self.out.is_relative_to(self.folder)

    def output(self):
        return (self.folder / "output.txt").read_text()

    def children(self):
        found = {}
        for child in self.run.children():
            with suppress(psutil.Error, IndexError):
                found[child.cmdline()[-2]] = child
        return found

    def process(self, name):
        if name == "orchestrator":
            return self.run
        return wait_for(lambda: self.children().get(name), f"the {name}")

    def await_successor(self, name, process):
        wait_for(lambda: self.children().get(name, process).pid != process.pid, f"a new {name}")

    def restarts(self, name):
        return self.output().count(f"The {name} process was started again")

    def bus_folder(self):
        paths = (Path(connection.laddr) for connection in self.run.net_connections("unix"))
        return next(path.parent for path in paths if path.name == "orchestrator")

    def cruise(self, for_s):
        """Hands over whenever the testbed is ready, until the vehicle has kept its speed for a while."""
        aircraft, since_s = self.aircraft, self.aircraft.now_s()
        external = aircraft.firmware.external_mode

        def steady():
            assert self.run.poll() is None, self.output()
            if aircraft.in_failsafe:
                aircraft.switch(aircraft.pilot_mode)
            elif aircraft.mode == external:
                if not aircraft.testbed_ready and aircraft.samples[-1].speed_m_s < 0.2:
                    aircraft.switch(aircraft.pilot_mode)
            elif aircraft.testbed_ready:
                aircraft.switch(external)
            elif aircraft.mode not in (aircraft.pilot_mode, aircraft.firmware.hold_mode):
                aircraft.switch(aircraft.pilot_mode)  # out of a return or a landing
            recent = [s for s in aircraft.samples[-round(50 * for_s) :] if s.time_s > since_s]
            fast = [
                s.demanded_m_s > self.speed_m_s - 0.1 and s.speed_m_s > 0.85 * self.speed_m_s for s in recent
            ]
            return sum(fast) == round(50 * for_s)

        wait_for(steady, "steady flight")

    def suffer(self, fault, watch_s=None):
        """Returns how the vehicle braked, or None if it flew on.

        It watches for `watch_s`, or else until the vehicle shows the outcome that the fault should have.
        """
        samples = self.aircraft.samples
        with fault.prepare(self) as subject:
            self.cruise(0.2 if watch_s is None else 1.0)
            first, began_s = len(samples) - 1, self.aircraft.now_s()

            def slowed():
                slow_m_s = samples[first].speed_m_s - 0.6
                return next((i for i in range(first, len(samples)) if samples[i].speed_m_s < slow_m_s), None)

            with fault.inflict(subject):
                if watch_s is not None:
                    time.sleep(watch_s)
                elif fault.brakes:
                    wait_for(slowed, f"braking after: {fault.name}")
                else:
                    self.cruise(1.0)
                slow = slowed()
        if slow is None:
            return None
        full = [s.time_s for s in samples[first:slow] if s.demanded_m_s > samples[first].demanded_m_s - 0.05]
        return Braking(max(full[-1] + 0.02 - began_s, 0.0), 0.02 * sum(at_s > began_s for at_s in full))

    def suffer_failure(self, part):
        """Seconds from the message that reports the failure until the demand has dropped by 0.5 m/s."""
        aircraft, samples = self.aircraft, self.aircraft.samples
        self.cruise(1.0)
        first, began_s = len(samples) - 1, aircraft.now_s()
        aircraft.fail(part)
        slow_m_s = samples[first].demanded_m_s - 0.5
        slow = wait_for(
            lambda: next((s for s in samples[first:] if s.demanded_m_s < slow_m_s), None), "braking"
        )
        reported_s = wait_for(lambda: aircraft.first_report_s(began_s, FAILURE_REPORTS[part]), "the report")
        aircraft.mend(part)
        return max(slow.time_s - reported_s, 0.0)

    def suffer_at_the_fence(self, fault, distance_m):
        """The planner heads for the west edge, and the fault strikes this far off. Gives the room left."""
        samples, order = self.aircraft.samples, self.folder / "charge"
        self.cruise(0.2)
        wait_for(lambda: samples[-1].east_m > 0 and samples[-1].north_m > RADIUS_M / 2, "a clear run west")
        order.touch()
        wait_for(lambda: FENCE_M + samples[-1].east_m < distance_m, "the approach")
        first = len(samples)
        with fault.inflict(self):
            wait_for(lambda: samples[-1].speed_m_s < 0.2, "rest")
            order.unlink()
        return min(map(clearance_m, samples[first:]))

    def await_logging(self):
        def size():
            return sum(path.stat().st_size for path in self.out.glob("*.mcap"))

        for _ in range(2):  # a segment's opening comes before its messages
            before = size()
            wait_for(lambda before=before: size() > before, "the log to grow")

    def events(self):
        """Reads the whole log."""
        return [message.body for message in open_log(self.out).read() if message.topic == "event"]

    def longest_on_one_plan_s(self):
        """The longest time from a plan's arrival to a setpoint that still flew by it, as the log has it."""
        log = open_log(self.out)
        changes = [(message.time_s, message.body.state) for message in log.read([SAFETY])]
        arrivals_s, longest_s = {}, 0.0
        for setpoint in log.read([SETPOINT]):
            issued_s = setpoint.body.issued_s
            arrived_s = arrivals_s.setdefault(setpoint.time_s, issued_s)
            known = bisect(changes, issued_s, key=lambda change: change[0])
            if known and changes[known - 1][1] == "flying":
                longest_s = max(longest_s, issued_s - arrived_s)
        return longest_s


@contextmanager
def live_flight(firmware, folder, speed_m_s, dashboard=False, through_libiio=False, aircraft_of=None):
    """`aircraft_of` makes an aircraft other than the emulated one, from its URL and its height."""
    (folder / "circle.py").write_text(PLANNER)
    place, radio_link = f"127.0.0.1:{free_port()}", None
    base, scene = (
        ("field", SCENE + THROUGH_LIBIIO) if through_libiio else ("paper", [*SCENE, "channel.snr_db=10"])
    )
    with ExitStack() as exits:
        aircraft = (
            aircraft_of(f"udpin:{place}", HEIGHT_M)
            if aircraft_of
            else EmulatedAircraft(firmware, f"udpin:{place}", (RADIUS_M, 0, HEIGHT_M))
        )
        exits.callback(aircraft.close)
        if through_libiio:
            radio_link, radio_settings = exits.enter_context(served_radio(scene, f"udpout:{place}", folder))
            scene = scene + radio_settings
        out = exits.enter_context(small_disk(folder / "disk")) / "run"
        settings = [*scene, f"limits.speed_m_s={speed_m_s}", f"autopilot.url=udpout:{place}"]
        settings += ["planner.kind=custom", f"planner.custom_file={folder / 'circle.py'}"]
        flags = ["--fly", *["--transmit"] * through_libiio, *["--dashboard", "0"] * dashboard]
        output = exits.enter_context((folder / "output.txt").open("w"))
        command = [*HIL, "run", base, "--out", str(out), *flags, *options(settings)]
        run = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            yield Flight(aircraft, run, folder, out, speed_m_s, radio_link)
        finally:
            with suppress(psutil.NoSuchProcess):
                for process in [run, *run.children()]:
                    process.kill()
            run.wait()


@contextmanager
def served_radio(scene, follow, folder):
    """`hil emulate radio --follow`, calibrated and behind a relay. Gives that, and the run's settings."""
    calibration = folder / "unit.json"
    done = hil("calibrate", "field", "--out", calibration, *options(scene))  # the server has the same unit
    assert done.returncode == 0, done.stderr
    command = [*HIL, "emulate", "radio", "field", "--port", "0", "--follow", follow, *options(scene)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            port = int(process.stdout.readline().rpartition(":")[2])
            listener = socket.create_server(("127.0.0.1", 0))
            uri = f"ip:127.0.0.1:{listener.getsockname()[1]}"
            with closing(Relay(listener, ("127.0.0.1", port))) as relay:
                yield relay, [f"radio.uri={uri}", f"receiver.calibration_file={calibration}"]
        finally:
            process.terminate()


@contextmanager
def small_disk(mount_point):
    """A file system that can be filled, in a mount namespace of its own. Without one, the plain folder."""
    mount_point.mkdir()
    script = 'mount -t tmpfs -o size=256m tmpfs "$0" && echo mounted && exec cat'
    command = ["sh", "-c", 'exec unshare --map-root-user --mount sh -c "$0" "$1"', script, mount_point]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes) as holder:
        inside = Path(f"/proc/{holder.pid}/root{mount_point}")
        yield inside if holder.stdout.readline() and os.access(inside, os.W_OK) else mount_point
