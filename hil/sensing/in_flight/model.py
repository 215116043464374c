"""What each burst of a calibration flight should measure, given the unknowns. See docs/mathematics.md.

A burst measures range, range rate, and the *contrasts* of its ports' phases: their orthonormal differences
within the Tx group and within the Rx group, from which the echo's own phase has gone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, helmert
from scipy.spatial.transform import Rotation

from firmware_bridge.arrays import Real
from hil.sensing.array import AntennaArray
from hil.sensing.in_flight.bursts import TagBursts
from hil.sensing.in_flight.evidence import Prior

# The geometry enters a burst through these: a shift of the tag from the array, a turn of the body in the
# world, a turn of the array on the body, the pose's delay, and what is added to the range.
_SHIFT, _TURN, _MOUNT, _DELAY, _RANGE, _INPUTS = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10, 11
_DIFFERENCE = 1e-6
# The ripple is a sum of Gaussian bumps over the direction cosines.
_BUMP_STEP, _BUMP_WIDTH, _BUMP_REACH = 0.25, 0.21, 1.15
_KNOT_S, _MOST_KNOTS = 7.0, 40
_BOUNCE_COSINES = np.linspace(0.5, 1, 9)


class Contrasts:
    """The contrasts of one array, and the functions of direction that its errors are made of."""

    def __init__(self, antennas: AntennaArray) -> None:
        groups = [group_m[:, :2] for group_m in (antennas.tx_positions_m, antennas.rx_positions_m)]
        wavenumber = math.tau / antennas.wavelength_m
        self.port_slopes: Real = wavenumber * np.vstack(groups)
        self.of_ports: Real = block_diag(*(helmert(len(group)).T for group in groups))  # (ports, contrasts)
        self.slopes: Real = self.of_ports.T @ self.port_slopes  # (contrasts, 2)
        # A contrast's variance, times the echo's SNR.
        self.noise: Real = np.concatenate([np.full(len(group) - 1, len(group) / 2) for group in groups])
        weighted = self.slopes.T / self.noise
        self.to_direction: Real = np.linalg.pinv(weighted @ self.slopes) @ weighted
        gaps = np.vstack(
            [group[j] - group[i] for group in groups for j in range(len(group)) for i in range(j)]
        )
        self._coupling_slopes = wavenumber * np.unique(gaps.round(9), axis=0)
        axis = _BUMP_STEP * (np.arange(10) - 4.5)
        centres = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        self._centres = centres[np.hypot(*centres.T) < _BUMP_REACH]

    def basis(self, directions: Real) -> Real:
        """At the direction cosines (n, 2): a constant, the waves that coupling makes, and the bumps."""
        waves = directions @ self._coupling_slopes.T
        squares = np.square(directions[:, :1] - self._centres[:, 0])
        squares += np.square(directions[:, 1:] - self._centres[:, 1])
        # With weights of unit variance, the bumps then add up to a ripple of unit variance.
        bumps = np.exp(-squares / (2 * _BUMP_WIDTH**2)) * _BUMP_STEP / (_BUMP_WIDTH * math.sqrt(math.pi))
        return np.hstack([np.ones((len(directions), 1)), np.cos(waves), np.sin(waves), bumps])

    def priors(self) -> list[Prior]:
        """Of the weights of `basis`, which are ordered by function and then by contrast."""
        count = len(self.slopes)
        return [
            Prior("channels", np.full(count, 10.0)),
            Prior("coupling", np.full(2 * len(self._coupling_slopes) * count, 0.1), least_scale=0.3),
            Prior("ripple", np.full(len(self._centres) * count, 0.07), least_scale=0.3),
        ]


@dataclass(frozen=True)
class Prediction:
    values: Real  # (n, 2 + contrasts)
    directions: Real  # (n, 2), in the frame that [array] describes
    basis: Real


class FlightModel:
    """The unknowns are one vector, in the order of `priors`. The tag's place counts from `tag_m`."""

    def __init__(self, bursts: TagBursts, antennas: AntennaArray, tag_m: Real) -> None:
        self.bursts, self.tag_m, self.contrasts = bursts, tag_m, Contrasts(antennas)
        self._R_body_array = antennas.T_body_array[:3, :3]
        blocks = _geometry(bursts, tag_m)
        self._design = np.concatenate([design for _, design in blocks], axis=-1)  # (n, inputs, unknowns)
        self.priors = [*(prior for prior, _ in blocks), *self.contrasts.priors()]
        ends = np.cumsum([len(prior.deviations) for prior in self.priors]).tolist()
        self.columns = {
            prior.name: slice(end - len(prior.deviations), end)
            for prior, end in zip(self.priors, ends, strict=True)
        }
        self.size, self.response = ends[-1], slice(self._design.shape[-1], ends[-1])

    def predict(self, unknowns: Real) -> Prediction:
        return self._predict(self._inputs(unknowns), unknowns)

    def jacobian(self, unknowns: Real) -> Real:
        """(n, 2 + contrasts, unknowns)"""
        inputs = self._inputs(unknowns)
        here = self._predict(inputs, unknowns)
        nudged = [self._predict(inputs + step, unknowns).values for step in _DIFFERENCE * np.eye(_INPUTS)]
        by_input = (np.stack(nudged, axis=-1) - here.values[..., None]) / _DIFFERENCE
        by_weight = np.kron(here.basis[:, None], np.eye(here.values.shape[1])[:, 2:])
        return np.concatenate([by_input @ self._design, by_weight], axis=-1)

    def wander(self, unknowns: Real, name: str) -> float:
        """The rms over the flight of what one of the drifts adds."""
        columns = self.columns[name]
        return float(
            np.linalg.norm(self._design[..., columns] @ unknowns[columns]) / math.sqrt(len(self.bursts))
        )

    def _inputs(self, unknowns: Real) -> Real:
        return np.asarray(self._design @ unknowns[: self.response.start])

    def _predict(self, inputs: Real, unknowns: Real) -> Prediction:
        b, delays_s = self.bursts, inputs[:, _DELAY, None]
        sights_m = self.tag_m + inputs[:, _SHIFT] - b.positions_m - b.velocities_m_s * delays_s
        ranges_m = np.linalg.norm(sights_m, axis=1)
        lines = sights_m / ranges_m[:, None]
        rates_m_s = -np.vecdot(lines, b.velocities_m_s + b.accelerations_m_s2 * delays_s)
        turned = Rotation.from_rotvec(-inputs[:, _TURN] - b.turning_rad_s * delays_s).apply(lines)
        in_body = (turned[:, None] @ b.R_world_body)[:, 0]
        directions = in_body @ self._R_body_array[:, :2]
        as_mounted = Rotation.from_rotvec(-inputs[:, _MOUNT]).apply(in_body) @ self._R_body_array[:, :2]
        basis = self.contrasts.basis(directions)
        phases = as_mounted @ self.contrasts.slopes.T + basis @ unknowns[self.response].reshape(
            basis.shape[1], -1
        )
        return Prediction(np.c_[ranges_m + inputs[:, _RANGE], rates_m_s, phases], directions, basis)


