"""All that stands between the pilot and a hand-over, with the cures. The supervisor names only the first."""

from collections.abc import Iterator

from firmware_bridge.finding import Finding
from hil.safety.guidance import Guidance
from hil.safety.records import IN_CONTROL, Autopilot, Inputs, Pose, SupervisorDecision

_LINK_FIX = "check the cable and autopilot.url; hil doctor looks for the cause"


def checklist(guidance: Guidance, inputs: Inputs, decision: SupervisorDecision) -> tuple[Finding, ...]:
    """Empty while the testbed has the vehicle, and once the run is over."""
    if decision.state in (*IN_CONTROL, "stopped"):
        return ()
    if inputs.autopilot is None:
        return (Finding("Autopilot", "failed", "no autopilot is heard", _LINK_FIX),)
    found = list(_of_vehicle(guidance, inputs.autopilot, guidance.fresh_pose(inputs), inputs.now_s))
    if decision.state == "observing":
        found.append(Finding("Permission", "failed", decision.reason, "start the run again with --fly"))
    elif decision.state == "standby" and not any(each.verdict == "failed" for each in found):
        # A fault that has only just gone, or an oscillation.
        found.append(Finding("Steadiness", "failed", decision.reason, "hover, and wait for two seconds"))
    return tuple(found)


def _of_vehicle(
    guidance: Guidance, autopilot: Autopilot, pose: Pose | None, now_s: float
) -> Iterator[Finding]:
    faults = guidance.vehicle_faults(autopilot, pose, now_s)
    in_our_mode = f"the autopilot is already in {autopilot.mode}" * autopilot.external
    yield _finding("Autopilot", faults["link"], "it answers", _LINK_FIX)
    yield _finding("Health", faults["health"], "no fault is reported", _health_fix(faults["health"]))
    yield _finding("In flight", faults["flight"], "armed and airborne", "arm, and take off")
    yield _finding("Mode", in_our_mode, autopilot.mode, "switch to LOITER or Position first")
    yield _finding(
        "Position", faults["pose"], "it comes often enough", "wait for a GPS fix, or use a faster link"
    )
    if pose is None:
        yield from (Finding(name, "skipped", "needs a position") for name in ("Height", "Site"))
        return
    too_low = pose.height_m < guidance.settings.min_height_m
    height_fix = f"{'climb' if too_low else 'descend'}: it is at {pose.height_m:.0f} m"
    yield _finding("Height", faults["height"], f"{pose.height_m:.0f} m", height_fix)
    site_fix = "wait for a GPS fix" if faults["origin"] else "fly to where it is allowed, as the map shows"
    yield _finding("Site", faults["origin"] or guidance.site_fault(autopilot, pose), "allowed here", site_fix)


def _finding(check: str, fault: str, when_sound: str, fix: str) -> Finding:
    return Finding(check, "failed", fault, fix) if fault else Finding(check, "ok", when_sound)


def _health_fix(fault: str) -> str:
    if "battery" in fault:
        return "land, and change the battery"
    if "GPS" in fault or "no estimate" in fault:
        return "wait for a good GPS fix, under open sky"
    return "land, and read the ground station's messages"
