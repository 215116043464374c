"""Everything between the Tx ports and the Rx ports: the antennas, the target, and what else reflects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.motion import VehicleState
from firmware_bridge.settings import Point3
from sim_fallback.channel.airframe import Airframe
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.ground import Ground, clutter_tones
from sim_fallback.channel.movers import Mover
from sim_fallback.channel.paths import Point, path_tones, specular_point
from sim_fallback.channel.rays import RayTracer
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.surfaces import Terrain, mirrors_of
from sim_fallback.channel.tones import Emission, Tones, Window, condensed, synthesise
from sim_fallback.settings import TargetSettings

# The vehicle's state at the middle of a window, what it radiates, and that window.
_View = tuple[VehicleState, Emission, Window]


class _Propagation(Protocol):
    def by_way_of(self, point: Point, vehicle: VehicleState, emission: Emission, window: Window) -> Tones:
        """The echo of a point, with its bounces."""

    def specular(self, vehicle: VehicleState, emission: Emission, window: Window) -> list[Tones]:
        """What the site itself mirrors back."""


class _Mirrors:
    """Propagation by the soil and the walls of [channel]."""

    def __init__(self, channel: ChannelSettings, antennas: Antennas, ground: Ground | None) -> None:
        self._mirrors, self._antennas, self._ground = mirrors_of(channel), antennas, ground

    def by_way_of(self, point: Point, vehicle: VehicleState, emission: Emission, window: Window) -> Tones:
        return path_tones(point, self._antennas, vehicle, emission, window, self._mirrors)

    def specular(self, vehicle: VehicleState, emission: Emission, window: Window) -> list[Tones]:
        centre_m = self._antennas.placed(vehicle, np.zeros(1)).centre_m[0]
        velocity_m_s = vehicle.velocity_world_m_s
        points = [self._ground.nadir(centre_m, velocity_m_s)] if self._ground else []
        for mirror in self._mirrors:
            if mirror.wall and (reflection := mirror.reflection(centre_m, centre_m)):
                distance_m = float(mirror.distances_m(centre_m))
                points.append(
                    specular_point(centre_m, velocity_m_s, mirror.normal, distance_m, reflection**2)
                )
        return [path_tones(point, self._antennas, vehicle, emission, window) for point in points]


class Scene:
    """The antennas, and all that reflects or reaches them."""

    def __init__(
        self,
        channel: ChannelSettings,
        target: TargetSettings,
        antennas: Antennas,
        seed: int,
        user_m: Point3 | None = None,
    ) -> None:
        """`seed` is the run's: it moves the target and the movers, and leaves the site as it is.

        The ground user stands at `user_m`, or else is on the target.
        """
        self._user = None if user_m is None else Point(np.array(user_m), np.zeros(3), None)
        terrain = Terrain.of(channel.ground)
        self.antennas = antennas
        self.airframe = Airframe(channel.airframe, antennas, channel.seed, seed)
        self.target = Mover(target, terrain, seed, 0)
        self.target_settings, self._back_lobe_db = target, channel.back_lobe_db
        self.movers = [Mover(mover, terrain, seed, stream) for stream, mover in enumerate(channel.movers, 1)]
        self._reflectors = [Point(np.array(r.position_m), np.zeros(3), r.rcs_m2) for r in channel.reflectors]
        sigma0_db = channel.ground.sigma0_db
        self._ground = None if sigma0_db is None else Ground(channel.ground, sigma0_db, channel.seed)
        self._mirrors = _Mirrors(channel, antennas, self._ground)
        self._paths: _Propagation = RayTracer(channel.rays, antennas) if channel.rays.on else self._mirrors

    def echoes(
        self, vehicle: VehicleState, window: Window, sources: Sequence[tuple[Emission, Complex, Complex]]
    ) -> Iterator[Complex]:
        """The samples, (rx, count), that each emission causes.

        With each emission come the receivers' response, and its leakage, (rx, tx, period).
        """
        time_s, centre_m = window.middle_s, self.antennas.placed(vehicle, np.zeros(1)).centre_m[0]
        scatterers = self._ground.scatterers(centre_m, time_s) if self._ground else None
        present = [*self.movers, *[self.target] * self.target_settings.present]
        bodies = [(mover, point) for mover in present for point in mover.points(time_s, centre_m)]
        tags = [(mover, mover.switching(window)) for mover in present if mover.settings.tag_offset_hz]
        for emission, response, leakage in sources:
            view = vehicle, emission, window
            parts = [Tones(np.zeros(1), leakage.sum(axis=1)[None])] if leakage.any() else []
            parts += self.airframe.tones(emission, leakage, window)
            parts += [self._paths.by_way_of(point, *view) for point in self._reflectors]
            parts += self._paths.specular(*view)
            if scatterers and len(scatterers.positions_m):
                parts.append(clutter_tones(scatterers, self.antennas, *view))
            parts += condensed([self._echo(mover, point, view) for mover, point in bodies], window)
            samples = synthesise(parts, response, window)
            for mover, switching in tags:
                tag = mover.tag(time_s, emission.carrier_hz, self._back_lobe_db)
                switched = synthesise([self._echo(mover, tag, view)], response, window)
                switched *= switching
                samples += switched
            yield samples

    def downlink(self, vehicle: VehicleState, window: Window, emission: Emission) -> Complex:
        """The samples, (count,), at the ground user's antenna."""
        antenna = self._user or replace(self.target.centre(window.middle_s), rcs_m2=None, fading=None)
        tones = self._mirrors.by_way_of(antenna, vehicle, emission, window)
        parts = (
            [tones] if self._user else [self._blocked(tones, window, passes=1)] * self.target_settings.present
        )
        response = np.ones((1, len(emission.frequencies_hz)), np.complex64)
        samples: Complex = synthesise(parts, response, window)[0]
        return samples

    def _echo(self, mover: Mover, point: Point, view: _View) -> Tones:
        tones = self._paths.by_way_of(point, *view)
        return self._blocked(tones, view[2], passes=2) if mover is self.target else tones

    def _blocked(self, tones: Tones, window: Window, passes: int) -> Tones:
        """A path that ends or turns at the target, less what a blockage takes."""
        settings = self.target_settings
        if any(start_s <= window.middle_s < end_s for start_s, end_s in settings.blockages_s):
            return replace(tones, spectra=tones.spectra * 10 ** (-passes * settings.blockage_loss_db / 20))
        return tones
