"""Finds the main lobe, for a prediction too coarse to start the correction from."""

import math

import numpy as np

from firmware_bridge.arrays import Real
from hil.sensing.echo import Echo
from hil.sensing.model import EchoModel

REACH_SIGMAS = 4.0
# In lobe widths. Half a step from the peak loses 0.5 dB in each dimension.
GRID_STEP = 0.7
MAX_POINTS_A_SIDE = (128, 16, 16, 8)
# The largest frame on the largest grid would otherwise take over 10 GB.
_ROWS_AT_ONCE = 4096


def _points_a_side(deviations: Real, lobes: Real) -> list[int]:
    wanted = REACH_SIGMAS * deviations / (GRID_STEP * lobes)
    return [min(int(count), most) for count, most in zip(wanted, MAX_POINTS_A_SIDE, strict=True)]


def search(model: EchoModel, echo: Echo, centre: Real, deviations: Real, lobes: Real) -> Real | None:
    """The most probable sighting on a grid about `centre`, or None if the whole gate is in one lobe.

    `deviations` are the prediction's, and `lobes` are `EchoModel.lobe_widths`; each is (4,).
    """
    counts = _points_a_side(deviations, lobes)
    if not any(counts):
        return None
    offsets = [
        np.arange(-count, count + 1) * GRID_STEP * lobe if count else np.zeros(1)
        for count, lobe in zip(counts, lobes, strict=True)
    ]
    ranges, us, vs, rates = (middle + offset for middle, offset in zip(centre, offsets, strict=True))
    range_cost, u_cost, v_cost, rate_cost = (
        0.5 * (offset / max(deviation, 1e-12)) ** 2
        for offset, deviation in zip(offsets, deviations, strict=True)
    )
    directions = np.stack(np.meshgrid(us, vs, indexing="ij"), axis=-1).reshape(-1, 2)
    visible = np.hypot(*directions.T) <= max(1.0, math.hypot(*centre[1:3]))
    directions, direction_cost = directions[visible], np.add.outer(u_cost, v_cost).ravel()[visible]

    tx, rx = model.steering(directions)
    per_range, per_rate = model.row_slopes(echo)
    sums, energy = np.zeros((len(rates), len(ranges), len(directions)), complex), np.zeros(len(directions))
    for first in range(0, len(per_range), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        beams = echo.symbols[rows] @ tx.T
        matched = beams.conj() * (echo.samples[rows] @ rx.conj().T)
        energy += np.sum(np.abs(beams) ** 2, axis=0)
        unwind = np.exp(-1j * np.outer(ranges, per_range[rows]))
        for index, rate in enumerate(rates):
            sums[index] += (unwind * np.exp(-1j * rate * per_rate[rows])) @ matched
    snr = np.abs(sums) ** 2 / (echo.noise_power * rx.shape[1] * energy)
    posterior = (
        snr - rate_cost[:, None, None] - np.where(ranges > 0, range_cost, np.inf)[:, None] - direction_cost
    )
    rate, range_, direction = np.unravel_index(np.argmax(posterior), posterior.shape)
    return np.array([ranges[range_], *directions[direction], rates[rate]])


def detection_threshold(deviations: Real, lobes: Real, false_alarm_probability: float) -> float:
    """The matched SNR that noise passes with about this probability anywhere in the gate."""
    cells = np.prod(1 + np.minimum(REACH_SIGMAS * deviations / lobes, MAX_POINTS_A_SIDE))
    return math.log(cells / false_alarm_probability)
