"""Plays a recording through a run's own receiver, tracker and logger."""

import heapq
import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.autopilot.status import AutopilotStatus
from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from firmware_bridge.radio.interface import Capture
from firmware_bridge.radio.recordings import Recording, open_recording
from hil.config import Config, with_overrides
from hil.pipeline.burst_receiver import calibrated_receiver
from hil.pipeline.messages import IMPORTED
from hil.pipeline.topics import AUTOPILOT, VEHICLE, Messages, event
from hil.runtime.catalogue import NodeSpec, playback_processes
from hil.runtime.node import Node, RunSetup
from hil.runtime.nodes.radio.bursts import BurstPublisher
from hil.runtime.run import run_by
from hil.runtime.stepped import run_stepped
from hil.telemetry.autopilot_logs import LogError
from hil.telemetry.importing.bursts import Cut, check_tuning, cuts_of, faults_of, full_scale_of, start_of
from hil.telemetry.importing.options import ImportOptions
from hil.telemetry.importing.poses import read_flight
from hil.telemetry.sigmf_fields import read_site

# A burst is held back this long, so that the pose after it is there, even at 10 Hz.
_HELD_S = 0.11
_Timed = tuple[float, Messages]


class _Playback(Node):
    def __init__(self, timed: Iterator[_Timed]) -> None:
        self._timed = timed
        self._next = next(timed, None)

    def due_s(self) -> float:
        return self._next[0] if self._next else math.inf

    def step(self, now_s: float, inbox: Messages) -> Messages:
        due, self._next = self._next, next(self._timed, None)
        return due[1] if due else []

    def stop(self, now_s: float, reason: str) -> Messages:
        self._next = None
        return []


def import_run(
    path: Path, config: Config, folder: Path, options: ImportOptions | None = None
) -> dict[str, Any]:
    """Writes a run of the recording at `path` into `folder`, and returns its summary with some `notes`.

    Raises `InputError` if the recording does not fit the config, is ambiguous, or has no poses.
    """
    options = options or ImportOptions()
    try:
        recording = open_recording(path, config.channels[1], options.sample_format, options.variable)
        check_tuning(recording, config)
        cuts, (seed, site) = cuts_of(recording, config, options), read_site(recording.about)
        start = start_of(recording, cuts[0], options)
        scale = options.full_scale or (1.0 if cuts[0].noted.serial else full_scale_of(recording, cuts))
    except (InputError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} {'' if isinstance(error, InputError) else 'has unsound metadata: '}{error}"
        ) from error
    end_s = max(cut.start_s for cut in cuts) + config.run.epoch_s + _HELD_S
    # The `ideal` front end's frames are drawn from the seed.
    changes = [f"run.epochs={math.ceil(end_s / config.run.epoch_s)}", "run.until_stopped=false"]
    config = with_overrides(config, changes + [f"run.seed={seed}"] * (seed is not None))
    notes = [
        f"{len(cuts)} bursts over {end_s:.1f} s are imported from {path.name}, with {scale:g} as full scale."
    ]
    notes += [f"Its samples are read as {recording.sample_format}."] * bool(recording.sample_format)
    serial = cuts[0].noted.serial or _serial(config, notes)
    states: Iterable[VehicleState] = ()
    if options.poses:
        states, site, start = _flown(options, config, start, cuts, notes)
    elif not config.vehicle.fixed:
        states = [state for cut in cuts if (state := cut.noted.state(site))]
        if not states:
            raise InputError(f"{path} has no poses: give --poses LOG, or a config with vehicle.fixed = true")
    opening: Messages = [event("info", IMPORTED, text, 0.0) for text in notes]
    opening += [event("info", "start", f"The run began at {start.isoformat()}", 0.0)] if start else []
    opening += [AUTOPILOT.message(site, 0.0)] if site else []
    timed = heapq.merge(
        [(0.0, opening)],
        ((state.time_s, [VEHICLE.message(state, state.time_s)]) for state in states),
        _bursts(recording, cuts, scale, serial, config),
        key=lambda each: each[0],
    )
    setup = RunSetup(config, folder)
    processes = playback_processes(setup, NodeSpec("recording", (), lambda _: _Playback(timed)))
    summary = run_by(partial(run_stepped, setup, processes=processes), setup)
    return summary | {"notes": notes}


def _serial(config: Config, notes: list[str]) -> str:
    """Only the user knows which radio made a foreign recording, and says so by giving its calibration."""
    calibration = calibrated_receiver(config)[0].calibration if config.radio.long_bursts else None
    if calibration and not config.receiver.calibration_file:
        notes.append(
            "The calibration is the emulated radio's. For a real one, set receiver.calibration_file=FILE."
        )
    return calibration.serial if calibration else "recording"


def _bursts(
    recording: Recording, cuts: list[Cut], scale: float, serial: str, config: Config
) -> Iterator[_Timed]:
    publisher = BurstPublisher(config.waveform.sample_rate_hz)
    for cut in cuts:
        samples = recording.read(cut.first, cut.count) / np.float32(scale)
        noted, capture = cut.noted, Capture(samples, cut.start_s, faults_of(cut, samples))
        messages = publisher.messages(capture, cut.epoch, noted.serial or serial, bytes.fromhex(noted.packet))
        yield messages[0].time_s + _HELD_S, messages


def _flown(
    options: ImportOptions, config: Config, start: datetime | None, cuts: list[Cut], notes: list[str]
) -> tuple[Iterable[VehicleState], AutopilotStatus, datetime | None]:
    """The states, the site, and when the run's clock read 0."""
    assert options.poses is not None
    first_s, end_s = cuts[0].start_s, cuts[-1].start_s + config.run.epoch_s
    if config.vehicle.fixed:
        raise InputError("--poses needs a config that flies, and this one has vehicle.fixed = true")
    try:
        flight = read_flight(options.poses, options.system)
        booted_s = float(np.median(flight.dates[:, 1])) if len(flight.dates) else None
        if options.boot_s is not None:
            zero_s = options.boot_s - first_s
            start = datetime.fromtimestamp(booted_s + zero_s, UTC) if booted_s else start
        elif start and booted_s:
            zero_s = start.timestamp() - booted_s
        else:
            advice = "--start-time, or --boot-time" if booted_s else "--boot-time, since the log has no UTC"
            raise LogError(f"nothing says when in it the recording begins: give {advice}")
        if not flight.span_s[0] - end_s < zero_s < flight.span_s[1]:
            raise LogError(
                "its poses are of {:.1f} to {:.1f} s after boot, ".format(*flight.span_s)
                + f"but the recording begins at {zero_s + first_s:.1f} s: check --start-time or --boot-time"
            )
    except LogError as error:
        raise InputError(f"{options.poses}: {error}") from error
    if lacking := sum(not flight.span_s[0] <= zero_s + cut.start_s <= flight.span_s[1] for cut in cuts):
        notes.append(f"{lacking} bursts lie outside the poses of {options.poses.name}, and are not tracked.")
    origin, _, height_m = flight.place(zero_s)
    site = AutopilotStatus(
        True, flight.firmware, "", True, (origin.latitude_deg, origin.longitude_deg, height_m)
    )
    return flight.states(zero_s, end_s, config.autopilot), site, start
