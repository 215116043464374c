"""A tracker of your own: Stone Soup's Kalman filter on the nearest point. First `pip install stonesoup`."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import NearestNeighbour
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater

from hil.tracking.track import TargetEstimate

PLACE, SPEED = [0, 2, 4], [1, 3, 5]  # Stone Soup's state is x, vx, y, vy, z, vz


class Kalman:
    def __init__(self, setup):
        self.setup, self.track, self.hits, self.hit_s = setup, None, 0, 0.0
        noise = setup.settings.custom_options.get("noise_m2_s3", 1.0)
        motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(q) for q in (noise, noise, 1e-6)])
        self.updater = KalmanUpdater(None)
        gate = DistanceHypothesiser(KalmanPredictor(motion), self.updater, Mahalanobis(), missed_distance=5)
        self.associator = NearestNeighbour(gate)

    def step(self, previous, vehicle, echoes):
        settings, now = self.setup.settings, datetime(2000, 1, 1) + timedelta(seconds=vehicle.time_s)
        if self.track is None or vehicle.time_s - self.hit_s > settings.coast_s:
            self.track, self.hits, self.hit_s = Track([self.first_guess(now)]), 0, vehicle.time_s
        detections = {self.detection(echo.point, vehicle, now) for echo in echoes}
        best = self.associator.associate({self.track}, detections, now)[self.track]
        state = self.updater.update(best) if best else best.prediction
        self.track = Track([state])
        if best:
            self.hits, self.hit_s = self.hits + 1, vehicle.time_s
        mean, order = np.ravel(state.mean), PLACE + SPEED
        return TargetEstimate(mean[PLACE], mean[SPEED], state.covar[np.ix_(order, order)], self.hits >= 3)

    def first_guess(self, now):
        settings, mean, deviations = self.setup.settings, np.zeros(6), np.zeros(6)
        mean[PLACE], deviations[PLACE] = settings.guess_position_m, settings.prior_position_m
        deviations[SPEED] = [settings.prior_velocity_m_s, settings.prior_velocity_m_s, 0.001]
        return GaussianState(mean, np.diag(deviations**2), now)

    def detection(self, point, vehicle, now):
        position_m, covariance = self.setup.locate(point, vehicle)
        return Detection(position_m, now, measurement_model=LinearGaussian(6, PLACE, covariance))


def build(setup):
    return Kalman(setup)
