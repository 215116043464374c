"""Our tracker beside Stone Soup's, on the same detections, and the cost of eight targets."""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRangeRate
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from benchmarks.targets import CASES, SEEDS, flight
from benchmarks.timing import print_table
from hil.config import load_config
from hil.pipeline import topics
from hil.pipeline.hardware import antennas_of
from hil.pipeline.tracker import TrackerStage
from hil.scoring.objects import gospa_m, true_places_m
from hil.sensing.echo import nominal_hz
from hil.sensing.point import locate
from hil.tracking.cpcrb import floor_variances
from tests.flights import eight_tags

PLACE, SPEED = [0, 2, 4], [1, 3, 5]  # Stone Soup's state is x, vx, y, vy, z, vz
# Its process noise in m²/s³, and whether it has the linear model. Each tracker is scored with its best.
VARIANTS = [(0.3, False), (0.1, True), (1.0, True)]
KINDS = {"nearest": "Nearest neighbour", "jpda": "JPDA"}
COMPARED = {title: CASES[title] for title in ("`crossing`", "`traffic`", "`bench`, with a passer-by")}


class PlaceAndRate(LinearGaussian):
    """The position, and the velocity along the line of sight. Being linear, it is Stone Soup's quickest."""

    line: np.ndarray = Property(default=None)

    @property
    def ndim_meas(self):
        return 4

    def matrix(self, **_):
        matrix = np.zeros((4, 6))
        matrix[range(3), PLACE], matrix[3, SPEED] = 1.0, self.line
        return matrix


class OnTheGround(SimpleMeasurementInitiator):
    """Starts a track with the prior's height and velocity, corrected by the detection."""

    def initiate(self, detections, timestamp, **_):
        tracks = set()
        for detection in detections:
            mean = self.prior_state.state_vector.copy()
            model = detection.measurement_model
            linear = isinstance(model, PlaceAndRate)
            mean[[0, 2]] = detection.state_vector[:2] if linear else model.inverse_function(detection)[[0, 2]]
            prior = GaussianState(mean, self.prior_state.covar, timestamp)
            tracks.add(Track([ExtendedKalmanUpdater(None).update(SingleHypothesis(prior, detection))]))
        return tracks


def detection_of(point, vehicle, config, now, linear):
    """With the floors and the extent that our tracker is told of."""
    T_world_array, floor = (
        vehicle.T_world_body @ antennas_of(config).T_body_array,
        floor_variances(config.tracker),
    )
    position_m, place_m2 = locate(point, T_world_array, floor)
    place_m2 += config.tracker.tolerances.extent_m**2 * np.eye(3)
    line = (position_m - T_world_array[:3, 3]) / point.sighting[0]
    across = vehicle.velocity_world_m_s / point.sighting[0]
    covariance = np.zeros((4, 4))
    covariance[:3, :3] = place_m2
    covariance[3, 3] = 1 / point.information[3, 3] + floor[3] + across @ place_m2 @ across + 0.2**2
    if not linear:
        return radar_detection(position_m, point.sighting[3], covariance, T_world_array, vehicle, now)
    model = PlaceAndRate(6, PLACE, covariance, line=line)
    return Detection(
        [*position_m, point.sighting[3] + line @ vehicle.velocity_world_m_s], now, measurement_model=model
    )


def radar_detection(position_m, rate_m_s, covariance, T_world_array, vehicle, now):
    """The same for Stone Soup's own model of a moving radar, whose x axis is turned to the boresight."""
    model = CartesianToElevationBearingRangeRate(
        ndim_state=6,
        mapping=PLACE,
        velocity_mapping=SPEED,
        noise_covar=covariance,
        translation_offset=StateVector(T_world_array[:3, 3]),
        rotation_offset=StateVector([0, -math.pi / 2 * (T_world_array[2, 2] < -0.5), 0]),
        velocity=StateVector(vehicle.velocity_world_m_s),
    )
    state = State(np.insert(position_m, [1, 2, 3], 0.0))
    measured, by_place = model.function(state), model.jacobian(state)[:3, PLACE]
    measured[3] = rate_m_s
    model.noise_covar[:3, :3] = by_place @ covariance[:3, :3] @ by_place.T
    return Detection(measured, now, measurement_model=model)


