"""A calibration flight's coverage as it grows. It is an estimate, since only the fit places the tag well."""

from collections import deque
from typing import Any

import numpy as np

from firmware_bridge.arrays import Real
from hil.config import Config
from hil.geometry import se3
from hil.pipeline.hardware import antennas_of
from hil.sensing.in_flight.coverage import IN_VIEW, LEAST_COVERED, covered_by
from hil.tracking.track import Track

_BURSTS_KEPT = 2400


class LiveCoverage:
    def __init__(self, config: Config) -> None:
        self._T_body_array = antennas_of(config).T_body_array
        self._Ts_array_world: deque[Real] = deque(maxlen=_BURSTS_KEPT)
        self._tag_m: Real = np.zeros(3)

    def add(self, track: Track) -> None:
        if track.status == "tracking":
            self._Ts_array_world.append(se3.inverse(track.vehicle.T_world_body @ self._T_body_array))
            self._tag_m = track.position_world_m

    def as_json(self) -> dict[str, Any]:
        """`cells` has a row for each u and a letter for each v: c is covered, o open, a space out of view."""
        sights_m = (np.reshape(self._Ts_array_world, (-1, 4, 4)) @ [*self._tag_m, 1.0])[:, :3]
        directions = np.nan_to_num(sights_m[:, :2] / np.linalg.norm(sights_m, axis=1, keepdims=True))
        covered = covered_by(directions)
        return {
            "share": float(covered[IN_VIEW].mean()),
            "needed": LEAST_COVERED,
            "cells": ["".join(row) for row in np.where(IN_VIEW, np.where(covered, "c", "o"), " ")],
            "now": directions[-1].tolist() if len(directions) else None,
        }
