"""One flight of the paper's ideal vehicle, with the tracker and planner of the live loop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.motion import VehicleState
from firmware_bridge.projection import Origin
from hil.config import Config, with_overrides
from hil.geometry import se3
from hil.pipeline import topics as t
from hil.pipeline.hardware import antennas_of, start_pose_of
from hil.pipeline.messages import TRACKER_FAILED, Burst, Setpoint, Truth
from hil.pipeline.planner import build_planner
from hil.pipeline.tracker import TrackerStage
from hil.planning.plan import Plan
from hil.planning.planner import Planner
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo
from hil.study.paper_model import PaperChannel, as_physical
from hil.tracking.motion_model import NOISE_INTERVAL_S
from hil.tracking.sighting import viewpoint_of
from hil.tracking.track import Track
from sim_fallback.target import TargetMotion

_UNMODELLED_TARGET_KEYS = ("present", "blockages_s", "tag_offset_hz", "rcs_fluctuation", "model")
# Keys that start so bear on the result.
_MODELLED = (
    *("run.", "waveform.", "communication.", "array.", "tracker.", "planner.", "limits.", "channel.snr_db"),
    *(
        f"target.{key}"
        for key in ("position", "velocity", "heading", "rotation", "turn", "waypoints", "loop")
    ),
    *(f"target.{key}" for key in ("max_turn", "go_s", "stop_s", "acceleration", "rcs_m2")),
    *(
        f"vehicle.{key}"
        for key in ("position_m", "heading_rad", "velocity_m_s", "velocity_noise", "rate_noise")
    ),
)


@dataclass(frozen=True)
class Epoch:
    vehicle: VehicleState  # as reported
    truth: Truth
    echo: Echo
    track: Track
    plan: Plan
    tracker_failure: str


def obstacle(config: Config) -> str:
    """Why the paper's model cannot fly this config, or nothing."""
    if config.vehicle.fixed:
        return "it has no fixed sensor"
    if config.radio.long_bursts:
        return f'it has only the ideal front end, and radio.front_end is "{config.radio.front_end}"'
    return "it has no samples for receiver.custom_file" if config.receiver.custom_file else ""


def models_key(key: str) -> bool:
    return key.startswith(_MODELLED) and key != "planner.vehicle_lag_s"


def unmodelled_keys(config: Config) -> list[str]:
    """What the config sets in the scene, and the paper's model, with its one steady path, leaves out."""
    plain = Config()
    keys = {
        "channel": [key for key in type(config.channel).model_fields if key != "snr_db"],
        "target": _UNMODELLED_TARGET_KEYS,
        "vehicle": [
            key
            for key in type(config.vehicle).model_fields
            if key != "origin_deg" and not models_key(f"vehicle.{key}")
        ],
    }
    return [
        f"{section}.{key}"
        for section in keys
        for key in keys[section]
        if getattr(getattr(config, section), key) != getattr(getattr(plain, section), key)
    ]


def warning(config: Config) -> str:
    keys = ", ".join(unmodelled_keys(config))
    return f"the paper's model ignores {keys}; the model loop does not" if keys else ""


def ideal_loop(config: Config) -> tuple[AntennaArray, TrackerStage, Planner]:
    """The live loop's tracker and planner, told of the paper's array and of a vehicle with no lag."""
    antennas = as_physical(antennas_of(config))
    # The ideal vehicle flies a twist exactly, from the epoch after it was planned.
    config = with_overrides(config, [f"planner.vehicle_lag_s={config.run.epoch_s}"])
    return antennas, TrackerStage(config, antennas), build_planner(config, antennas)


def fly(config: Config) -> Iterator[Epoch]:
    """The draws depend on the seed, and not on the planner."""
    seed, dt, start = config.run.seed, config.run.epoch_s, config.vehicle
    antennas, tracker, planner = ideal_loop(config)
    channel = PaperChannel(config, np.random.default_rng([seed, *b"channel"]))
    motion = TargetMotion(config.target, seed)
    slips = np.random.default_rng([seed, *b"control"]).standard_normal((config.run.epochs, 6))
    slips *= np.array(start.velocity_noise_m_s + start.rate_noise_rad_s) * math.sqrt(NOISE_INTERVAL_S / dt)

    T_true = T_reported = start_pose_of(config)
    flown = commanded = np.r_[start.velocity_m_s, 0.0, 0.0, 0.0]
    track, plan, origin = None, None, Origin(*start.origin_deg, start.firmware)
    for epoch, slip in enumerate(slips):
        T_true, T_reported = T_true @ se3.exp((flown + slip) * dt), T_reported @ se3.exp(flown * dt)
        flown = commanded
        vehicle = VehicleState(
            (epoch + 1) * dt, T_reported, T_reported[:3, :3] @ flown[:3], flown[3:], origin
        )
        target, view = motion.at(vehicle.time_s), viewpoint_of(vehicle, antennas.T_body_array)
        T_array_world = view.T_array_body @ se3.inverse(T_true)
        echo = channel.echo(
            (T_array_world @ target.T_world_target)[:3, 3],
            T_array_world[:3, :3] @ target.velocity_world_m_s - view.velocity_array_m_s,
        )
        track = tracker.step(track, vehicle, [echo])
        plan = planner.step(plan, track, epoch)
        commanded = plan.twist
        truth = Truth(T_true, target.T_world_target, target.velocity_world_m_s)
        yield Epoch(vehicle, truth, echo, track, plan, tracker.failure)


def messages(config: Config) -> Iterator[t.Messages]:
    """Each epoch as the messages that a run is scored from. The ideal vehicle takes each plan as it is."""
    for number, epoch in enumerate(fly(config)):
        time_s, plan = epoch.vehicle.time_s, epoch.plan
        setpoint = Setpoint(plan.twist, plan.heading_rad, True, time_s)
        said: t.Messages = [
            t.VEHICLE.message(epoch.vehicle, time_s),
            t.BURST.message(Burst(None, (), ""), time_s, epoch=number),
            t.TRUTH.message(epoch.truth, time_s, epoch=number),
            t.TRACK.message(epoch.track, time_s, epoch=number),
            t.PLAN.message(plan, time_s, epoch=number),
            t.SETPOINT.message(setpoint, time_s, epoch=number),
        ]
        if epoch.tracker_failure:
            said.append(t.event("error", TRACKER_FAILED, f"No track: {epoch.tracker_failure}", time_s))
        yield [replace(message, sent_s=time_s) for message in said]
