"""Every fault on a live run at 6 m/s, for both autopilots: how soon the vehicle brakes. Takes 8 minutes.

Both emulated autopilots have the failsafe parameters that `hil doctor` advises.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.timing import print_table
from tests.flight.campaign import FAILURE_REPORTS, FAULTS, RADIO_FAULTS, SUCCESSOR_HELD_S
from tests.flight.live import clearance_m, live_flight
from tests.flight.rig import FIRMWARES

TARGET_S = 0.75
FAILURE_TARGET_S = 1.0
WATCH_S = 2.5
SPEED_M_S = 6.0
AT_THE_FENCE = [("kill planner", 18), ("kill autopilot", 6), ("cut both ways", 18), ("cut both ways", 4)]


def describe(fault, braking):
    if braking is None:
        return "**did not brake**" if fault.brakes else "flies on"
    text = f"brakes after {braking.after_s:.2f} s"
    if fault.brakes and braking.after_s <= TARGET_S:
        return text
    return f"**{text}** ({braking.unbraked_s:.2f} s at full speed)"


def describe_failure(after_s):
    text = f"0.5 m/s slower {after_s:.2f} s after the report"
    return text if after_s <= FAILURE_TARGET_S else f"**{text}**"


def endure(flight, faults):
    return {name: describe(fault, flight.suffer(fault, WATCH_S)) for name, fault in faults.items()}


def fly(firmware, aircraft_of=None, faults=FAULTS):
    with (
        tempfile.TemporaryDirectory() as folder,
        live_flight(firmware, Path(folder), SPEED_M_S, dashboard=True, aircraft_of=aircraft_of) as flight,
    ):
        at_the_fence = {
            f"{name}, heading for the fence {distance_m} m away": (
                f"stops {flight.suffer_at_the_fence(FAULTS[name], distance_m):.1f} m short"
            )
            for name, distance_m in AT_THE_FENCE
        }
        return {
            **endure(flight, faults),
            **at_the_fence,
            "Least distance to the fence": f"{min(map(clearance_m, flight.aircraft.samples)):.1f} m",
            "Longest on one plan": f"{flight.longest_on_one_plan_s():.2f} s",
            "Events read back from the log": len(flight.events()),
            "The full disk is": "a file system" if flight.has_own_disk else "a limit on file size",
        }


def fail_parts(firmware, aircraft_of=None, parts=tuple(FAILURE_REPORTS)):
    """Each in a flight of its own, since a failsafe may end the flight."""
    outcomes = {}
    for part in parts:
        with (
            tempfile.TemporaryDirectory() as folder,
            live_flight(firmware, Path(folder), SPEED_M_S, aircraft_of=aircraft_of) as flight,
        ):
            outcomes[f"fail the vehicle's {part}"] = describe_failure(flight.suffer_failure(part))
    return outcomes


def fly_through_libiio(firmware):
    with (
        tempfile.TemporaryDirectory() as folder,
        live_flight(firmware, Path(folder), SPEED_M_S, through_libiio=True) as flight,
    ):
        return endure(flight, RADIO_FAULTS) | {"Events read back from the log": len(flight.events())}


def show(title, outcomes):
    arducopter, px4 = outcomes
    print_table([title, "ArduCopter", "PX4"], [(name, arducopter[name], px4[name]) for name in arducopter])


def main():
    with ProcessPoolExecutor(len(FIRMWARES)) as pool:
        show("Fault", pool.map(fly, FIRMWARES))
        show("Failure", pool.map(fail_parts, FIRMWARES))
    show("Fault, through libiio", map(fly_through_libiio, FIRMWARES))
    print(f"After each kill, the process's successor is held back for {SUCCESSOR_HELD_S:g} s.")
    print(f"Bold: braking later than {TARGET_S} s, or where the flight should go on.")
