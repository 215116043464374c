"""Turns the paths that Sionna RT traces into what our antennas receive, with their patterns and errors."""

import math

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex
from firmware_bridge.motion import VehicleState
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.paths import Point
from sim_fallback.channel.settings import RaySettings
from sim_fallback.channel.sionna_scene import Rays, SionnaScene
from sim_fallback.channel.tones import Emission, Tones, Window, turned

_STEP_S = 1e-3


class RayTracer:
    """Each path is a plane wave, with one Doppler throughout a window."""

    def __init__(self, settings: RaySettings, antennas: Antennas) -> None:
        self._scene, self._antennas = SionnaScene(settings), antennas
        # A body and its tag share their rays, and so do the emissions of two chips.
        self._traced: dict[bytes, Rays] = {}
        self._traced_for: tuple[Window, float] | None = None

    def by_way_of(self, point: Point, vehicle: VehicleState, emission: Emission, window: Window) -> Tones:
        rays = self._rays(point, vehicle, emission, window)
        amplitudes = rays.amplitudes * math.sqrt(point.rcs_m2 or 0.0)
        if point.pattern:
            amplitudes *= np.sqrt(point.pattern(rays.zenith_cosines).prod(axis=0))
        if point.fading:
            amplitudes *= point.fading.at(np.array([window.middle_s]))
        return self._received(rays, amplitudes, vehicle, emission)

    def specular(self, vehicle: VehicleState, emission: Emission, window: Window) -> list[Tones]:
        rays = self._rays(None, vehicle, emission, window)
        return [self._received(rays, rays.amplitudes, vehicle, emission)]

    def _rays(self, point: Point | None, vehicle: VehicleState, emission: Emission, window: Window) -> Rays:
        if self._traced_for != (window, emission.carrier_hz):
            before_m, centre_m, after_m = self._antennas.placed(vehicle, _STEP_S * np.arange(-1, 2)).centre_m
            self._scene.place_sensor(centre_m, (after_m - before_m) / (2 * _STEP_S), emission.carrier_hz)
            self._traced, self._traced_for = {}, (window, emission.carrier_hz)
        key = np.r_[point.position_m, point.velocity_m_s].tobytes() if point else b""
        if key not in self._traced:
            self._traced[key] = (
                self._scene.by_way_of(point.position_m, point.velocity_m_s)
                if point
                else self._scene.specular()
            )
        return self._traced[key]

    def _received(self, rays: Rays, amplitudes: Complex, vehicle: VehicleState, emission: Emission) -> Tones:
        antennas = self._antennas
        if not len(amplitudes):
            shape = 1, len(antennas.rx_positions_m), len(emission.frequencies_hz)
            return Tones(np.zeros(1), np.zeros(shape, np.complex64))
        leaving, returning = directions = rays.directions @ antennas.placed(vehicle, np.zeros(1)).axes[0].T
        amplitudes = amplitudes * np.sqrt(antennas.gain(directions[..., 2]).prod(axis=0))
        turns_per_m = -(emission.carrier_hz + emission.frequencies_hz) / speed_of_light
        out_m = speed_of_light * rays.delays_s[:, None] - leaving @ antennas.tx_positions_m.T
        sent = turned(out_m[..., None] * turns_per_m) * antennas.factors(leaving)[0][..., None]
        incident = amplitudes[:, None] * (sent[:, emission.channels] * emission.spectrum).sum(axis=1)
        back_m = -returning @ antennas.rx_positions_m.T
        taken = turned(back_m[..., None] * turns_per_m) * antennas.factors(returning)[1][..., None]
        return Tones(rays.dopplers_hz, (taken * incident[:, None]).astype(np.complex64))
