"""How an echo weakens off the axes of the array and of the tag."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real

# No antenna's pattern is trusted further down than this, each way.
_FLOOR = 0.01


@dataclass(frozen=True)
class Patterns:
    """Each antenna has the cosine-power pattern of its gain, and none up to 3 dBi. The tag looks up."""

    array_dbi: float = 0.0
    tag_dbi: float = 0.0

    def echo_share(self, array_cosines: Real, tag_cosines: Real) -> Real:
        """The echo's power over that on both axes."""
        return np.square(
            pattern_share(self.array_dbi, array_cosines) * pattern_share(self.tag_dbi, tag_cosines)
        )


def pattern_share(gain_dbi: float, cosines: Real) -> Real:
    """One way, of the power on the axis."""
    exponent = max(10 ** (gain_dbi / 10) / 2 - 1, 0.0)
    return np.asarray(np.maximum(np.maximum(cosines, 0) ** exponent, _FLOOR))
