"""The user's decisions, on a channel of one path: a delay, a Doppler, and a gain for each transmitter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from hil.communication.layout import Layout

_ROUNDS = 8
_FLOOR = 1e-12  # of the received power


@dataclass(frozen=True)
class Heard:
    """What the user made of its samples."""

    packet: bytes  # not yet checked
    snr_db: float  # of a symbol as it is decided; an estimate, which means nothing below about 2 dB


def decide(layout: Layout, readings: Sequence[Complex], most_turns_a_symbol: float = 0.0) -> Heard:
    """Each reading has a value for each element. The one that fits the pilots best is taken.

    The pilots give a first channel. The data then refine it, each weighted by how sure it is, so that the
    estimate costs little more than if all elements were pilots.
    """
    received, steps_rad = _acquire(layout, readings, most_turns_a_symbol)
    received = received / (np.linalg.norm(received) / math.sqrt(len(received)) or 1.0)
    elements = layout.elements
    own = (elements.transmitters == np.unique(elements.transmitters)[:, None]).astype(float)
    places = np.stack([elements.subcarriers, elements.symbols], axis=1).astype(float)
    places -= own.T @ (own @ places / own.sum(axis=1, keepdims=True))

    expected, used = layout.pilots, layout.is_pilot.astype(float)
    for _ in range(_ROUNDS):
        steady = received * np.exp(-1j * (places @ steps_rad))
        gains = (own @ (steady * expected.conj()) / np.maximum(own @ used, 1)) @ own
        power = np.abs(gains) ** 2 + _FLOOR
        noise = max(float(np.average(np.abs(steady) ** 2 - power, weights=used)), _FLOOR)
        matched = steady * gains.conj()
        soft = np.tanh(math.sqrt(2) / noise * matched.view(float)).view(complex) / math.sqrt(2)
        expected, used = np.where(layout.is_pilot, layout.pilots, soft), np.ones(len(used))
        slopes = places.T @ (matched * expected.conj()).imag
        steps_rad = steps_rad + np.linalg.pinv(places.T * power @ places, hermitian=True) @ slopes
    return Heard(layout.packet_of(matched), 10 * math.log10(power.mean() / noise))


def _acquire(layout: Layout, readings: Sequence[Complex], most_turns_a_symbol: float) -> tuple[Complex, Real]:
    """The best reading, and its phase steps from one subcarrier and one symbol to the next."""
    peaks = []
    for reading in readings:
        power = layout.elements.scan(reading * layout.pilots.conj(), layout.is_pilot)
        along_subcarriers, along_symbols = (np.fft.fftfreq(length) for length in power.shape)
        power[:, np.abs(along_symbols) > most_turns_a_symbol] = -1
        row, column = np.unravel_index(power.argmax(), power.shape)
        peaks.append((power[row, column], along_subcarriers[row], along_symbols[column]))
    best = int(np.argmax([peak[0] for peak in peaks]))
    return readings[best].astype(complex), 2 * np.pi * np.array(peaks[best][1:])
