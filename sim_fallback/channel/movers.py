"""An object that moves over the terrain: the points at which it reflects, and the tag that it may carry."""

import math
from functools import partial

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from sim_fallback.channel.antennas import cosine_power_gain
from sim_fallback.channel.bodies import BODIES
from sim_fallback.channel.paths import Fading, LogNormalFading, Point
from sim_fallback.channel.surfaces import Terrain
from sim_fallback.channel.tones import Window
from sim_fallback.settings import MoverSettings
from sim_fallback.target import TargetMotion, TargetState

_TURN_STEP_S = 0.01


class Mover:
    def __init__(self, settings: MoverSettings, terrain: Terrain, seed: int, stream: int) -> None:
        """Objects that share a seed get independent noise from different values of `stream`."""
        self.settings, self._body = settings, BODIES.get(settings.model)
        self._motion, self._terrain = TargetMotion(settings, seed, stream), terrain
        rng, correlation_s = np.random.default_rng([seed, stream, *b"fading"]), settings.rcs_correlation_s
        share = 0.0 if self._body else settings.rcs_fluctuation
        self._fading = Fading(share, correlation_s, rng) if share else None
        self._parts = (
            [(part, LogNormalFading(self._body.fading_db, correlation_s, rng)) for part in self._body.points]
            if self._body
            else []
        )
        self._tag_start_turns = np.random.default_rng([seed, *b"tag"]).random(stream + 1)[-1]

    def state(self, time_s: float) -> TargetState:
        """In the world: its own motion, lifted onto the terrain."""
        state = self._motion.at(time_s)
        T, velocity_m_s = state.T_world_target, state.velocity_world_m_s
        T[2, 3] += self._terrain.heights_m(T[:3, 3])
        velocity_m_s[2] += velocity_m_s[:2] @ self._terrain.gradient
        return state

    def centre(self, time_s: float) -> Point:
        state = self.state(time_s)
        return Point(
            state.T_world_target[:3, 3], state.velocity_world_m_s, self.settings.rcs_m2, self._fading
        )

    def points(self, time_s: float, sensor_m: Real) -> list[Point]:
        """Those of its body, with their cross-sections towards `sensor_m`."""
        if not self._body:
            return [self.centre(time_s)]
        state = self.state(time_s)
        R, centre_m = state.T_world_target[:3, :3], state.T_world_target[:3, 3]
        turning = (self._motion.at(time_s + _TURN_STEP_S).T_world_target[:3, :3] - R) / _TURN_STEP_S
        return [
            Point(
                centre_m + R @ part.place_m,
                state.velocity_world_m_s + turning @ part.place_m,
                part.rcs_m2((sensor_m - centre_m) @ R - part.place_m),
                fading,
            )
            for part, fading in self._parts
        ]

    def tag(self, time_s: float, carrier_hz: float, back_lobe_db: float) -> Point:
        """Its tag, before switching."""
        s, centre = self.settings, self.centre(time_s)
        rcs_m2, pattern = s.tag_rcs_m2 or s.rcs_m2, None
        if s.tag_gain_dbi is not None:
            rcs_m2 = (speed_of_light / carrier_hz) ** 2 / (4 * math.pi)
            pattern = partial(cosine_power_gain, gain_dbi=s.tag_gain_dbi, back_lobe_db=back_lobe_db)
        return Point(centre.position_m, centre.velocity_m_s, rcs_m2, centre.fading, pattern)

    def switching(self, window: Window) -> Real:
        """The tag's reflection coefficient, (count,)."""
        s = self.settings
        rate_hz = s.tag_offset_hz * (1 + s.tag_clock_error_ppm * 1e-6)
        first = 2 * ((rate_hz * window.start_s + self._tag_start_turns) % 1)
        per_sample = 2 * rate_hz / window.sample_rate_hz
        half_turns = np.arange(int(first), int(first + window.count * per_sample) + 2)
        starts = np.clip(np.ceil((half_turns - first) / per_sample), 0, window.count).astype(np.intp)
        kept = 10 ** (-s.tag_loss_db / 20)
        levels = np.array([kept, -kept if s.tag_keying == "phase" else 0], np.float32)
        return np.repeat(levels[half_turns[:-1] & 1], np.diff(starts))
