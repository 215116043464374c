"""Random concave sites, and a measure of a path's clearance that shares no code with the product."""

import numpy as np
from matplotlib.path import Path


def least_clearance_m(path_m, fence_m, zones_m):
    """Of points east + north·j. It is negative if one is outside the fence or inside a zone."""
    points, clearances_m = np.asarray(path_m), []
    for corners_m, inside in [(fence_m, True), *((zone, False) for zone in zones_m)]:
        starts = np.array(corners_m, float) @ [1, 1j]
        sides = np.roll(starts, -1) - starts
        shares = np.clip(((points[:, None] - starts) / sides).real, 0, 1)
        distances_m = np.abs(starts + shares * sides - points[:, None]).min(axis=1)
        within = Path(corners_m).contains_points(np.c_[points.real, points.imag])
        clearances_m.append(np.where(within == inside, distances_m, -distances_m).min())
    return min(clearances_m)


def star(rng, centre_m, radii_m, corners):
    """A polygon with spikes and notches, in either sense of rotation."""
    angles = 2 * np.pi * (np.arange(corners) + rng.uniform(0, 0.8, corners)) / corners
    points = centre_m + rng.uniform(*radii_m, corners) * np.exp(1j * angles * rng.choice([-1, 1]))
    return np.c_[points.real, points.imag].round(2).tolist()


def comb(rng):
    """A fence with walls a metre thick that reach in from one side."""
    corners = [(-45, -25), (45, -25), (45, 25)]
    for east in (30, 12, -12, -30):
        depth = round(rng.uniform(-15, 15), 2)
        corners += [(east + 0.5, 25), (east + 0.5, depth), (east - 0.5, depth), (east - 0.5, 25)]
    return [list(corner) for corner in (*corners, (-45, 25))]


def random_site(seed):
    """A fence and keep-out zones that leave room around (0, 0)."""
    rng = np.random.default_rng(seed)
    fence = comb(rng) if seed % 3 == 2 else star(rng, 0, (14, 70), rng.integers(7, 20))
    centres_m = rng.uniform(14, 35, 3) * np.exp(2j * np.pi * rng.random(3))
    return fence, [star(rng, centre_m, (1, 9), rng.integers(4, 9)) for centre_m in centres_m]
