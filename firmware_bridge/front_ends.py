"""The radios that the testbed knows, and the arrays that they can feed."""

import math
from dataclasses import dataclass
from typing import Literal

# What `radio.front_end` takes.
FrontEndName = Literal["ideal", "pluto-1x1", "pluto-2x2", "fmcomms5"]


@dataclass(frozen=True)
class FrontEnd:
    """The usual array of a front end, as elements along x and y. The products are its channel counts."""

    tx_shape: tuple[int, int]
    rx_shape: tuple[int, int]
    # It repeats one symbol through a long burst, as hardware must, and has a real radio's flaws.
    long_bursts: bool = True

    @property
    def channels(self) -> int:
        """Receivers. Each front end has as many transmitters."""
        return math.prod(self.rx_shape)


FRONT_ENDS: dict[FrontEndName, FrontEnd] = {
    # Emulated only: any array, and captures that start with the transmitted frame.
    "ideal": FrontEnd((2, 2), (2, 2), long_bursts=False),
    "pluto-1x1": FrontEnd((1, 1), (1, 1)),
    "pluto-2x2": FrontEnd((2, 1), (1, 2)),
    "fmcomms5": FrontEnd((2, 2), (2, 2)),
}