def stone_soup(kind, noise, config, scans):
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(q) for q in (noise, noise, 1e-6)])
    predictor, updater = KalmanPredictor(motion), ExtendedKalmanUpdater(None)
    nearest = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5))
    height_m = config.target.position_m[2]  # the true one, which favours it
    prior = GaussianState([0, 0, 0, 0, height_m, 0], np.diag(np.square([10, 6, 10, 6, 0.5, 0.001])))
    initiator = MultiMeasurementInitiator(
        prior,
        deleter=UpdateTimeDeleter(timedelta(seconds=0.3)),
        data_associator=nearest,
        updater=updater,
        min_points=config.tracker.confirm_epochs,
        initiator=OnTheGround(prior),
    )
    deleter = UpdateTimeDeleter(timedelta(seconds=config.tracker.coast_s))
    if kind == "nearest":
        return MultiTargetTracker(initiator, deleter, scans, nearest, updater)
    hypothesiser = PDAHypothesiser(predictor, updater, 1e-6, prob_detect=0.85, prob_gate=0.9999)
    return MultiTargetMixtureTracker(initiator, deleter, scans, JPDA(hypothesiser), updater)


def theirs(kind, noise, linear, config, observations):
    """Each epoch's positions, and the time taken. Each tag has a tracker, so that it knows them apart too."""
    scans = {tag_hz: [] for tag_hz in config.tags_hz or [0.0]}
    for seen in observations:
        now = datetime(2000, 1, 1) + timedelta(seconds=seen.vehicle.time_s)
        for tag_hz, own in scans.items():
            points = (echo.point for echo in seen.echoes if nominal_hz(echo.tag_hz, config.tags_hz) == tag_hz)
            own.append((now, {detection_of(point, seen.vehicle, config, now, linear) for point in points}))
    trackers, began_s = [stone_soup(kind, noise, config, own) for own in scans.values()], time.process_time()
    states = [
        [track.state for _, tracks in epoch for track in tracks] for epoch in zip(*trackers, strict=True)
    ]
    spent_s = time.process_time() - began_s
    return [np.array([np.ravel(state.mean)[PLACE] for state in epoch], float) for epoch in states], spent_s


def ours(config, observations):
    tracker, track, tracks = TrackerStage(config), None, []
    began_s = time.process_time()
    for seen in observations:
        height_m = seen.conditions and seen.conditions.height_m
        tracks.append(track := tracker.step(track, seen.vehicle, seen.echoes, seen.faint, height_m))
    spent_s = time.process_time() - began_s
    return [np.array([each.position_world_m for each in track.all_confirmed]) for track in tracks], spent_s


def compare(name, overrides, number):
    """(GOSPA, time for an epoch) by tracker. The faint echoes, which only our cues find, are left out."""
    config, messages = load_config(name, overrides), flight(name, overrides, number)[1]
    truths = {m.epoch: np.array([*true_places_m(m.body).values()]) for m in topics.TRUTH.among(messages)}
    echoes = [m for m in topics.ECHO.among(messages) if m.valid and m.body.vehicle]
    observations = [replace(m.body, faint=()) for m in echoes]
    results = {"ours": ours(config, observations)}
    for kind in KINDS:
        results |= {(kind, *variant): theirs(kind, *variant, config, observations) for variant in VARIANTS}
    return {
        key: (
            np.mean([gospa_m(each, truths[m.epoch]) ** 2 for each, m in zip(places, echoes, strict=True)]),
            spent_s / len(echoes),
        )
        for key, (places, spent_s) in results.items()
    }


def rows(pool):
    for title, case in COMPARED.items():
        runs = list(pool.map(partial(compare, *case), range(SEEDS)))
        means = {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}
        own_m2, own_s = means["ours"]
        for kind, name in KINDS.items():
            best_m2 = min(means[kind, *variant][0] for variant in VARIANTS)
            ratios = (own_s / means[kind, *variant][1] for variant in VARIANTS[:2])
            yield title, name, math.sqrt(own_m2), math.sqrt(best_m2), 1e3 * own_s, *ratios


def cost_of_eight():
    """The tracker's time on the same bursts, with the echoes of all eight tags and of the first alone."""
    config, messages = load_config("crossing", eight_tags()), flight("crossing", eight_tags(), 0)[1]
    everything = [m.body for m in topics.ECHO.among(messages) if m.valid and m.body.vehicle]

    def first(echoes):
        return tuple(echo for echo in echoes if nominal_hz(echo.tag_hz, config.tags_hz) == config.tags_hz[0])

    alone = [replace(seen, echoes=first(seen.echoes), faint=first(seen.faint)) for seen in everything]
    runs = [[ours(config, observations) for observations in (alone, everything)] for _ in range(5)]
    one_s, eight_s = np.median([[spent_s for _, spent_s in run] for run in runs], axis=0) / len(everything)
    return 1e3 * one_s, 1e3 * eight_s, np.mean([len(places) for places in runs[0][1][0]]), eight_s / one_s


def main():
    with ProcessPoolExecutor() as pool:
        header = ["Scenario", "Beside", "Our GOSPA (m)", "Theirs (m)", "Our epoch (ms)"]
        print_table([*header, "Over its radar model's", "Over the linear model's"], rows(pool))
    print_table(["One tag (ms)", "Eight (ms)", "Tracks held", "Ratio"], [cost_of_eight()])
