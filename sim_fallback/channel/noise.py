"""Thermal noise, and the phase of a synthesizer."""

import math

import numpy as np
from scipy.constants import Boltzmann

from firmware_bridge.arrays import Complex, Real
from sim_fallback.channel.tones import phasor

THERMAL_MW_HZ = float(Boltzmann) * 290 * 1e3


def white_noise(rng: np.random.Generator, count: int, power: float) -> Complex:
    """Circular Gaussian noise. Box and Muller's transform vectorises, and is faster than numpy's normals."""
    # 24 bits of each half of a word: what `rng.random` gives in single precision, in a third of the time.
    bits = rng.bit_generator.random_raw(count).view(np.uint32).reshape(2, count)
    bits >>= 8
    uniforms = bits.view(np.int32).astype(np.float32)
    uniforms *= np.float32(2.0**-24)
    noise = phasor(uniforms[0] * np.float32(math.tau))
    noise *= np.sqrt(-np.log(1 - uniforms[1])) * np.float32(math.sqrt(power))
    return noise


def phase_noise(rng: np.random.Generator, count: int, rms_rad: float, corner_per_sample: float) -> Real:
    """The phase of an oscillator in a first-order loop: a random walk that is pulled back to zero."""
    memory = math.exp(-math.tau * corner_per_sample)
    walk = white_noise(rng, (count + 1) // 2, 2 * rms_rad**2).view(np.float32)[:count]
    walk[1:] *= np.float32(math.sqrt(1 - memory**2))
    # The recursion x[n] += memory·x[n-1], by doubling: each pass takes in twice as much of the past.
    lag = 1
    while lag < count and memory**lag > 1e-4:
        walk[lag:] += np.float32(memory**lag) * walk[:-lag]
        lag *= 2
    return walk
