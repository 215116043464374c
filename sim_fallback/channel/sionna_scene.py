"""Asks Sionna RT for the paths through a scene. No other module touches that library."""

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.errors import InputError
from sim_fallback.channel.settings import RaySettings

_INSTALL = "in the project's folder, run pip install '.[rays]'"
_LLVM_VARIABLE, _OLDEST_LLVM = "DRJIT_LIBLLVM_PATH", 16
_LIBRARY_FOLDERS = ("lib/*-linux-gnu", "lib64", "lib")
_PROBE_M = 0.002  # the probe is a box, which casts a shadow
_MOST_PATHS = 2000
_SAME_CARRIER = 1e-4


@dataclass(frozen=True)
class Rays:
    """Paths from the array's centre back to it, a row for each, between isotropic antennas."""

    amplitudes: Complex  # without the phase of the delay
    delays_s: Real
    dopplers_hz: Real
    directions: Real  # (2, paths, 3): unit vectors from the array, along which each leaves and returns
    zenith_cosines: Real  # (2, paths): of the two legs at the scattering point; 1 without one


class SionnaScene:
    """Positions are in the run's world. The field is level at both antennas."""

    def __init__(self, settings: RaySettings) -> None:
        """Raises `InputError` if Sionna RT is not installed, or cannot load the scene."""
        self._rt = rt = _import_sionna()
        self._settings, self._origin_m = settings, np.array(settings.origin_m)
        self._scene, self._carrier_hz = _load(rt, settings), 0.0
        self._echo_solver = rt.rcs.RCSSolver(deterministic=True)
        self._site_solver = rt.PathSolver(deterministic=True)

    def _furnish(self, carrier_hz: float) -> None:
        rt = self._rt
        if self._carrier_hz:  # a scene that holds a sensing target cannot change its frequency
            self._scene = _load(rt, self._settings)
        scene = self._scene
        try:
            scene.frequency = self._carrier_hz = carrier_hz
        except ValueError as error:
            raise InputError(f"channel.rays: {error}") from error
        scene.tx_array = scene.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="H"
        )
        self._radios = rt.Transmitter("hil-tx", [0, 0, 0]), rt.Receiver("hil-rx", [0, 0, 0])
        size = dict.fromkeys(("length", "width", "height"), _PROBE_M)
        self._probe = rt.rcs.ConstantRCSSensingTarget("hil-probe", sigma=1.0, **size)
        for item in (*self._radios, self._probe):
            scene.add(item)

    def place_sensor(self, position_m: Real, velocity_m_s: Real, carrier_hz: float) -> None:
        """Raises `InputError` if the scene has a material that is not defined at this carrier."""
        # Two chips may be tuned a little apart, which no material notices.
        if abs(carrier_hz - self._carrier_hz) > _SAME_CARRIER * carrier_hz:
            self._furnish(carrier_hz)
        self._sensor_m = position_m + self._origin_m
        for radio in self._radios:
            radio.position, radio.velocity = self._sensor_m.tolist(), velocity_m_s.tolist()

    def by_way_of(self, position_m: Real, velocity_m_s: Real) -> Rays:
        """The paths that scatter at a point of 1 m²."""
        place_m = position_m + self._origin_m
        self._probe.position, self._probe.velocity = place_m.tolist(), velocity_m_s.tolist()
        paths = self._echo_solver(
            self._scene,
            max_depth=self._settings.bounces + 1,
            samples_per_sp=self._settings.count,
            buffer_size_per_sp=_MOST_PATHS,
            refraction=False,
            seed=0,
        )
        return self._rays(paths, place_m)

    def specular(self) -> Rays:
        """The paths by which the site mirrors the sensor."""
        paths = self._site_solver(
            self._scene,
            max_depth=self._settings.bounces,
            samples_per_src=self._settings.count,
            max_num_paths_per_src=_MOST_PATHS,
            los=False,
            refraction=False,
            seed=0,
        )
        return self._rays(paths, None)

    def _rays(self, paths: Any, point_m: Real | None) -> Rays:
        valid = np.array(paths.valid).ravel()

        def column(values: Any) -> Real:
            return np.asarray(np.array(values, float).ravel()[valid])

        zeniths, azimuths = (
            np.array([column(leaving), column(returning)])
            for leaving, returning in ((paths.theta_t, paths.theta_r), (paths.phi_t, paths.phi_r))
        )
        level = np.sin(zeniths)
        directions = np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.cos(zeniths)], axis=-1)
        cosines: Real = np.ones(zeniths.shape)
        if point_m is not None and valid.any():
            cosines = self._zenith_cosines(paths, point_m)[:, valid]
        amplitudes = column(paths.a[0]) + 1j * column(paths.a[1])
        return Rays(amplitudes, column(paths.tau), column(paths.doppler), directions, cosines)

    def _zenith_cosines(self, paths: Any, point_m: Real) -> Real:
        kinds = np.array(paths.interactions)[:, 0, 0]  # (depth, paths); 0 once a path has ended
        corners_m = np.where(kinds[..., None] > 0, np.array(paths.vertices)[:, 0, 0], self._sensor_m)
        ends_m = np.broadcast_to(self._sensor_m, corners_m[:1].shape)
        at = np.argmax(kinds == self._rt.InteractionType.SENSING, axis=0)
        legs_m = np.concatenate([ends_m, corners_m, ends_m])[[at, at + 2], np.arange(len(at))] - point_m
        return np.asarray(legs_m[..., 2] / np.maximum(np.linalg.norm(legs_m, axis=-1), 1e-9))


def _import_sionna() -> Any:
    try:
        importlib.import_module("sionna")
    except ImportError as error:
        raise InputError(f"[channel.rays] needs Sionna RT, which is not installed: {_INSTALL}") from error
    choose_llvm(Path("/usr"))
    try:
        importlib.import_module("sionna.rt.rcs")
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"Sionna RT does not load ({error}): install LLVM (Debian: libllvm19), and {_INSTALL}"
        ) from error
    return importlib.import_module("sionna.rt")


def choose_llvm(prefix: Path) -> None:
    """Names the newest LLVM under `prefix`. Left to itself, Dr.Jit may take an old one, and then aborts."""
    if os.environ.get(_LLVM_VARIABLE):
        return
    found = {
        int(version[0]): path
        for folder in _LIBRARY_FOLDERS
        for path in prefix.glob(f"{folder}/libLLVM*.so*")
        if (version := re.search(r"\d+", path.name))
    }
    if found and max(found) < _OLDEST_LLVM:
        raise InputError(
            f"Sionna RT aborts on LLVM {max(found)}: install a newer one (Debian: libllvm19), "
            f"or name it in {_LLVM_VARIABLE}"
        )
    if found:
        os.environ[_LLVM_VARIABLE] = str(found[max(found)])


def _load(rt: Any, settings: RaySettings) -> Any:
    built_in = {
        name: path for name, path in vars(rt.scene).items() if isinstance(path, str) and path.endswith(".xml")
    }
    path = settings.scene_file or built_in.get(settings.scene or "")
    if path is None:
        raise InputError(
            f'channel.rays.scene = "{settings.scene}": allowed are {", ".join(sorted(built_in))}'
        )
    try:
        return rt.load_scene(path)
    except Exception as error:  # Mitsuba and the XML parser have many kinds
        raise InputError(f"channel.rays.scene_file: Sionna RT cannot load {path}: {error}") from error
