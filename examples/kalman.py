"""A tracker of your own, in plain numpy: a constant-velocity Kalman filter on the nearest detection."""

import numpy as np

from hil.tracking.track import TargetEstimate

GATE = 25.0  # the largest squared Mahalanobis distance of a detection that is taken


class Kalman:
    def __init__(self, setup):
        self.setup, self.time_s = setup, 0.0
        self.noise_m2_s3 = setup.settings.custom_options.get("noise_m2_s3", 2.0)
        self.state = np.array([*setup.settings.guess_position_m, 0.0, 0.0, 0.0])  # position and velocity
        self.forget()

    def forget(self):
        self.hits, self.hit_s, self.state[3:] = 0, self.time_s, 0.0
        self.covariance = np.diag([10.0, 10.0, 3.0, 3.0, 3.0, 0.1]) ** 2

    def step(self, previous, vehicle, echoes):
        dt, self.time_s = vehicle.time_s - self.time_s, vehicle.time_s
        F = np.kron([[1, dt], [0, 1]], np.eye(3))
        Q = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], self.noise_m2_s3 * np.diag([1, 1, 0.01]))
        self.state, self.covariance = F @ self.state, F @ self.covariance @ F.T + Q

        innovations = [self.innovation(*self.setup.locate(echo.point, vehicle)) for echo in echoes]
        distance, error, weight = min(innovations, key=lambda each: each[0], default=(np.inf, None, None))
        if distance < GATE:
            gain = self.covariance[:, :3] @ weight
            self.state, self.covariance = (
                self.state + gain @ error,
                self.covariance - gain @ self.covariance[:3],
            )
            self.hits, self.hit_s = self.hits + 1, self.time_s
        elif self.time_s - self.hit_s > self.setup.settings.coast_s:
            self.forget()
        return TargetEstimate(self.state[:3], self.state[3:], self.covariance, confirmed=self.hits >= 3)

    def innovation(self, position_m, covariance):
        error, weight = position_m - self.state[:3], np.linalg.inv(self.covariance[:3, :3] + covariance)
        return error @ weight @ error, error, weight


def build(setup):
    return Kalman(setup)
