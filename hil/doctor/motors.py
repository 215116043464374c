"""Judges captures that were taken while the motors turn: how loud the airframe is, and how high to fly."""

import statistics
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.errors import InputError
from firmware_bridge.finding import Finding
from firmware_bridge.radio.interface import Capture
from hil.config import Config
from hil.pipeline.burst_receiver import receiver_of
from hil.pipeline.levels import AIRFRAME_LOSS_DB
from hil.pipeline.reach import above_ground_m, hearing_of, height_advice
from hil.sensing.burst.receiver import UnusableBurstError

CAPTURES = 9
_QUIETEN = "shield the antennas from the propellers, stiffen their mount, and tie the cables down"


def judge_motors(config: Config, captures: Sequence[Capture]) -> Finding:
    """The target's strength is what [target] says, and the noise is the measured one."""
    try:
        receiver = receiver_of(config)
    except InputError as error:
        return Finding("motors", "failed", str(error), "hil budget checks the config")
    found = []
    for capture in captures:
        with suppress(UnusableBurstError):
            if not capture.faults and (conditions := receiver.receive(capture.samples).conditions):
                found.append(conditions)
    if 2 * len(found) < len(captures):
        detail = f"only {len(found)} of {len(captures)} captures could be used"
        return Finding("motors", "failed", detail, f"mend the checks above; then {_QUIETEN}")

    levels_dbc = [conditions.airframe_dbc for conditions in found if conditions.airframe_dbc]
    loud = 2 * len(levels_dbc) > len(found)
    noise_dbfs = statistics.median(conditions.noise_dbfs for conditions in found) + AIRFRAME_LOSS_DB * loud
    if config.channels == (1, 1):  # its lines look like the oscillators' jitter, and go with that
        return Finding(
            "motors", "ok", f"the noise is {noise_dbfs:.0f} dBFS; one channel cannot show the lines"
        )
    height_m = hearing_of(config, receiver).greatest_height_m(noise_dbfs)
    lines = f"lines of {statistics.median(levels_dbc):.0f} dBc" if loud else "no lines"
    detail = f"the airframe has {lines}, and the noise is {noise_dbfs:.0f} dBFS"
    if not config.vehicle.fixed:
        detail += f": {height_advice(height_m)}"
        if height_m is None or height_m < config.safety.min_height_m:
            return Finding("motors", "failed", detail, f"{_QUIETEN}; or use a stronger tag, or more Rx gain")
        if height_m < (planned_m := above_ground_m(config, config.vehicle.position_m)):
            return Finding(
                "motors", "warning", detail, f"vehicle.position_m plans for {planned_m:.0f} m: fly lower"
            )
    if not loud:
        return Finding("motors", "warning", detail, "if the motors stood still, repeat this while they turn")
    return Finding("motors", "ok", detail)
