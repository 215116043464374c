"""Solves for each channel's gain, phase and delay from a scene without and with a reflector."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light
from scipy.optimize import least_squares

from firmware_bridge.arrays import Complex, Real
from hil.sensing.array import AntennaArray
from hil.sensing.burst.alignment import Aligner, chip_pairs, oscillator_phases
from hil.sensing.burst.calibration import passband
from hil.sensing.burst.comb import Comb

# How much longer or shorter than the leakage's path the cables may make an echo's, there and back.
_COMMON_DELAYS_S = np.linspace(-60e-9, 60e-9, 25)
# A weak prior on each port's delay. It settles the one sum that no measurement can.
_DELAY_SPREAD_NS = 30.0


@dataclass(frozen=True)
class ChannelFit:
    """The channels as a reflector shows them. Phases count from that of the first."""

    gains: Complex  # (tx, rx), with an RMS of 1
    delays_s: Real  # (tx, rx)
    snr: Real  # (tx, rx): the reflector's echo over all that the fit leaves


def mean_scene(captures: Iterable[Complex], comb: Comb, template: Complex | None = None) -> Complex:
    """The static response, (tx, rx, tones), lined up with `template`, or else with the first capture."""
    aligner = Aligner(comb)
    scenes = []
    for samples in captures:
        static = aligner.align(comb.demodulate(samples), template).static
        template = static if template is None else template
        scenes.append(static / oscillator_phases(static, template))
    return np.asarray(np.mean(scenes, axis=0))


def fit_channels(
    background: Complex, scene: Complex, place_m: Real, comb: Comb, antennas: AntennaArray
) -> ChannelFit:
    """`scene` is `background` with a reflector added at `place_m`, in the array's frame."""
    transmitters, receivers, tones = background.shape
    frequencies_hz = comb.frequencies_hz[:, None]
    out_m, back_m = (
        np.linalg.norm(place_m - elements_m, axis=1)
        for elements_m in (antennas.tx_positions_m, antennas.rx_positions_m)
    )
    cycles_per_m = 1 / antennas.wavelength_m + frequencies_hz / speed_of_light
    ideal = np.exp(-2j * np.pi * cycles_per_m * (out_m[:, None] + back_m)[:, :, None])
    ideal *= passband(background, comb.frequencies_hz)
    change = (scene - background) / np.sqrt(np.mean(np.abs(background) ** 2))

    # The reflector has pulled the alignment a little, which leaves a trace of the far stronger leakage.
    pairs = chip_pairs(transmitters, receivers) * background
    traces = [*pairs, *(1j * pairs), 1j * background * frequencies_hz / np.std(frequencies_hz)]
    channels = np.eye(transmitters * receivers).reshape(-1, transmitters, receivers, 1)

    def delays_s(ports_ns: Real) -> Real:
        return np.asarray(1e-9 * (ports_ns[:transmitters, None] + ports_ns[transmitters:]))

    def solve(ports_ns: Real) -> tuple[Complex, Real]:
        """The gains that go with these delays, and what is left, as real and imaginary parts."""
        echoes = channels * ideal * np.exp(-2j * np.pi * frequencies_hz * delays_s(ports_ns)[:, :, None])
        columns = np.array([*echoes, *(1j * echoes), *traces]).reshape(-1, change.size).view(float).T
        amounts = np.linalg.lstsq(columns, change.ravel().view(float))[0]
        real, imaginary = amounts[: 2 * len(channels)].reshape(2, transmitters, receivers)
        return real + 1j * imaginary, change.ravel().view(float) - columns @ amounts

    starts = [np.full(transmitters + receivers, 0.5e9 * delay_s) for delay_s in _COMMON_DELAYS_S]
    start = min(starts, key=lambda ports_ns: float(np.std(solve(ports_ns)[1])))
    scale = max(float(np.std(solve(start)[1])), 1e-12)
    ports_ns = least_squares(
        lambda ns: np.concatenate([solve(ns)[1] / scale, ns / _DELAY_SPREAD_NS]), start, xtol=1e-4
    ).x
    gains, left = solve(ports_ns)
    power = np.maximum(np.abs(gains) ** 2, 1e-30)
    unit = np.sqrt(power.mean()) * np.exp(1j * np.angle(gains[0, 0]))
    return ChannelFit(gains / unit, delays_s(ports_ns), tones * power / max(2 * np.mean(left**2), 1e-24))
