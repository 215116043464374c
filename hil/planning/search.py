"""With no track, flies to where the target is most likely to be found soonest.

The chance of each cell is a prior times the chance of having missed the target there. Half of the prior is
the tracker's own estimate, which holds the guess or the last track, and half is spread over the whole fence.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import dijkstra

from firmware_bridge.arrays import Real
from hil.planning.coverage import Coverage, SiteGrid, grid_of, uncovered
from hil.planning.limits import site_polygons
from hil.planning.situation import Decision, Situation
from hil.tracking.track import Track

# How fast a target straight below is found, and how soon one may have moved into what was covered.
_FINDING_HZ, _FORGETTING_S = 1.0, 300.0
_LEAST_RADIUS_M = 1.0
# Added to the time to each goal: without it, the nearest crumb would always win.
_STAY_S = 10.0
# A new goal must be this much better than the last, or the vehicle would waver.
_CHANGE_GAIN = 1.2
# A way round a corner is flown towards the point that lies so many seconds along it.
_LOOK_S = 2.0
_DETOUR = 1.1  # a way over the grid is up to 8 % longer than a straight one
_ARRIVAL_HZ = 0.4


def plan(situation: Situation, coverage: Coverage | None) -> tuple[Decision, Coverage]:
    """`situation` has a track that is not confirmed. It waits while that is tentative."""
    track, rules, position_m = situation.track, situation.rules, situation.vehicle_position_m
    site = site_polygons(rules.limits, track.vehicle.origin)
    coverage = coverage or uncovered(site, position_m)
    grid = grid_of(site, coverage.corner_m, coverage.cell_m, coverage.exposure.shape)
    height_m = track.vehicle.T_world_body[2, 3] - track.position_world_m[2]
    radius_m = max(height_m * math.tan(rules.settings.search_angle_rad), _LEAST_RADIUS_M)

    seen = np.exp(-((np.abs(grid.places_m - position_m) / radius_m) ** 4)) * (not track.blind)
    exposure = coverage.exposure.ravel() * math.exp(-rules.epoch_s / _FORGETTING_S)
    exposure = (exposure + _FINDING_HZ * rules.epoch_s * seen).reshape(coverage.exposure.shape)
    coverage = replace(coverage, exposure=exposure.astype(np.float32))
    if track.status == "tentative":
        return Decision(np.zeros(3)), coverage

    chances = _prior(track, grid, coverage.cell_m).reshape(exposure.shape) * np.exp(-exposure)
    gains = gaussian_filter(chances, radius_m / 2 / coverage.cell_m, mode="constant").ravel()
    goal_m, velocity_m_s = _course(situation, grid, gains, coverage)
    return Decision(situation.control(velocity_m_s), holds_course=True), replace(coverage, goal_m=goal_m)


def _prior(track: Track, grid: SiteGrid, cell_m: float) -> Real:
    covariance = track.position_covariance_world_m2[:2, :2] + cell_m**2 * np.eye(2)
    offsets_m = np.c_[grid.places_m.real, grid.places_m.imag] - track.position_world_m[:2]
    density = np.exp(-np.vecdot(offsets_m @ np.linalg.inv(covariance), offsets_m) / 2)
    expected = density * cell_m**2 / (math.tau * math.sqrt(np.linalg.det(covariance)))
    return np.asarray(grid.fenced * (expected + 1 / max(grid.fenced.sum(), 1)))


def _course(situation: Situation, grid: SiteGrid, gains: Real, coverage: Coverage) -> tuple[complex, complex]:
    """The goal with the most gain for its time, and the velocity that leads there."""
    if not grid.flyable.any():
        raise ValueError("the fence leaves no room to search in")
    speed_m_s, position_m = situation.rules.limits.speed_m_s, situation.vehicle_position_m
    offsets_m = grid.places_m - position_m + 1e-9
    start = int(np.argmin(np.where(grid.flyable, np.abs(offsets_m), np.inf)))
    ways_m, before = dijkstra(grid.steps_m, directed=False, indices=start, return_predecessors=True)
    turning_m_s = np.abs(speed_m_s * offsets_m / np.abs(offsets_m) - situation.last_command_m_s)
    times_s = ways_m / speed_m_s + turning_m_s / situation.rules.keep_out.deceleration_m_s2 / 2 + _STAY_S
    kept = np.abs(grid.places_m - coverage.goal_m) < 2 * coverage.cell_m
    merits = np.where(np.isfinite(ways_m), gains / times_s * np.where(kept, _CHANGE_GAIN, 1.0), -1.0)
    aim = goal = int(np.argmax(merits))
    if ways_m[goal] > _DETOUR * abs(grid.places_m[goal] - grid.places_m[start]):
        while ways_m[aim] > max(_LOOK_S * speed_m_s, 2 * coverage.cell_m):
            aim = before[aim]
    wanted_m_s = min(speed_m_s, _ARRIVAL_HZ * (ways_m[goal] + abs(offsets_m[start])))
    return complex(grid.places_m[goal]), complex(wanted_m_s * offsets_m[aim] / abs(offsets_m[aim]))
