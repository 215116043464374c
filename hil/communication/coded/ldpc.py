"""A quasi-cyclic LDPC code of rate 1/2, with a layered sum-product decoder.

The parity-check matrix has 12 × 24 blocks. Each is zero, or an identity matrix that is shifted cyclically.
Its parity half is a staircase, so that encoding needs only sums.
"""

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Real

Bits = NDArray[np.uint8]

_LIFTING, _ROWS = 168, 12
DATA_BITS = _LIFTING * _ROWS
CODE_BITS = 2 * DATA_BITS
# For each row of blocks, the shift in each data column. They were drawn so that no cycle is shorter than 8.
_DATA_SHIFTS = (
    {0: 14, 1: 20, 2: 96, 4: 13, 5: 12, 11: 52},
    {0: 104, 1: 124, 2: 80, 3: 59, 8: 86, 9: 154},
    {0: 156, 2: 45, 4: 23, 6: 156, 10: 167},
    {1: 28, 2: 26, 3: 91, 7: 96, 8: 63},
    {0: 139, 1: 65, 2: 93, 5: 88, 11: 136},
    {0: 146, 1: 55, 2: 146, 3: 167, 6: 53},
    {0: 112, 1: 92, 2: 138, 9: 152},
    {0: 118, 1: 70, 2: 158, 3: 142, 5: 76},
    {0: 0, 1: 156, 4: 56, 8: 157, 10: 110},
    {0: 78, 1: 29, 2: 13, 7: 73, 11: 105},
    {0: 51, 1: 68, 2: 25, 4: 160, 6: 157, 9: 6},
    {0: 38, 1: 99, 2: 57, 7: 131, 10: 58},
)
_FIRST_PARITY_SHIFTS = {0: 1, 6: 0, 11: 1}  # by row
_ITERATIONS = 30
# A block whose failed checks have not become fewer in so many iterations is given up.
_PATIENCE = 6
_SUREST = 1 - 1e-6


def _columns(shifts: dict[int, int]) -> NDArray[np.int_]:
    """The bits in each check of one row of blocks, (blocks, checks)."""
    return np.array([column * _LIFTING + np.roll(np.arange(_LIFTING), -s) for column, s in shifts.items()])


def _parity_shifts(row: int) -> dict[int, int]:
    first = {_ROWS: _FIRST_PARITY_SHIFTS[row]} if row in _FIRST_PARITY_SHIFTS else {}
    return first | {_ROWS + step: 0 for step in (row, row + 1) if 0 < step < _ROWS}


_DATA_LAYERS = [_columns(shifts) for shifts in _DATA_SHIFTS]
LAYERS = [_columns(shifts | _parity_shifts(row)) for row, shifts in enumerate(_DATA_SHIFTS)]


def encode(data: Bits) -> Bits:
    """From (blocks, DATA_BITS) to (blocks, CODE_BITS). The data come first."""
    sums = np.array([np.bitwise_xor.reduce(data[:, layer], axis=1) for layer in _DATA_LAYERS])
    # In the sum of all rows, the staircase and the two equal shifts cancel.
    first = np.bitwise_xor.reduce(sums)
    for row, shift in _FIRST_PARITY_SHIFTS.items():
        sums[row] ^= np.roll(first, -shift, axis=1)
    return np.hstack([data, first, *np.bitwise_xor.accumulate(sums)[:-1]])


def decode(log_ratios: Real) -> Bits:
    """The likeliest data, (blocks, DATA_BITS), from ln(P(0) / P(1)) of each bit, (blocks, CODE_BITS)."""
    beliefs = np.ascontiguousarray(log_ratios.T / 2, np.float32)  # halved, as tanh takes them
    data = np.empty((len(log_ratios), DATA_BITS), np.uint8)
    messages = [np.zeros((*layer.shape, len(data)), np.float32) for layer in LAYERS]
    open_blocks, fewest, stalled = np.arange(len(data)), np.full(len(data), DATA_BITS), np.zeros(len(data))
    for iteration in range(_ITERATIONS + 1):
        ones = beliefs < 0
        data[open_blocks] = ones[:DATA_BITS].T
        failed = np.sum([np.logical_xor.reduce(ones[layer]) for layer in LAYERS], axis=(0, 1))
        stalled, fewest = np.where(failed < fewest, 0, stalled + 1), np.minimum(failed, fewest)
        going = (failed > 0) & (stalled < _PATIENCE)
        if iteration == _ITERATIONS or not going.any():
            break
        if not going.all():
            open_blocks, fewest, stalled = open_blocks[going], fewest[going], stalled[going]
            beliefs = beliefs.compress(going, axis=1)
            messages = [message.compress(going, axis=2) for message in messages]
        for row, layer in enumerate(LAYERS):
            others = beliefs[layer] - messages[row]
            signs = np.tanh(others)
            signs[signs == 0] = 1e-20
            messages[row] = np.arctanh(signs.prod(axis=0) * np.float32(_SUREST) / signs)
            beliefs[layer] = others + messages[row]
    return data
