"""Checks twists against the paper's limits after the fact, with none of the code that enforces them."""

from collections import deque

import numpy as np

from firmware_bridge.arrays import Real
from hil.config import Config
from hil.geometry import frames, so3

# Rounding, as a share of each limit.
_TOLERANCE = 1e-6


class LimitAudit:
    """Counts the twists that break a limit, alone or against any other from the epoch before them."""

    def __init__(self, config: Config) -> None:
        self.violations = 0
        self._epoch_s = config.run.epoch_s
        self._swing = -so3.hat(np.array(config.array.position_m))
        limits = config.limits
        self._sizes = np.array([limits.speed_m_s, limits.yaw_rate_rad_s]) * (1 + _TOLERANCE)
        steps = [limits.velocity_step_m_s, limits.yaw_rate_step_rad_s, limits.array_velocity_step_m_s]
        self._steps = np.array(steps) * (1 + _TOLERANCE)
        self._recent: deque[tuple[float, Real]] = deque()

    def check(self, time_s: float, twist: Real, heading_rad: float) -> None:
        array_velocity = frames.R_world_level(heading_rad) @ (twist[:3] + self._swing @ twist[3:])
        vectors = np.array([twist[:3], twist[3:], array_velocity])
        while self._recent and self._recent[0][0] < time_s - self._epoch_s * (1 + 1e-9):
            self._recent.popleft()
        within = not twist[2:5].any() and np.all(np.linalg.norm(vectors[:2], axis=1) <= self._sizes)
        if within and self._recent:
            earlier = np.array([entry for _, entry in self._recent])
            within = np.all(np.linalg.norm(vectors - earlier, axis=2) <= self._steps)
        self.violations += not within
        self._recent.append((time_s, vectors))

    def forget(self) -> None:
        """The stream was interrupted, so the next twist follows none."""
        self._recent.clear()
