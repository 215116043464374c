"""Judges the autopilot's parameters against the flight that is planned."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from firmware_bridge.autopilot.condition import Condition
from firmware_bridge.autopilot.firmware import PX4
from firmware_bridge.finding import Finding

# What is wrong, if anything: how grave it is, what will happen, and what to do.
_Problem = tuple[Literal["warning", "failed"], str, str] | None
# A voltage limit below this share of the present voltage is met only after the battery is flat.
_LEAST_VOLTAGE_SHARE = 0.7


@dataclass(frozen=True)
class FlightEnvelope:
    """What the testbed may ask of the vehicle."""

    speed_m_s: float
    deceleration_m_s2: float  # with which it brakes, if the autopilot lets it
    stopping_m: float  # from full speed, with this autopilot's parameters
    ceiling_m: float  # above home
    reach_m: float | None  # from home to the farthest corner of its fence; None with no fence or no home


@dataclass(frozen=True)
class _Check:
    names: tuple[str, ...]  # the finding goes by the first
    subject: str
    judge: Callable[..., _Problem]  # given the values of `names`


def check_failsafes(condition: Condition, envelope: FlightEnvelope) -> Iterator[Finding]:
    """A finding for each thing that the autopilot must do by itself when the testbed or the pilot cannot."""
    parameters = condition.parameters
    checks = _px4_checks if condition.firmware is PX4 else _arducopter_checks
    for check in checks(condition, envelope):
        title, values = parameters.name(check.names[0]), [parameters.value(name) for name in check.names]
        if values[0] is None:
            fix = "check it with a ground station"
            yield Finding(title, "warning", f"not answered: {check.subject}", fix)
        # A firmware that was built without a feature lacks its parameters, as if they were off.
        elif problem := check.judge(*(value or 0.0 for value in values)):
            yield Finding(title, problem[0], f"it is {values[0]:g}; {problem[1]}", problem[2])
        else:
            yield Finding(title, "ok", f"{values[0]:g}: {check.subject}")


def _bit(mask: float, number: int) -> bool:
    return bool(int(mask) >> number & 1)


def _timeout(name: str) -> _Check:
    def judge(seconds: float) -> _Problem:
        fix = f"set {name} to 0.5"
        if seconds < 0.25:
            return "warning", "so short a timeout ends the flight at one late setpoint", fix
        flies_on = f"if the testbed dies, the vehicle flies on for {seconds:g} s"
        return None if seconds <= 0.5 else ("warning" if seconds <= 1 else "failed", flies_on, fix)

    return _Check((name,), "seconds that the vehicle flies on if the testbed dies", judge)


def _braking(condition: Condition, envelope: FlightEnvelope, name: str, tilt: str) -> _Check:
    allowed_m_s2, named = condition.parameters.agility.acceleration_m_s2, condition.parameters.name
    stop = f"a stop from {envelope.speed_m_s:g} m/s is allowed {envelope.stopping_m:.0f} m"

    def judge(_: float) -> _Problem:
        if allowed_m_s2 >= envelope.deceleration_m_s2:
            return None
        fix = f"raise {named(name)} or {named(tilt)} to allow {envelope.deceleration_m_s2:.1f} m/s²"
        return "warning", f"the autopilot brakes at only {allowed_m_s2:.1f} m/s², so {stop}", fix

    return _Check((name,), f"the autopilot's acceleration; {stop}", judge)


def _radius(name: str, radius_m: float, margin_m: float, envelope: FlightEnvelope) -> _Problem:
    if radius_m - margin_m >= (envelope.reach_m or envelope.stopping_m):
        return None
    if envelope.reach_m is None:
        detail = f"the autopilot's fence, {radius_m:g} m around home, leaves no room for one stop"
        return "failed", detail, f"set {name} to enclose the site"
    detail = (
        f"the autopilot's fence, {radius_m:g} m around home, cuts into ours, "
        f"which reaches {envelope.reach_m:.0f} m"
    )
    return "failed", detail, f"set {name} to {math.ceil(envelope.reach_m + margin_m + 5)} or more"


def _ceiling(name: str, height_m: float, envelope: FlightEnvelope) -> _Problem:
    if height_m >= envelope.ceiling_m:
        return None
    detail = f"the autopilot's ceiling is below safety.max_height_m, {envelope.ceiling_m:g} m"
    return "warning", detail, f"raise {name}, or lower safety.max_height_m"


def _arducopter_checks(condition: Condition, envelope: FlightEnvelope) -> Iterator[_Check]:
    def guided(options: float) -> _Problem:
        problem: _Problem = "failed", "GUIDED does not follow velocities", "clear bit 5 of GUID_OPTIONS"
        return problem if _bit(options, 5) else None

    def pilot_lost(action: float, options: float) -> _Problem:
        detail = "nothing happens when the pilot's transmitter is lost"
        if not action:
            return "failed", detail, "set FS_THR_ENABLE to 1 (RTL)"
        return ("warning", f"in GUIDED {detail}", "clear bit 2 of FS_OPTIONS") if _bit(options, 2) else None

    def position_lost(action: float) -> _Problem:
        detail = "with no position, the vehicle drifts in GUIDED"
        return None if action else ("warning", detail, "set FS_EKF_ACTION to 1 (Land)")

    def fence_on(enabled: float, automatic: float, kinds: float, corners: float) -> _Problem:
        if not (enabled or automatic):
            return "warning", "the autopilot has no fence of its own", "set FENCE_ENABLE to 1"
        if _bit(kinds, 1) or (_bit(kinds, 2) and corners):
            return None
        return "warning", "the autopilot's fence has no sides", "set bit 1 of FENCE_TYPE, and FENCE_RADIUS"

    yield _timeout("GUID_TIMEOUT")
    yield _braking(condition, envelope, "WPNAV_ACCEL", "ANGLE_MAX")
    yield _Check(("GUID_OPTIONS",), "GUIDED follows velocities", guided)
    yield _Check(("FS_THR_ENABLE", "FS_OPTIONS"), "the action when the transmitter is lost", pilot_lost)
    yield _Check(("FS_EKF_ACTION",), "the action when the position is lost", position_lost)
    names = ("FENCE_ENABLE", "FENCE_AUTOENABLE", "FENCE_TYPE", "FENCE_TOTAL")
    yield _Check(names, "the autopilot's own fence", fence_on)
    yield from _arducopter_fence(condition, envelope)
    yield _arducopter_battery(condition.health.battery_v)


def _arducopter_fence(condition: Condition, envelope: FlightEnvelope) -> Iterator[_Check]:
    def action(number: float) -> _Problem:
        detail = "the autopilot only reports a breach of its fence"
        return None if number else ("failed", detail, "set FENCE_ACTION to 4 (Brake) or 1 (RTL)")

    value = condition.parameters.value
    if not (value("FENCE_ENABLE") or value("FENCE_AUTOENABLE")):
        return
    kinds = value("FENCE_TYPE") or 0.0
    yield _Check(("FENCE_ACTION",), "the action at the autopilot's fence", action)
    if _bit(kinds, 1):
        yield _Check(
            ("FENCE_RADIUS", "FENCE_MARGIN"),
            "the radius of the autopilot's fence",
            lambda radius_m, margin_m: _radius("FENCE_RADIUS", radius_m, margin_m, envelope),
        )
    if _bit(kinds, 0):
        yield _Check(
            ("FENCE_ALT_MAX",), "the autopilot's ceiling", lambda m: _ceiling("FENCE_ALT_MAX", m, envelope)
        )


def _arducopter_battery(battery_v: float | None) -> _Check:
    def acts(action: float, volts: float, charge_mah: float) -> bool:
        return bool(action) and (charge_mah > 0 or volts > _LEAST_VOLTAGE_SHARE * (battery_v or 0.0))

    def judge(low: float, low_v: float, low_mah: float, monitor: float, *critical: float) -> _Problem:
        if not monitor:
            return "warning", "the autopilot does not measure its battery", "set up BATT_MONITOR"
        if acts(low, low_v, low_mah) or acts(*critical):
            return None
        if low:
            detail = f"BATT_LOW_VOLT is {low_v:g} V, which this battery reaches only when it is flat"
            return "warning", detail, "set BATT_LOW_VOLT to 3.5 V a cell, or set BATT_LOW_MAH"
        return "warning", "nothing happens when the battery is low", "set BATT_FS_LOW_ACT to 2 (RTL)"

    names = ("BATT_FS_LOW_ACT", "BATT_LOW_VOLT", "BATT_LOW_MAH", "BATT_MONITOR")
    critical = ("BATT_FS_CRT_ACT", "BATT_CRT_VOLT", "BATT_CRT_MAH")
    return _Check((*names, *critical), "the action when the battery is low", judge)


def _px4_checks(condition: Condition, envelope: FlightEnvelope) -> Iterator[_Check]:
    def testbed_lost(action: float) -> _Problem:
        fix = "set COM_OBL_RC_ACT to 5 (Hold)"
        if action in (3, 4):
            return "warning", "if the testbed dies, the vehicle returns or lands, and does not wait", fix
        outcome = "the motors stop" if action > 5 else "a vehicle with no pilot coasts and sinks"
        return None if action == 5 else ("failed", f"if the testbed dies, {outcome}", fix)

    def speed(most_m_s: float) -> _Problem:
        detail = f"the vehicle cannot reach limits.speed_m_s, {envelope.speed_m_s:g} m/s"
        return None if most_m_s >= envelope.speed_m_s else ("warning", detail, "raise MPC_XY_VEL_MAX")

    def battery(action: float) -> _Problem:
        detail = "the autopilot only warns when the battery is low"
        return None if action else ("warning", detail, "set COM_LOW_BAT_ACT to 3 (Return, then Land)")

    yield _timeout("COM_OF_LOSS_T")
    yield _Check(("COM_OBL_RC_ACT",), "the action when the testbed dies", testbed_lost)
    yield _braking(condition, envelope, "MPC_ACC_HOR", "MPC_TILTMAX_AIR")
    yield _Check(("MPC_XY_VEL_MAX",), "the autopilot's speed limit", speed)
    yield from _px4_pilot(renamed=condition.parameters.name("COM_RC_OVERRIDE") == "MAN_OVERRIDE_SPD")
    yield from _px4_fence(envelope)
    yield _Check(("COM_LOW_BAT_ACT",), "the action when the battery is low", battery)


def _px4_pilot(renamed: bool) -> Iterator[_Check]:
    def sticks(value: float) -> _Problem:
        works = value >= 0 if renamed else _bit(value, 1)
        fix = "set MAN_OVERRIDE_SPD to 1" if renamed else "set COM_RC_OVERRIDE to 3"
        return None if works else ("warning", "moving the sticks does not take over from OFFBOARD", fix)

    def lost(action: float, exceptions: float, source: float) -> _Problem:
        if source == 4:
            return "failed", "the autopilot ignores the pilot's transmitter", "set COM_RC_IN_MODE to 0"
        if _bit(exceptions, 2):
            detail = "in OFFBOARD nothing happens when the pilot's transmitter is lost"
            return "failed", detail, "clear bit 2 of COM_RCL_EXCEPT"
        detail = "the motors stop when the pilot's transmitter is lost"
        return ("warning", detail, "set NAV_RCL_ACT to 2 (Return)") if action >= 5 else None

    yield _Check(("COM_RC_OVERRIDE",), "moving the sticks takes over", sticks)
    names = ("NAV_RCL_ACT", "COM_RCL_EXCEPT", "COM_RC_IN_MODE")
    yield _Check(names, "the action when the transmitter is lost", lost)


def _px4_fence(envelope: FlightEnvelope) -> Iterator[_Check]:
    def radius(radius_m: float) -> _Problem:
        if radius_m <= 0:
            detail = "the autopilot has no fence of its own, unless you have uploaded one"
            return "warning", detail, "set GF_MAX_HOR_DIST to enclose the site"
        return _radius("GF_MAX_HOR_DIST", radius_m, 0.0, envelope)

    def action(number: float) -> _Problem:
        fix = "set GF_ACTION to 2 (Hold)"
        if number == 4:
            return "warning", "the motors stop at the autopilot's fence", fix
        return None if number >= 2 else ("failed", "the autopilot does not stop at its fence", fix)

    yield _Check(("GF_MAX_HOR_DIST",), "the radius of the autopilot's fence", radius)
    yield _Check(("GF_ACTION",), "the action at the autopilot's fence", action)
    yield _Check(
        ("GF_MAX_VER_DIST",),
        "the autopilot's ceiling, if not 0",
        lambda m: _ceiling("GF_MAX_VER_DIST", m or math.inf, envelope),
    )
