"""A calibration flight made of formulas, with no radio: quick, and with every truth at hand."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from firmware_bridge.motion import VehicleState
from hil.config import load_config
from hil.geometry import frames, se3, so3
from hil.pipeline.hardware import antennas_of
from hil.sensing.echo import Point
from hil.sensing.in_flight.bursts import tag_bursts
from hil.sensing.in_flight.fit import fit_flight
from hil.sensing.point import echo_of
from sim_fallback.channel.elements import ElementErrors

TRIAL = load_config("trial")
ANTENNAS = antennas_of(TRIAL)
TAG_M, HEADING_RAD, DELAY_S, RANGE_M = np.array([3.0, -4.0, -1.5]), 0.14, 0.06, 0.8
MOUNT = frames.from_roll_pitch_yaw(0.02, -0.03, 0.0)
_RNG = np.random.default_rng(5)
_GROUPS = ANTENNAS.tx_positions_m, ANTENNAS.rx_positions_m
_ELEMENTS = [ElementErrors(group, TRIAL.channel.antennas, ANTENNAS.wavelength_m, _RNG) for group in _GROUPS]
_CHANNELS = np.outer([1, 1.2 * np.exp(3j)], [1, 0.8 * np.exp(-2j)])


def amplitudes(in_body):
    """Of the true array, (n, tx, rx), for unit vectors in the body's frame."""
    lines = in_body @ MOUNT
    tx, rx = (
        errors.factors(lines) * np.exp(2j * np.pi * lines @ group.T / ANTENNAS.wavelength_m)
        for errors, group in zip(_ELEMENTS, _GROUPS, strict=True)
    )
    return _CHANNELS * tx[:, :, None] * rx[:, None]


@dataclass(frozen=True)
class Flight:
    seconds: float = 140.0
    radii_m: tuple = (5.0, 20.0)
    turn_rad_s: float = 0.2
    yaw_rad_s: float = -0.15
    gps_m: float = 0.0
    tag_m_s: float = 0.0
    swapped: bool = False
    step_rad: float = 0.0  # on one channel, in every other 4 s
    compass_rad: tuple = (0.0, 0.0)  # more bias, in each half
    seed: int = 0

    def state(self, time_s):
        def place_m(t):
            radius_m = np.interp(np.sin(0.37 * t), (-1, 1), self.radii_m)
            turn_rad = self.turn_rad_s * 25 * np.sin(t / 25)
            return np.array([3 + radius_m * np.cos(turn_rad), radius_m * np.sin(turn_rad) - 4, 20])

        T = se3.pose(frames.R_world_level(self.yaw_rad_s * time_s), place_m(time_s))
        velocity_m_s = (place_m(time_s + 1e-3) - place_m(time_s - 1e-3)) / 2e-3
        return VehicleState(time_s, T, velocity_m_s, np.array([0, 0, -self.yaw_rad_s]))

    def reported(self, time_s):
        state = self.state(time_s - DELAY_S)
        T = state.T_world_body
        T[:3, :3] = (
            so3.exp(np.array([0, 0, HEADING_RAD + self.compass_rad[bool(time_s > self.seconds / 2)]]))
            @ T[:3, :3]
        )
        T[:2, 3] += self.gps_m * np.sqrt(2) * np.sin([time_s / 13, time_s / 21 + 1])
        return replace(state, time_s=time_s)

    def bursts(self):
        rng, heard, lines, snr = np.random.default_rng(self.seed), [], [], 300.0
        times_s, deviations = np.arange(0, self.seconds, 0.4), np.array([0.45, 1, 1, 0.05])
        for time_s in times_s:
            true, tag_m_s = self.state(time_s), np.array([self.tag_m_s, 0, 0])
            sight_m = TAG_M + tag_m_s * time_s - (true.T_world_body @ ANTENNAS.T_body_array)[:3, 3]
            line = sight_m / np.linalg.norm(sight_m)
            lines.append(line @ true.T_world_body[:3, :3])
            sighting = np.array([line @ sight_m + RANGE_M, 0, 0, line @ (tag_m_s - true.velocity_world_m_s)])
            sighting[[0, 3]] += deviations[[0, 3]] * rng.standard_normal(2)
            point = Point(sighting, np.diag(deviations**-2), snr)
            heard.append((self.reported(time_s), echo_of(point, ANTENNAS, 7.68e6, 0.028)))
        noise = rng.standard_normal((len(lines), 2, 2, 2)) @ [1, 1j] * np.sqrt(2 / snr)
        measured = amplitudes(np.array(lines)) + noise
        measured[:, 1] *= np.exp(1j * self.step_rad * (times_s // 4 % 2))[:, None]
        return replace(
            tag_bursts(heard, ANTENNAS), amplitudes=measured[:, ::-1] if self.swapped else measured
        )


@cache
def fitted(flight=Flight()):
    return fit_flight(flight.bursts(), ANTENNAS)
