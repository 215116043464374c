"""Which resource elements carry pilots and which data: all that sender and user agree on beforehand."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from firmware_bridge.arrays import Complex, Real
from hil.communication.packets import MIN_PACKET_BYTES
from hil.sensing.ofdm import qpsk

Indices = NDArray[np.int_]
Mask = NDArray[np.bool_]

_ELEMENTS_IN_BYTE = 4
_POINTS_IN_CELL = 4
# The layout is the protocol, so these draws never change.
_PILOT_SEED, _SCRAMBLER_SEED = 2, 3
_PILOT_DRAWS = 32
_AMPLE_PILOTS = 128  # with so many, any draw is good


class NoRoomError(ValueError):
    """The free elements cannot hold a packet."""


@dataclass(frozen=True)
class Elements:
    """Resource elements, each sent by one transmitter, so that no null of a beam can miss the user."""

    subcarriers: Indices
    symbols: Indices
    transmitters: Indices

    def scan(self, values: Complex, used: Mask) -> Real:
        """The power of the used values for each phase step, (along subcarriers, along symbols).

        The steps are `fftfreq` of each axis, in turns. Transmitters add in power: their phases are unknown.
        """
        size = (int(self.subcarriers.max()) + 1, int(self.symbols.max()) + 1)
        padded = [_POINTS_IN_CELL * length if length > 1 else 1 for length in size]
        power = np.zeros(padded)
        for transmitter in np.unique(self.transmitters[used]):
            own = used & (self.transmitters == transmitter)
            grid = np.zeros(size, np.complex64)
            grid[self.subcarriers[own], self.symbols[own]] = values[own]
            power += np.abs(scipy.fft.fft2(grid, padded)) ** 2 / own.sum()
        return power


@dataclass(frozen=True)
class Layout:
    """A packet's place on the elements. Each array has one value for each element."""

    elements: Elements
    is_pilot: Mask
    pilots: Complex  # of unit power, and 0 on the data's elements

    @property
    def packet_bytes(self) -> int:
        return int(np.sum(~self.is_pilot)) // _ELEMENTS_IN_BYTE

    def symbols_of(self, packet: bytes) -> Complex:
        """A symbol for each element. Two bits give the signs of its real and imaginary part."""
        signs = 1.0 - 2.0 * np.unpackbits(self._scrambled(np.frombuffer(packet, np.uint8)))
        symbols = self.pilots.copy()
        symbols[~self.is_pilot] = signs.view(complex) / math.sqrt(2)
        return symbols

    def packet_of(self, symbols: Complex) -> bytes:
        parts = symbols[~self.is_pilot].astype(complex).view(float)
        return self._scrambled(np.packbits(parts < 0)).tobytes()

    def _scrambled(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        # A run of equal bytes would otherwise add up to a pulse, which the converter clips.
        return data ^ np.frombuffer(np.random.default_rng(_SCRAMBLER_SEED).bytes(len(data)), np.uint8)


def lay_out(elements: Elements, known: Complex, pilot_fraction: float, fewest_pilots: int) -> Layout:
    """Puts pilots, at least `fewest_pilots` a transmitter, among the elements where `known` is 0.

    The others are pilots already. Raises `NoRoomError`.
    """
    free = known == 0
    senders = len(np.unique(elements.transmitters))
    wanted = max(math.ceil(pilot_fraction * free.sum()), fewest_pilots * senders)
    packet_bytes = (int(free.sum()) - wanted) // _ELEMENTS_IN_BYTE
    if packet_bytes < MIN_PACKET_BYTES:
        raise NoRoomError(
            f"{free.sum()} resource elements are free for data, and the shortest packet needs "
            f"{_ELEMENTS_IN_BYTE * MIN_PACKET_BYTES} beside {wanted} pilots"
        )
    count = int(free.sum()) - packet_bytes * _ELEMENTS_IN_BYTE
    rng = np.random.default_rng(_PILOT_SEED)
    is_pilot = _draw_pilots(elements, free, count, rng)
    if count < _AMPLE_PILOTS:
        # A delay or Doppler that fits the pilots much better than it fits all elements would mislead.
        ones = np.ones(len(free), complex)
        overall = elements.scan(ones, ones != 0) / len(ones)
        draws = [is_pilot, *(_draw_pilots(elements, free, count, rng) for _ in range(_PILOT_DRAWS))]
        is_pilot = min(draws, key=lambda d: round(np.max(elements.scan(ones, d) / d.sum() - overall), 3))
    return Layout(elements, is_pilot, np.where(free & is_pilot, qpsk(rng, free.shape), known))


def _draw_pilots(elements: Elements, free: Mask, count: int, rng: np.random.Generator) -> Mask:
    """The elements that are not free, and `count` more, dealt to the transmitters in turn."""
    turns = np.full(len(free), np.inf)
    for transmitter in np.unique(elements.transmitters):
        own = free & (elements.transmitters == transmitter)
        turns[own] = rng.permutation(int(own.sum()))
    is_pilot = ~free
    is_pilot[np.argsort(turns, kind="stable")[:count]] = True
    return is_pilot