def _geometry(bursts: TagBursts, tag_m: Real) -> list[tuple[Prior, Real]]:
    """Each unknown of the geometry, with what it adds to the inputs of each burst."""
    steady, walk = np.ones((len(bursts), 1)), _random_walk(bursts.times_s)
    sights_m = bursts.positions_m - tag_m
    cosines = sights_m[:, 2] / np.linalg.norm(sights_m, axis=1)
    hats = np.array([np.interp(cosines, _BOUNCE_COSINES, row) for row in np.eye(len(_BOUNCE_COSINES))]).T
    axes = np.eye(_INPUTS)
    shift, turn, mount = axes[_SHIFT], axes[_TURN], axes[_MOUNT]
    # Name, inputs, course, standard deviation (of a walk: after 1 s), and how far the data may lower that.
    rows = [
        ("tag", shift, steady, 100.0, None),
        ("range", axes[[_RANGE]], steady, 2.0, None),
        ("mount", mount, steady, 0.035, None),
        ("heading", -turn[2:], steady, 0.3, None),
        ("delay", axes[[_DELAY]], steady, 0.1, None),
        ("bounce", axes[[_RANGE]], hats, 0.15, 0.5),
        ("position drift", shift[:2], walk, 0.05, 0.5),
        ("height drift", shift[2:], walk, 0.1, 0.5),
        ("heading drift", turn[2:], walk, 0.002, 0.5),
        ("tilt drift", turn[:2], walk, 0.0005, 0.5),
        ("phase drift", mount[:2], walk, 0.0005, 0.5),
    ]
    return [
        (
            Prior(name, np.full(len(inputs) * course.shape[1], deviation), least),
            np.kron(course[:, None], inputs.T),
        )
        for name, inputs, course, deviation, least in rows
    ]


def _random_walk(times_s: Real) -> Real:
    """Ramps, (n, knots), whose sum with weights of unit variance is a walk about the flight's mean."""
    step_s = max(_KNOT_S, float(np.ptp(times_s)) / _MOST_KNOTS)
    ramps = np.clip((times_s[:, None] - np.arange(times_s[0], times_s[-1], step_s)) / step_s, 0, 1)
    return np.asarray((ramps - ramps.mean(axis=0)) * math.sqrt(step_s))
