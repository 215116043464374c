"""A chip's pair of programmable filters, as `filter_fir_config` loads them."""

import re

from sim_fallback.channel.hardware import Filter
from sim_fallback.channel.iiod.tree import refusal

_UNITY = 2**15


def read_filters(text: str) -> tuple[Filter, Filter]:
    """The transmitter's and the receiver's. Each line of taps has the transmitter's first."""
    tx = re.search(r"^TX \d GAIN (0|-6) INT ([124])\s", text, re.MULTILINE)
    rx = re.search(r"^RX \d GAIN (-12|-6|0|6) DEC ([124])\s", text, re.MULTILINE)
    rows = re.findall(r"^(-?\d+)(?:, ?(-?\d+))?\s*$", text, re.MULTILINE)
    if not (tx and rx) or len(rows) not in range(16, 129, 16):
        raise refusal()
    tx_taps = tuple(_short(first) / _UNITY for first, _ in rows)
    rx_taps = tuple(_short(second or first) / _UNITY for first, second in rows)
    # The interpolator fills in zeros, so its taps must sum to its ratio in order to keep the level.
    return (
        Filter(2 ** (int(tx[1]) / 6) / int(tx[2]), tx_taps, int(tx[2])),
        Filter(2 ** (int(rx[1]) / 6), rx_taps, int(rx[2])),
    )


def _short(text: str) -> int:
    """The kernel casts each tap to 16 bits."""
    return (int(text) + _UNITY) % (2 * _UNITY) - _UNITY
