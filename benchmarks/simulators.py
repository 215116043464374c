"""Flies `field` and the faults on real autopilot code: ArduCopter SITL and PX4 SIH. 25 minutes for each.

ARDUPILOT_DIR and PX4_DIR name source trees in which the simulators are built; one is enough. FLIGHTS picks
some of the flights, by name. Both simulators listen on every interface, so all of this runs in a network
namespace that has only loopback.
"""

import json
import math
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import faults
from benchmarks.simulated_aircraft import ArduCopterSitl, Px4Sih
from benchmarks.timing import print_table
from firmware_bridge.autopilot.wire import mavlink
from hil.pipeline.calibration.file import load_calibration
from hil.telemetry.geodesy import east_north_m
from tests.bench.served import options
from tests.flight.campaign import FAULTS
from tests.flight.peers import free_port
from tests.flight.sites import least_clearance_m
from tests.flights import SIDEWAYS, STANDING
from tests.support import HIL, bring_up_loopback, hil

SIMULATORS = {"ARDUPILOT_DIR": ArduCopterSitl, "PX4_DIR": Px4Sih}
SEEDS = (0, 1, 2)
# An L, with a zone in its long arm; metres from where the vehicle hovers.
FENCE_M = [(-20, -20), (70, -20), (70, 20), (20, 20), (20, 60), (-20, 60)]
ZONE_M = [(30, -8), (42, -8), (42, 6), (36, 0), (30, 6)]
CHARGING = """
import cmath

def plan(situation):
    return situation.control(cmath.rect(6, 2.4 * (situation.seed[1] // 48)))
"""


@contextmanager
def hovering(simulator, height_m, **parameters):
    """Gives the aircraft, and the setting that links a run to it."""
    place = f"127.0.0.1:{free_port()}"
    with closing(simulator(f"udpin:{place}", height_m, parameters)) as aircraft:
        yield aircraft, f"autopilot.url=udpout:{place}"


def fly(aircraft, config, settings, meanwhile=lambda seconds: None, calibration_file=None):
    """The pilot hands over whenever the testbed is ready. Returns the summary, and what the run printed."""
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "output").open("w+") as output:
        job = (
            ["calibrate", "--in-flight", "--out", calibration_file, "--log"]
            if calibration_file
            else ["run", "--out"]
        )
        command = [*HIL, *job, f"{folder}/run", config, "--fly", *options(settings)]
        run, began_s, external = (
            subprocess.Popen(command, stdout=output, stderr=output),
            time.monotonic(),
            aircraft.firmware.external_mode,
        )
        while run.poll() is None:
            time.sleep(0.1)
            if aircraft.in_failsafe:
                aircraft.switch(aircraft.pilot_mode)
            elif aircraft.testbed_ready and aircraft.mode != external:
                aircraft.switch(external)
            meanwhile(time.monotonic() - began_s)
        output.seek(0)
        return json.loads(Path(f"{folder}/run/summary.json").read_text()), output.read()


def tracking(summary):
    return f"{summary['position_rmse_m']:.2f} m, NEES {summary['position_nees']:.1f}"


def tilt(summary):
    return f"{math.degrees(summary['tilt_rate_rms_rad_s']):.1f}"


def field(simulator):
    summaries = []
    for seed in SEEDS:
        with hovering(simulator, 30) as (aircraft, link):
            summaries.append(fly(aircraft, "field", [link, f"run.seed={seed}"])[0])
    return {
        "`field`: RMSE (m)": ", ".join(f"{s['position_rmse_m']:.2f}" for s in summaries),
        "`field`: NEES": ", ".join(f"{s['position_nees']:.1f}" for s in summaries),
        "`field`: tracked": ", ".join(f"{s['tracked_fraction']:.2f}" for s in summaries),
        "`field`: roll and pitch rate (°/s rms)": ", ".join(map(tilt, summaries)),
    }


def standing(simulator):
    with hovering(simulator, 30) as (aircraft, link):
        return {"The same over a standing tag": tilt(fly(aircraft, "field", [link, *STANDING])[0])}


def take_off(simulator):
    """The run starts on the ground, 18 m from a standing tag."""
    scene = [*STANDING, "target.position_m=[0,18,0.3]", "channel.ground.height_m=-0.3", "run.epochs=240"]

    def flown(name, height_m):
        def pilot(seconds):
            if seconds > 15 and not aircraft.armed:
                aircraft.climb_to(height_m)

        with hovering(simulator, 0) as (aircraft, link):
            summary, _ = fly(aircraft, name, [link, *scene], pilot)
        return f"{summary['world_rmse_m']:.2f} m, {summary['flying_s']:.0f} s"

    cells = flown("field", 30), flown("trial", 20)
    return {"`field` and `trial` from the ground: world RMSE, time flown": "; ".join(cells)}


def calibration(simulator):
    """The emulated channel follows the reported pose, so the true heading bias and delay are zero."""
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/calibration.json"
        with hovering(simulator, 20) as (aircraft, link):
            flown, output = fly(aircraft, "trial", [link, "run.seed=1"], calibration_file=file)
        assert Path(file).exists(), output
        flight, covered = load_calibration(Path(file)).flight, re.search(r"covered +(\d+)%", output)[1]
        with hovering(simulator, 20) as (aircraft, link):
            summary, _ = fly(aircraft, "trial", [link, f"receiver.calibration_file={file}"])
    heading = f"{math.degrees(flight.heading_rad):.1f} ± {math.degrees(flight.heading_deviation_rad):.1f}"
    delay = f"{1e3 * flight.pose_delay_s:.0f} ± {1e3 * flight.pose_delay_deviation_s:.0f}"
    pattern = f"{flown['flying_s']:.0f} s, {covered} %, {flown['closest_approach_m']:.1f} m"
    tracked = f"{summary['world_rmse_m']:.2f} m, NEES {summary['world_nees']:.1f}"
    return {
        "Calibration flight: time, covered, closest": pattern,
        "Its heading bias (°) and delay (ms)": f"{heading}; {delay}",
        "`trial` after it: world RMSE, tracked": f"{tracked}, {summary['tracked_fraction']:.2f}",
        "Roll and pitch rate in the two (°/s rms)": f"{tilt(flown)}, {tilt(summary)}",
    }


