"""Fits a calibration to the log of a flight over a standing tag."""

import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError, RunError
from hil.bench.calibration_flight import check_can_fit
from hil.log.reader import RunLog, with_stored_calibration
from hil.pipeline import topics as t
from hil.pipeline.burst_receiver import calibration_of
from hil.pipeline.calibration.checks import setup_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.messages import RADIO_STATE
from hil.pipeline.take_off import TakeOff
from hil.safety.records import IN_CONTROL
from hil.sensing.burst.alignment import oscillator_phases
from hil.sensing.burst.calibration import Calibration
from hil.sensing.echo import Observation
from hil.sensing.in_flight.bursts import tag_bursts
from hil.sensing.in_flight.fit import LEAST_BURSTS, FlightFit, fit_flight
from hil.sensing.in_flight.result import ArrayResponse

# A longer flight is thinned, which keeps the fit's time and memory bounded.
_MOST_BURSTS = 1500


def fit_log(
    log: RunLog, warn: Callable[[str], None] = print, between_s: tuple[float, float] | None = None
) -> tuple[Calibration, FlightFit]:
    """The calibration, and the fit that it comes from, which the caller must judge.

    Raises `InputError` for a log of another kind of run, and `RunError` if its flight gives no fit at all.
    """
    config = log.config
    check_can_fit(config)
    if config.receiver.custom_file:
        raise InputError(
            f"{log.path} was flown with a custom receiver, whose echoes lack the channels' phases"
        )
    antennas, (serial, heard) = antennas_of(config), _tag_observations(log, warn, between_s)
    bursts = tag_bursts([(o.vehicle, o.echoes[0]) for o in heard if o.vehicle], antennas)
    with tempfile.TemporaryDirectory() as folder:
        with_file = with_stored_calibration(log, config, Path(folder))
        if with_file is None:
            raise InputError(f"{log.path} has lost the calibration that it was flown with")
        before = calibration_of(with_file)
    if before is None:
        before, factors = _from_leakage(heard, serial, log)
    elif before.flight:  # the receiver has taken its response out of each echo
        directions = np.array([o.echoes[0].detected_at for o in heard])[:, 1:3]
        response = ArrayResponse(before.flight.response, len(antennas.tx_positions_m))
        factors = np.exp(response.logarithms(directions)[0])
    else:
        factors = np.ones(1, complex)
    try:
        fit = fit_flight(replace(bursts, amplitudes=bursts.amplitudes * factors), antennas)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise RunError(f"the fit found no solution ({error}): fly the whole pattern again") from error
    gains = before.gains * fit.gains
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2)) * np.exp(1j * np.angle(gains[0, 0]))
    delays_s, state = before.delays_s + fit.delays_s, _radio_state(log)
    return replace(before, gains=gains, delays_s=delays_s, flight=fit.flight, radio_state=state), fit


def _radio_state(log: RunLog) -> dict[str, str]:
    told = next((m.body.text for m in log.read([t.EVENT]) if m.body.kind == RADIO_STATE), "{}")
    return dict(json.loads(told[told.index("{") :]))


def _tag_observations(
    log: RunLog, warn: Callable[[str], None], between_s: tuple[float, float] | None
) -> tuple[str, list[Observation]]:
    """The radio's serial, and each burst that heard the tag.

    Unless `between_s` says otherwise, a pattern counts from its hand-over to the last time in control: before
    and after, someone may be carrying the tag. Nor do bursts count from a vehicle that is too low.
    """
    serial, found, ours_s = "", dict[float, Observation](), list[float]()
    reading = log.read([t.BURST, t.ECHO, t.SAFETY])
    for message in reading:
        body = message.body
        if message.topic == t.BURST.name:
            serial = body.serial or serial
        elif message.topic == t.SAFETY.name:
            if body.state in IN_CONTROL and log.config.planner.kind == "calibration":
                ours_s.append(message.time_s)
        elif message.valid and _sound(own := replace(body, echoes=body.of_first_tag(log.config.tags_hz))):
            found[body.vehicle.time_s] = own
    for lack in reading.missing:
        warn(lack)
    start_s, end_s = between_s or (min(ours_s, default=-math.inf), max(ours_s, default=math.inf))
    heard = [found[time_s] for time_s in sorted(found) if start_s <= time_s <= end_s]
    if between_s is None:
        take_off = TakeOff(log.config)
        heard = [o for o in heard if o.vehicle and not take_off.too_low(o.vehicle)]
    if len(heard) < LEAST_BURSTS:
        raise RunError(
            f"the tag was heard in {len(heard)} bursts, and {LEAST_BURSTS} are needed: fly for longer or "
            "lower, but above safety.min_height_m, and check the tag and target.tag_offset_hz"
        )
    return serial, heard[:: math.ceil(len(heard) / _MOST_BURSTS)]


def _sound(observation: Observation) -> bool:
    vehicle, echo = observation.vehicle, next(iter(observation.echoes), None)
    if vehicle is None or echo is None or echo.detected_at is None or echo.information is None:
        return False
    motion = vehicle.T_world_body, vehicle.velocity_world_m_s, vehicle.rate_body_rad_s
    return all(
        np.isfinite(part).all() for part in (*motion, echo.samples, echo.detected_at, echo.information)
    )


def _from_leakage(heard: list[Observation], serial: str, log: RunLog) -> tuple[Calibration, np.ndarray]:
    """A calibration that knows only the leakage, and what takes the chips' phases out of each burst."""
    statics = [o.conditions.leakage for o in heard if o.conditions and o.conditions.leakage is not None]
    if len(statics) < len(heard):
        raise InputError(
            f"{log.path} was flown uncalibrated with isac-hil {log.software_version}, which did not log the "
            "leakage: fly again"
        )
    turns = np.array([oscillator_phases(static, statics[0]) for static in statics])
    # The ground's echo changes its phase from burst to burst, and averages away.
    background = np.mean(np.array(statics) / turns, axis=0)
    channels = background.shape[:2]
    blank = Calibration(
        serial, setup_of(log.config), np.ones(channels, complex), np.zeros(channels), background
    )
    return blank, 1 / turns[..., 0]
