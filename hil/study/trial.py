"""One flight of the paper's ideal vehicle, with the tracker and planner of the live loop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from firmware_bridge.projection import Origin
from hil.config import Config, with_overrides
from hil.geometry import se3
from hil.pipeline.hardware import antennas_of, start_pose_of
from hil.pipeline.messages import Truth
from hil.pipeline.planner import build_planner
from hil.planning.plan import Plan
from hil.planning.planner import Planner
from hil.scoring.errors import epoch_errors
from hil.scoring.limit_audit import LimitAudit
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo
from hil.study.paper_model import PaperChannel, as_physical
from hil.tracking.motion_model import NOISE_INTERVAL_S
from hil.tracking.sighting import viewpoint_of
from hil.tracking.track import Track
from hil.tracking.tracker import Tracker
from sim_fallback.target import TargetMotion

__all__ = ["Trial", "run_trial"]


@dataclass(frozen=True)
class Trial:
    """What one flight gave, with one row an epoch.

    Positions are east, north and up in the true world; the estimate is placed from the true vehicle.
    """

    errors: Real  # (epochs, 9), with the columns of `hil.scoring.errors.EpochErrors`
    tracked: Real  # (epochs,), 1 or 0
    vehicle_m: Real  # (epochs, 3)
    target_m: Real
    estimate_m: Real
    limit_violations: int  # plans that break a limit
    planner_failures: int  # epochs in which the planner failed, and braked


@dataclass(frozen=True)
class Epoch:
    vehicle: VehicleState  # as reported
    truth: Truth
    echo: Echo
    track: Track
    plan: Plan


def ideal_loop(config: Config) -> tuple[AntennaArray, Tracker, Planner]:
    """The live loop's tracker and planner, told of the paper's array and of a vehicle with no lag."""
    antennas = as_physical(antennas_of(config))
    # The ideal vehicle flies a twist exactly, from the epoch after it was planned.
    config = with_overrides(config, [f"planner.vehicle_lag_s={config.run.epoch_s}"])
    return antennas, Tracker(config.tracker, antennas), build_planner(config, antennas)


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
        yield Epoch(
            vehicle, Truth(T_true, target.T_world_target, target.velocity_world_m_s), echo, track, plan
        )


def run_trial(config: Config, number: int) -> Trial:
    """Flies run `number` of a study, counted from 0. Its draws depend on that and `run.seed` alone."""
    seed = int(np.random.SeedSequence([config.run.seed, number]).generate_state(1)[0])
    audit, T_body_array = LimitAudit(config), antennas_of(config).T_body_array
    failures, rows = 0, []
    for epoch in fly(with_overrides(config, [f"run.seed={seed}"])):
        truth, track, plan = epoch.truth, epoch.track, epoch.plan
        audit.check(epoch.vehicle.time_s, plan.twist, plan.heading_rad)
        failures += plan.failed
        poses = truth.T_world_body, truth.T_world_target, truth.T_world_body @ track.estimate.T_body_target
        rows.append(
            (epoch_errors(track, truth, T_body_array), float(track.confirmed), *(T[:3, 3] for T in poses))
        )
    errors, tracked, vehicle_m, target_m, estimate_m = map(np.array, zip(*rows, strict=True))
    return Trial(errors, tracked, vehicle_m, target_m, estimate_m, audit.violations, failures)
