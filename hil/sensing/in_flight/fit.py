"""From a flight's bursts to a calibration, with all that it can be judged by."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light
from scipy.spatial.transform import Rotation

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.errors import RunError
from hil.sensing.array import AntennaArray
from hil.sensing.in_flight.bursts import TagBursts
from hil.sensing.in_flight.coverage import IN_VIEW, covered_by
from hil.sensing.in_flight.model import FlightModel
from hil.sensing.in_flight.result import GRID_DIRECTIONS, FlightCalibration
from hil.sensing.in_flight.solve import Solution, agreement, place_tag, solve
from hil.sensing.in_flight.validation import HeldOut, hold_out

LEAST_BURSTS = 100
_LEAST_TRAVEL_M, _LEAST_AGREEMENT, _MOST_LEFT_M = 2.0, 0.4, 1.25
MOVED = "the tag moved, or the GPS wandered"
KEEP_STILL = "Keep the tag still, and wait for a good fix"


@dataclass(frozen=True)
class FlightFit:
    flight: FlightCalibration
    gains: Complex  # (tx, rx): what each channel still had, beyond `flight.response`
    delays_s: Real  # (tx, rx), likewise
    tag_m: Real  # east, north, up
    tag_deviation_m: Real
    wander_m: float  # rms: of the vehicle's reported place against the tag's
    drift_rad: float  # rms: how far the channels' phases moved the directions in flight
    path_m: Real  # (n, 3)
    directions: Real  # (n, 2), of the bursts that were used
    corrections: Real  # (u, v, 2): how far the array's response had moved each direction
    covered: np.ndarray  # (u, v)
    used_share: float
    held_out: HeldOut

    @property
    def covered_share(self) -> float:
        """Of the field of view."""
        return float(self.covered[IN_VIEW].mean())

    @property
    def deviation_rad(self) -> float:
        """The rms uncertainty of u and v, over the directions covered."""
        deviations = self.flight.direction_deviations[self.covered]
        return float(np.sqrt(np.mean(deviations**2))) if deviations.size else math.inf


def fit_flight(bursts: TagBursts, antennas: AntennaArray) -> FlightFit:
    """Raises `RunError` if the flight gives no fit at all. Otherwise, `verdict` judges it."""
    solution = solve(bursts, antennas, _placed(bursts, antennas))
    held_out, model, used = hold_out(solution), solution.model, solution.used
    unknowns = solution.posterior.mean
    covariance = solution.posterior.covariance * max(held_out.surprise, 1.0) ** 2
    values, deviations = (
        {name: vector[columns] for name, columns in model.columns.items()}
        for vector in (unknowns, np.sqrt(covariance.diagonal()))
    )
    ports = _port_response(solution, antennas)
    # Whatever is common to the field of view goes to the channels, so that the table holds only what varies.
    common = ports[IN_VIEW].mean(axis=0)
    tx, rx = np.split(common, [len(antennas.tx_positions_m)])
    # What the channels and the heading wandered in this flight, they may wander until the next.
    flight = FlightCalibration(
        antennas.elements_m,
        antennas.T_body_array[:3, :3],
        ports - common,
        np.hypot(_direction_deviations(model, covariance, antennas), model.wander(unknowns, "phase drift")),
        float(deviations["range"][0]),
        values["mount"],
        deviations["mount"],
        float(values["heading"][0]),
        math.hypot(deviations["heading"][0], model.wander(unknowns, "heading drift")),
        float(values["delay"][0]),
        float(deviations["delay"][0]),
    )
    directions = model.predict(unknowns).directions[used]
    offsets_m = np.average(bursts.offsets_m[used], axis=0, weights=bursts.snr[used]) + values["range"]
    return FlightFit(
        flight,
        gains=np.exp(tx[:, None] + rx),
        delays_s=2 * offsets_m / speed_of_light,
        tag_m=model.tag_m + values["tag"],
        tag_deviation_m=deviations["tag"],
        wander_m=math.hypot(*(model.wander(unknowns, f"{name} drift") for name in ("position", "height"))),
        drift_rad=model.wander(unknowns, "phase drift"),
        path_m=bursts.positions_m,
        directions=directions,
        corrections=flight.response.imag @ model.contrasts.of_ports @ model.contrasts.to_direction.T,
        covered=covered_by(directions),
        used_share=float(used.mean()),
        held_out=held_out,
    )


def _placed(bursts: TagBursts, antennas: AntennaArray) -> Real:
    """The tag's rough place. Raises `RunError` if the flight is such that nothing more can be fitted."""
    travel_m = float(
        np.linalg.svd(bursts.positions_m[:, :2] - bursts.positions_m[:, :2].mean(axis=0), compute_uv=False)[
            -1
        ]
    )
    if travel_m < _LEAST_TRAVEL_M * math.sqrt(len(bursts)):
        raise RunError(
            "the vehicle kept to one place or one line, which does not place the tag: fly round it"
        )
    tag_m, left_m = place_tag(bursts)
    if np.median(np.abs(left_m) - bursts.deviations[:, 0]) > _MOST_LEFT_M:
        raise RunError(f"no one place fits the ranges: {MOVED}. {KEEP_STILL}")
    if agreement(FlightModel(bursts, antennas, tag_m)) < _LEAST_AGREEMENT:
        raise RunError(
            f"the echoes' phases do not follow the tag's direction: two cables are swapped, [array] is not "
            f"as it is built, or {MOVED}"
        )
    return tag_m


def _in_body(antennas: AntennaArray) -> Real:
    """The grid's directions as unit vectors, (u · v, 3). Those at the rim and beyond are kept off it."""
    directions = GRID_DIRECTIONS.reshape(-1, 2)
    heights = np.sqrt(np.maximum(1 - np.vecdot(directions, directions), 0.1))
    return np.asarray(np.c_[directions, heights] @ antennas.T_body_array[:3, :3].T)


def _port_response(solution: Solution, antennas: AntennaArray) -> Complex:
    model, unknowns, lines = solution.model, solution.posterior.mean, _in_body(antennas)
    contrasts, basis = model.contrasts, model.contrasts.basis(GRID_DIRECTIONS.reshape(-1, 2))
    turned = Rotation.from_rotvec(-unknowns[model.columns["mount"]]).apply(lines) - lines
    phases = turned @ antennas.T_body_array[:3, :2] @ contrasts.slopes.T
    phases += basis @ unknowns[model.response].reshape(basis.shape[1], -1)
    ports = (basis @ solution.gain_weights + 1j * phases) @ contrasts.of_ports.T
    return np.reshape(ports, (*GRID_DIRECTIONS.shape[:2], -1))


def _direction_deviations(model: FlightModel, covariance: Real, antennas: AntennaArray) -> Real:
    """The heading is counted in, since it and the mount's yaw are known far better together than apart."""
    lines = _in_body(antennas)
    by_turn = (np.cross(lines[:, None], np.eye(3)) @ antennas.T_body_array[:3, :2]).mT
    jacobian = np.zeros((len(lines), 2, model.size))
    jacobian[..., model.columns["mount"]], jacobian[..., model.columns["heading"]] = by_turn, by_turn[..., 2:]
    basis = model.contrasts.basis(GRID_DIRECTIONS.reshape(-1, 2))
    jacobian[..., model.response] = np.kron(basis[:, None], model.contrasts.to_direction)
    return np.reshape(np.sqrt(np.vecdot(jacobian @ covariance, jacobian)), GRID_DIRECTIONS.shape)
