"""A message as one flat row of named values. docs/telemetry.md lists the columns."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState, heading_rate_rad_s
from hil.config import Config
from hil.geometry import frames
from hil.pipeline.messages import Setpoint, Truth
from hil.pipeline.topics import Message
from hil.planning.plan import Plan
from hil.sensing.echo import Conditions, Observation
from hil.tracking.track import Track

Row = dict[str, Any]
AXES = ("east", "north", "up")


def row_of(message: Message[Any], config: Config) -> Row:
    envelope = {name: getattr(message, name) for name in ("time_s", "sent_s", "epoch", "valid", "source")}
    return envelope | dict(_single_values(message.body)) | _derived(message.body, config)


def range_and_rate(track: Track, config: Config) -> tuple[float, float]:
    delay_s, _, _, doppler_hz = track.parameters.tolist()
    return delay_s * speed_of_light / 2, -doppler_hz * config.waveform.wavelength_m / 2


def _single_values(body: Any) -> Iterator[tuple[str, Any]]:
    for name, value in vars(body).items():
        if isinstance(value, bool | int | float | str) and name != "echo_index":
            yield name, value


def _derived(body: Any, config: Config) -> Row:
    if isinstance(body, Track):
        return _track(body, config)
    if isinstance(body, VehicleState):
        return _vehicle(body)
    if isinstance(body, Truth):
        return _truth(body, config)
    if isinstance(body, Plan | Setpoint):
        searching = {"searching": body.coverage is not None} if isinstance(body, Plan) else {}
        return _twist(body.twist[0], body.twist[1], body.twist[5]) | searching
    if isinstance(body, Observation):
        levels = (name for name in Conditions.__dataclass_fields__ if name != "leakage")
        measured = {name: getattr(body.conditions, name, None) for name in levels}
        numbers = {name: math.nan if value is None else float(value) for name, value in measured.items()}
        return {"echoes": len(body.echoes), "faint": len(body.faint), **numbers}
    if hasattr(body, "origin"):
        names = ("origin_latitude_deg", "origin_longitude_deg", "origin_height_m")
        return dict(zip(names, body.origin or [math.nan] * 3, strict=True))
    return {name: " ".join(getattr(body, name)) for name in ("faults", "nodes") if hasattr(body, name)}


def motion_row(position_m: Real, velocity_m_s: Real) -> Row:
    return {
        **{f"{axis}_m": value for axis, value in zip(AXES, position_m.tolist(), strict=True)},
        **{f"{axis}_m_s": value for axis, value in zip(AXES, velocity_m_s.tolist(), strict=True)},
    }


def _motion(T_world_thing: Real, velocity_world_m_s: Real) -> Row:
    return motion_row(T_world_thing[:3, 3], velocity_world_m_s) | {
        "heading_rad": frames.heading_of(T_world_thing)
    }


def _twist(forward_m_s: float, right_m_s: float, yaw_rate_rad_s: float) -> Row:
    return {"forward_m_s": forward_m_s, "right_m_s": right_m_s, "yaw_rate_rad_s": yaw_rate_rad_s}


def _vehicle(state: VehicleState) -> Row:
    T = state.T_world_body
    forward, right, _ = frames.R_world_level(frames.heading_of(T)) @ state.velocity_world_m_s
    roll_rad, pitch_rad = math.atan2(-T[2, 1], -T[2, 2]), math.atan2(T[2, 0], math.hypot(T[0, 0], T[1, 0]))
    return {
        **_motion(T, state.velocity_world_m_s),
        "roll_rad": roll_rad,
        "pitch_rad": pitch_rad,
        **_twist(forward, right, -heading_rate_rad_s(state)),
    }


def _truth(truth: Truth, config: Config) -> Row:
    array_m = truth.T_world_body @ [*config.array.position_m, 1.0]
    range_m = float(np.linalg.norm(truth.T_world_target[:, 3] - array_m))
    return _motion(truth.T_world_target, truth.target_velocity_world_m_s) | {"range_m": range_m}


def _track(track: Track, config: Config) -> Row:
    covariance = track.position_covariance_world_m2
    range_m, range_rate_m_s = range_and_rate(track, config)
    optional = {name: getattr(track, name) for name in ("snr_db", "nis", "nis_expected", "tag_hz")}
    return {
        **{name: math.nan if value is None else value for name, value in optional.items()},
        "id": track.id,
        "doubt": track.identity.doubt,
        "other_tracks": len(track.confirmed_others),
        **_motion(track.T_world_target, track.velocity_world_m_s),
        **{f"covariance_{AXES[i]}_{AXES[j]}_m2": covariance[i, j] for i in range(3) for j in range(i, 3)},
        "position_bound_m": track.position_bound_m,
        "range_m": range_m,
        "range_rate_m_s": range_rate_m_s,
        **dict(zip(("delay_s", "azimuth_rad", "polar_rad", "doppler_hz"), track.parameters, strict=True)),
        **{f"vehicle_{a}_m": v for a, v in zip(AXES, track.vehicle.T_world_body[:3, 3], strict=True)},
    }