def sideways(simulator):
    with hovering(simulator, 150) as (aircraft, link):
        summary, _ = fly(aircraft, "paper", [link, *SIDEWAYS])
        return {
            "The same sideways": f"{tilt(summary)}, at {max(s.speed_m_s for s in aircraft.samples):.1f} m/s"
        }


def site(simulator):
    """A planner charges in every direction, and the link is cut for 2 s every 13 s."""
    low = {"WPNAV_ACCEL": 100.0} if simulator.func is ArduCopterSitl else {"MPC_ACC_HOR": 2.0}
    with hovering(simulator, 40, **low) as (aircraft, link), tempfile.TemporaryDirectory() as folder:
        anchor, planner = aircraft.place, Path(folder) / "charge.py"
        planner.write_text(CHARGING)
        m_per_deg = np.diag(east_north_m(np.array(anchor) + 1e-3 * np.eye(2)[::-1], anchor)) / 1e-3
        fence, zone = (
            (anchor + (np.array(shape) / m_per_deg)[:, ::-1]).tolist() for shape in (FENCE_M, ZONE_M)
        )
        settings = [link, f"limits.fence_deg={fence}", f"limits.keep_out_deg={[zone]}", "run.epochs=480"]
        settings += [f"tracker.guess_position_deg={list(anchor)}", "tracker.guess_velocity_m_s=[0,0,0]"]
        settings += ["target.position_m=[0,0,0]", "target.velocity_m_s=[0,0,0]", "channel.snr_db=20"]
        settings += ["vehicle.position_m=[0,0,40]", "planner.kind=custom", f"planner.custom_file={planner}"]

        def cut(seconds):
            for way in (aircraft.up, aircraft.down):
                way.cut() if seconds % 13 > 11 else way.mend()

        summary, _ = fly(aircraft, "paper", settings, cut)
        path_m = east_north_m(np.array(aircraft.true_places), anchor) @ [1, 1j]
        ((name, value),) = low.items()
        flown = f"{summary['flying_s']:.0f} s at up to {max(s.speed_m_s for s in aircraft.samples):.1f} m/s"
        clearance_m = least_clearance_m(path_m, FENCE_M, [ZONE_M])
        return {
            "Least true clearance at a concave site": f"{clearance_m:.1f} m in {flown}, `{name}` {value:g}"
        }


def shared_link(simulator):
    """What MAVProxy does to a link, every 15 s."""
    request = mavlink.MAVLink_request_data_stream_message(0, 0, mavlink.MAV_DATA_STREAM_ALL, 4, 1)
    done = set()
    with hovering(simulator, 30) as (aircraft, link):

        def reset(seconds):
            if (count := seconds // 15) and count not in done:
                done.add(count)
                with aircraft.lock:
                    aircraft.up.append(request.pack(mavlink.MAVLink(None, 255, 230)))

        summary, output = fly(aircraft, "field", [link], reset)
    warned = "a warning" if "poses broke off" in output else "no warning"
    return {"`field`, with the stream rates reset every 15 s": f"{tracking(summary)}, {warned}"}


def slow_link(simulator):
    if simulator.func is not Px4Sih:
        return {}
    with hovering(simulator, 30) as (aircraft, link):
        aircraft.limit_link(57600)
        doctor = hil("doctor", "field", "--set", link).stdout
        summary, _ = fly(aircraft, "field", [link, "run.epochs=80"])
        texts = sum(text.startswith("hil") for text in aircraft.texts)
    load = next(line for line in doctor.splitlines() if "link load" in line).split(maxsplit=3)[3]
    return {
        "At 57600 baud: the run": f"{summary['end_reason']}; {texts} status texts",
        "At 57600 baud: `hil doctor`": load,
    }


def campaign(simulator):
    # A simulator's estimator cannot be made to jump on command.
    possible = {name: fault for name, fault in FAULTS.items() if name != "jump the pose"}
    return faults.fly(simulator.func.name, simulator, possible)


def failures(simulator):
    return faults.fail_parts(simulator.func.name, simulator, simulator.func.failures)


FLIGHTS = [field, standing, take_off, calibration, sideways, site, shared_link, slow_link, failures, campaign]


def in_namespace():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "this is no namespace of our own"
    bring_up_loopback()
    wanted = os.environ.get("FLIGHTS", "").replace(",", " ").split()
    for variable, kind in SIMULATORS.items():
        if variable in os.environ:
            simulator = partial(kind, Path(os.environ[variable]).expanduser().resolve())
            chosen = (flight for flight in FLIGHTS if not wanted or flight.__name__ in wanted)
            print_table(
                ["Flight", kind.name], (row for flight in chosen for row in flight(simulator).items())
            )


def main():
    if not any(variable in os.environ for variable in SIMULATORS):
        print(__doc__)
        return
    code = "from benchmarks.simulators import in_namespace; in_namespace()"
    subprocess.run(["unshare", "--map-root-user", "--net", sys.executable, "-c", code], check=True)
