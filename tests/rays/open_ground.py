"""Flat soil as a scene for Sionna RT, and a comparison of its paths with our emulator's."""

import math
from functools import partial

import numpy as np
from scipy.constants import speed_of_light
from scipy.linalg import hankel

from hil.config import load_config
from sim_fallback.channel.antennas import Antennas, cosine_power_gain
from sim_fallback.channel.paths import Point, path_tones
from sim_fallback.channel.rays import RayTracer
from sim_fallback.channel.surfaces import mirrors_of
from sim_fallback.channel.tones import Emission, Window
from tests.channel.rig import flying

# A band that is wide enough to part the paths, and two moments that give their Dopplers.
_CARRIER_HZ, _BAND_HZ, _TIMES_S = 2.478e9, np.arange(-32, 33) * 2e6, np.array([-1e-3, 1e-3])
PERMITTIVITY = 15.0
# The soil mirrors the aircraft as well, with Fresnel's coefficient at normal incidence.
_NADIR_DB = 20 * math.log10((math.sqrt(PERMITTIVITY) - 1) / (math.sqrt(PERMITTIVITY) + 1))
OWN_SOIL = [f"channel.ground.permittivity={PERMITTIVITY}", f"channel.ground.nadir_reflection_db={_NADIR_DB}"]

# Sionna RT's surfaces are slabs. One that is thick and a little lossy is a half-space.
_SCENE = f"""<scene version="2.1.0">
  <bsdf type="radio-material" id="soil">
    <float name="relative_permittivity" value="{PERMITTIVITY}"/>
    <float name="conductivity" value="0.001"/>
    <float name="thickness" value="100"/>
  </bsdf>
  <shape type="obj" id="ground">
    <string name="filename" value="ground.obj"/>
    <boolean name="face_normals" value="true"/>
    <ref id="soil" name="bsdf"/>
  </shape>
</scene>
"""
_GROUND = "v -600 -500 0\nv 700 -500 0\nv 0 900 0\nf 1 2 3\n"


def traced_soil(folder):
    """The overrides for it, with its files in `folder`."""
    (folder / "ground.obj").write_text(_GROUND)
    (folder / "soil.xml").write_text(_SCENE)
    return [f"channel.rays.scene_file={folder / 'soil.xml'}"]


def both_responses(traced, tx_m=((0, 0, 0),), rx_m=((0, 0, 0),)):
    """A tag's echo, (times, rx, frequencies), by our bounce and as traced. Aircraft and tag both move."""
    channel = load_config("field", [*OWN_SOIL, *traced]).channel
    antennas = Antennas(np.array(tx_m, float), np.array(rx_m, float), np.eye(4), 6.0, -20.0)
    pattern = partial(cosine_power_gain, gain_dbi=3.5, back_lobe_db=-10.0)
    point = Point(np.array([15.0, 8.0, 3.0]), np.array([3.0, 1.0, 0.5]), 0.5, pattern=pattern)
    spectrum = np.ones((len(tx_m), len(_BAND_HZ)), complex)
    view = (
        flying((0, 0, 25), (-4, 2, 1)),
        Emission(slice(None), _CARRIER_HZ, _BAND_HZ, spectrum),
        Window(0, 400, 1e5),
    )
    own = path_tones(point, antennas, *view, mirrors_of(channel))
    other = RayTracer(channel.rays, antennas).by_way_of(point, *view)
    return [
        np.tensordot(np.exp(2j * np.pi * np.outer(_TIMES_S, tones.dopplers_hz)), tones.spectra, 1)
        for tones in (own, other)
    ]


def differences(traced):
    """For each path, what the traced one has over ours: in dB, in mm of range, and in Hz."""
    own, other = (_paths(response[:, 0]) for response in both_responses(traced))
    return {
        name: (20 * math.log10(theirs[0] / ours[0]), 1e3 * (theirs[1] - ours[1]), theirs[2] - ours[2])
        for name, ours, theirs in zip(("Direct", "One bounce", "Two bounces"), own.T, other.T, strict=True)
    }


def _paths(response):
    """Rows of amplitude, range and Doppler, with a column for each of three paths, from the nearest."""
    ranges_m, amplitudes = [], []
    for spectrum in response:
        # ESPRIT: each path turns by the same angle from one frequency to the next.
        basis = np.linalg.svd(hankel(spectrum[:32], spectrum[31:]))[0][:, :3]
        turns = np.sort(-np.angle(np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])))
        ranges_m.append(turns * speed_of_light / (4 * np.pi * (_BAND_HZ[1] - _BAND_HZ[0])))
        waves = np.exp(-4j * np.pi * np.outer(_BAND_HZ, ranges_m[-1]) / speed_of_light)
        amplitudes.append(np.linalg.lstsq(waves, spectrum, rcond=None)[0])
    dopplers_hz = np.angle(amplitudes[1] / amplitudes[0]) / (2 * np.pi * np.ptp(_TIMES_S))
    return np.array([np.abs(amplitudes).mean(axis=0), np.mean(ranges_m, axis=0), dopplers_hz])
