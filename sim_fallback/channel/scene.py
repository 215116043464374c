"""Everything between the Tx ports and the Rx ports: the antennas, the target, and what else reflects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.airframe import Airframe
from sim_fallback.channel.antennas import Antennas, cosine_power_gain
from sim_fallback.channel.ground import Ground, clutter_tones
from sim_fallback.channel.paths import Fading, Point, path_tones, specular_point
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.surfaces import Terrain, mirrors_of
from sim_fallback.channel.tones import Emission, Tones, Window, synthesise
from sim_fallback.settings import MoverSettings, TargetSettings
from sim_fallback.target import TargetMotion, TargetState


class Mover:
    def __init__(self, settings: MoverSettings, terrain: Terrain, seed: int, stream: int) -> None:
        self._motion, self._terrain = TargetMotion(settings, seed, stream), terrain
        self._rcs_m2 = settings.rcs_m2
        rng = np.random.default_rng([seed, stream, *b"fading"])
        share = settings.rcs_fluctuation
        self._fading = Fading(share, settings.rcs_correlation_s, rng) if share else None

    def state(self, time_s: float) -> TargetState:
        """In the world: its own motion, lifted onto the terrain."""
        state = self._motion.at(time_s)
        T, velocity_m_s = state.T_world_target, state.velocity_world_m_s
        T[2, 3] += self._terrain.heights_m(T[:3, 3])
        velocity_m_s[2] += velocity_m_s[:2] @ self._terrain.gradient
        return state

    def at(self, time_s: float) -> Point:
        state = self.state(time_s)
        return Point(state.T_world_target[:3, 3], state.velocity_world_m_s, self._rcs_m2, self._fading)


class Scene:
    """The antennas, and all that reflects or reaches them."""

    def __init__(
        self, channel: ChannelSettings, target: TargetSettings, antennas: Antennas, seed: int
    ) -> None:
        """`seed` is the run's: it moves the target and the movers, and leaves the site as it is."""
        terrain = Terrain.of(channel.ground)
        self.antennas = antennas
        self.airframe = Airframe(channel.airframe, antennas, channel.seed, seed)
        self.target = Mover(target, terrain, seed, 0)
        self.target_settings, self._back_lobe_db = target, channel.back_lobe_db
        self._movers = [Mover(mover, terrain, seed, stream) for stream, mover in enumerate(channel.movers, 1)]
        self._reflectors = [Point(np.array(r.position_m), np.zeros(3), r.rcs_m2) for r in channel.reflectors]
        self._mirrors = mirrors_of(channel)
        sigma0_db = channel.ground.sigma0_db
        self._ground = None if sigma0_db is None else Ground(channel.ground, sigma0_db, channel.seed)
        self._tag_start_turns = np.random.default_rng([seed, *b"tag"]).random()

    def echoes(
        self, vehicle: VehicleState, window: Window, sources: Sequence[tuple[Emission, Complex, Complex]]
    ) -> Iterator[Complex]:
        """The samples, (rx, count), that each emission causes.

        With each emission come the receivers' response, and its leakage, (rx, tx, period).
        """
        points = [*self._reflectors, *(mover.at(window.middle_s) for mover in self._movers)]
        centre_m = self.antennas.placed(vehicle, np.zeros(1)).centre_m[0]
        specular = list(self._specular_points(centre_m, vehicle.velocity_world_m_s))
        scatterers = self._ground.scatterers(centre_m, window.middle_s) if self._ground else None
        target = self.target.at(window.middle_s)
        switching = self._switching(window) if self.target_settings.tag_offset_hz else None
        for emission, response, leakage in sources:
            view = self.antennas, vehicle, emission, window
            parts = [Tones(np.zeros(1), leakage.sum(axis=1)[None])] if leakage.any() else []
            parts += self.airframe.tones(emission, leakage, window)
            parts += [path_tones(point, *view, self._mirrors) for point in points]
            parts += [path_tones(point, *view) for point in specular]
            if scatterers and len(scatterers.positions_m):
                parts.append(clutter_tones(scatterers, *view))
            body = self._unless_hidden(target, vehicle, emission, window)
            samples = synthesise([*parts, *body], response, window)
            if switching is not None and body:
                switched = synthesise(self._tag(target, body[0], vehicle, emission, window), response, window)
                switched *= switching
                samples += switched
            yield samples

    def downlink(self, vehicle: VehicleState, window: Window, emission: Emission) -> Complex:
        """The samples, (count,), at the ground user's antenna."""
        antenna = replace(self.target.at(window.middle_s), rcs_m2=None, fading=None)
        parts = self._unless_hidden(antenna, vehicle, emission, window)
        samples: Complex = synthesise(
            parts, np.ones((1, len(emission.frequencies_hz)), np.complex64), window
        )[0]
        return samples

    def _unless_hidden(
        self, point: Point, vehicle: VehicleState, emission: Emission, window: Window
    ) -> list[Tones]:
        """A path that ends or turns at the target, less what a blockage takes."""
        settings = self.target_settings
        if not settings.present:
            return []
        tones = path_tones(point, self.antennas, vehicle, emission, window, self._mirrors)
        if any(start_s <= window.middle_s < end_s for start_s, end_s in settings.blockages_s):
            passes = 1 if point.rcs_m2 is None else 2
            tones = replace(tones, spectra=tones.spectra * 10 ** (-passes * settings.blockage_loss_db / 20))
        return [tones]

    def _specular_points(self, centre_m: Real, velocity_m_s: Real) -> Iterator[Point]:
        """Where the array sees itself: in the ground, and in each wall that it faces."""
        if self._ground:
            yield self._ground.nadir(centre_m, velocity_m_s)
        for mirror in self._mirrors:
            if mirror.wall and (reflection := mirror.reflection(centre_m, centre_m)):
                distance_m = float(mirror.distances_m(centre_m))
                yield specular_point(centre_m, velocity_m_s, mirror.normal, distance_m, reflection**2)

    def _tag(
        self, target: Point, body: Tones, vehicle: VehicleState, emission: Emission, window: Window
    ) -> list[Tones]:
        """Its echo before switching. With no pattern of its own, that is the `body`'s at another level."""
        s = self.target_settings
        if s.tag_gain_dbi is None:
            return [replace(body, spectra=body.spectra * math.sqrt((s.tag_rcs_m2 or s.rcs_m2) / s.rcs_m2))]
        pattern = partial(cosine_power_gain, gain_dbi=s.tag_gain_dbi, back_lobe_db=self._back_lobe_db)
        aperture_m2 = (speed_of_light / emission.carrier_hz) ** 2 / (4 * math.pi)
        return self._unless_hidden(
            replace(target, rcs_m2=aperture_m2, pattern=pattern), vehicle, emission, window
        )

    def _switching(self, window: Window) -> Real:
        """The tag's reflection coefficient, (count,)."""
        s = self.target_settings
        rate_hz = s.tag_offset_hz * (1 + s.tag_clock_error_ppm * 1e-6)
        first = 2 * ((rate_hz * window.start_s + self._tag_start_turns) % 1)
        per_sample = 2 * rate_hz / window.sample_rate_hz
        half_turns = np.arange(int(first), int(first + window.count * per_sample) + 2)
        starts = np.clip(np.ceil((half_turns - first) / per_sample), 0, window.count).astype(np.intp)
        kept = 10 ** (-s.tag_loss_db / 20)
        levels = np.array([kept, -kept if s.tag_keying == "phase" else 0], np.float32)
        return np.repeat(levels[half_turns[:-1] & 1], np.diff(starts))
