"""Which switching rates can be told apart in one burst."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from firmware_bridge.errors import InputError
from hil.sensing.burst.comb import Comb

# A square wave's harmonics, with their amplitudes. The second is that of a duty cycle of 45 %.
_HARMONICS = {1: 1.0, 2: 0.16, 3: 1 / 3, 5: 1 / 5, 7: 1 / 7}
_HARMLESS = 0.1


def check_tag_rates(tags_hz: Sequence[float], tolerance: float, comb: Comb) -> None:
    """Raises `InputError` if one tag's lines could pass for another's, with clocks `tolerance` off."""
    for order, amplitude in _HARMONICS.items():
        for source_hz, victim_hz in permutations(tags_hz, 2):
            line_hz = order * source_hz
            # Averaging in blocks weakens a fast line, and folds it about the rate of the blocks.
            if amplitude * abs(np.sinc(line_hz * comb.block_s)) < _HARMLESS:
                continue
            seen_hz = abs(math.remainder(line_hz, 1 / comb.block_s))
            needed_hz = tolerance * (line_hz + victim_hz) + 1 / comb.burst_s
            if abs(seen_hz - victim_hz) < needed_hz:
                what = "sidebands" if order == 1 else f"harmonic {order}, seen at {seen_hz:.0f} Hz,"
                raise InputError(
                    f"receiver.other_tags_hz: the {what} of the tag at {source_hz:g} Hz would collide with "
                    f"the tag at {victim_hz:g} Hz. Allowed is a distance of {needed_hz:.0f} Hz or more; "
                    "better clocks and a lower receiver.tag_tolerance need less"
                )
