"""Everything between the Tx ports and the Rx ports: the antennas, the target, and what else reflects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.ground import Ground, clutter_tones
from sim_fallback.channel.paths import Fading, Point, path_tones
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.channel.tones import Emission, Tones, Window, synthesise
from sim_fallback.settings import MoverSettings, TargetSettings
from sim_fallback.target import TargetMotion


class Mover:
    def __init__(self, settings: MoverSettings, seed: int, stream: int) -> None:
        self.motion = TargetMotion(settings, seed, stream)
        self._rcs_m2 = settings.rcs_m2
        rng = np.random.default_rng([seed, stream, *b"fading"])
        share = settings.rcs_fluctuation
        self._fading = Fading(share, settings.rcs_correlation_s, rng) if share else None

    def at(self, time_s: float) -> Point:
        state = self.motion.at(time_s)
        return Point(state.T_world_target[:3, 3], state.velocity_world_m_s, self._rcs_m2, self._fading)


class Scene:
    """The antennas, and all that reflects or reaches them."""

    def __init__(
        self, channel: ChannelSettings, target: TargetSettings, antennas: Antennas, seed: int
    ) -> None:
        """`seed` is the run's: it moves the target and the movers, and leaves the site as it is."""
        self.antennas = antennas
        self.target = Mover(target, seed, 0)
        self.target_settings = target
        self._movers = [Mover(mover, seed, stream) for stream, mover in enumerate(channel.movers, 1)]
        self._reflectors = [Point(np.array(r.position_m), np.zeros(3), r.rcs_m2) for r in channel.reflectors]
        sigma0_db = channel.ground.sigma0_db
        self._ground = None if sigma0_db is None else Ground(channel.ground, sigma0_db, channel.seed)
        self._tag_start_turns = np.random.default_rng([seed, *b"tag"]).random()

    def echoes(
        self,
        vehicle: VehicleState,
        window: Window,
        sources: Sequence[tuple[Emission, Complex, list[Tones]]],
    ) -> Iterator[Complex]:
        """The samples, (rx, count), that each emission causes.

        With each emission come the receivers' response, and the tones that reach them by other ways.
        """
        tagged = self.target_settings.tag_offset_hz > 0
        points = [*self._reflectors, *(mover.at(window.middle_s) for mover in self._movers)]
        scatterers = None
        if self._ground:
            centre_m = self.antennas.placed(vehicle, np.zeros(1)).centre_m[0]
            points.append(self._ground.nadir(centre_m, vehicle.velocity_world_m_s))
            scatterers = self._ground.scatterers(centre_m, window.middle_s)
        target = self.target.at(window.middle_s)
        switching = self._switching(window) if tagged else None
        for emission, response, others in sources:
            view = self.antennas, vehicle, emission, window
            parts = [*others, *(path_tones(point, *view) for point in points)]
            if scatterers and len(scatterers.positions_m):
                parts.append(clutter_tones(scatterers, *view))
            body = self._unless_hidden(target, vehicle, emission, window)
            if switching is None:
                yield synthesise([*parts, *body], response, window)
            else:
                samples = synthesise(body, response, window)
                samples *= switching
                samples += synthesise(parts, response, window)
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
        tones = path_tones(point, self.antennas, vehicle, emission, window)
        if any(start_s <= window.middle_s < end_s for start_s, end_s in settings.blockages_s):
            passes = 1 if point.rcs_m2 is None else 2
            tones = replace(tones, spectra=tones.spectra * 10 ** (-passes * settings.blockage_loss_db / 20))
        return [tones]

    def _switching(self, window: Window) -> Real:
        """The echo of body and tag together, (count,), over that of the body alone."""
        s = self.target_settings
        rate_hz = s.tag_offset_hz * (1 + s.tag_clock_error_ppm * 1e-6)
        first = 2 * ((rate_hz * window.start_s + self._tag_start_turns) % 1)
        per_sample = 2 * rate_hz / window.sample_rate_hz
        half_turns = np.arange(int(first), int(first + window.count * per_sample) + 2)
        starts = np.clip(np.ceil((half_turns - first) / per_sample), 0, window.count).astype(np.intp)
        tag = math.sqrt((s.tag_rcs_m2 or s.rcs_m2) / s.rcs_m2) * 10 ** (-s.tag_loss_db / 20)
        levels = np.array([1 + tag, 1 - tag if s.tag_keying == "phase" else 1], np.float32)
        return np.repeat(levels[half_turns[:-1] & 1], np.diff(starts))
