"""The life of a track: searching, tentative, tracking, coasting, lost, and tentative again."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from firmware_bridge.projection import project
from hil.geometry import frames, se3
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo, GroundLevels, Point
from hil.sensing.in_flight.result import FlightCalibration
from hil.sensing.model import EchoModel
from hil.sensing.point import locate
from hil.tracking import cpcrb, mixture
from hil.tracking.association import FAINT_EVIDENCE, Expectation, Heard, Hit, expect, gated_hits
from hil.tracking.biases import BiasModel
from hil.tracking.ekf import correct_mixture, predict_whole
from hil.tracking.ground_height import measure_ground
from hil.tracking.motion_model import MotionModel, VehicleStep
from hil.tracking.navigation import navigation_covariance_m2
from hil.tracking.settings import TrackerSettings
from hil.tracking.sighting import Viewpoint, is_in_front, physical_parameters, sight
from hil.tracking.track import TARGET_ID, Estimate, Status, TargetEstimate, Track

# The share of each echo in the running mean of the information: about a second's memory at 4 Hz.
INFORMATION_SMOOTHING = 0.2
# While there is no track, its uncertainty grows to this many times the prior's and no further.
WIDEST_SEARCH = 4.0
# The deviations of place and velocity with which an object is sought that nobody has guessed.
_SEED_M, _SEED_M_S = 10.0, 6.0
_HIDDEN_COASTS = 3
# How long the tentative track of another object waits for its next echo. A weak tag fades for longer.
_NEW_OBJECT_S, _NEW_TAG_S = 0.3, 1.1
# With so many tries, noise often gives a false alarm the faint echoes that would confirm it. So the echoes
# after the first must also pass their threshold by this much evidence in all.
_NEW_TAG_SURPLUS = 12.0


class TrackLife:
    """The steps of any one track. It holds only settings."""

    def __init__(
        self, settings: TrackerSettings, antennas: AntennaArray, flight: FlightCalibration | None = None
    ) -> None:
        """With a `flight`, its uncertainty replaces the tolerances of all that it has measured."""
        self._settings, self._antennas = settings, antennas
        self.model = EchoModel(antennas)
        self.motion = MotionModel(settings)
        self.floor = cpcrb.floor_variances(settings)
        velocity = (settings.prior_velocity_m_s,) * (self.motion.size - 6)
        self._prior = np.diag(np.square(settings.prior_position_m + settings.prior_rotation_rad + velocity))
        # The target's z is the ground's normal, so its roll and pitch are the slope.
        ground = settings.tolerances
        self._prior[[2, 3, 4], [2, 3, 4]] += np.square([ground.ground_height_m, *[ground.slope_rad] * 2])
        self.biases = BiasModel(settings.tolerances, antennas, flight)

    def expect(self, track: Track, view: Viewpoint) -> Expectation:
        return expect(self._with_mixture(track.candidate or track.estimate), view, self.biases)

    def hits(
        self, expected: Expectation, echoes: Sequence[Heard], view: Viewpoint, faint: bool, strangers: float
    ) -> list[Hit]:
        if not echoes:
            return []
        return gated_hits(expected, echoes, self.model, view, self._settings, self.biases, faint, strangers)

    def corrected(
        self,
        track: Track,
        hit: Hit | None,
        view: Viewpoint,
        faint: bool,
        hidden: bool,
        height_m: float | None,
    ) -> Track:
        """After an epoch with this hit, or with none. With `faint`, the receiver searched at its cue.

        A track that is `hidden` in a neighbour's echo coasts for longer.
        """
        coast_s = self._settings.coast_s * (_HIDDEN_COASTS if hidden else 1)
        if track.id != TARGET_ID and not track.identity.tag_hz:
            # A young track may be of clutter, so it coasts no longer than it has lived.
            coast_s = min(coast_s, track.last_hit_s - track.identity.since_s)
        if faint and (track.confirmed or track.candidate):
            track = self._after_faint(track, hit, view, coast_s)
        else:
            track = self._after_hit(track, hit, view) if hit else self._after_miss(track, coast_s)
        if height_m and track.confirmed and self._settings.tolerances.ground_height_m:
            track = self._after_ground(track, height_m, view)
        return self.described(replace(track, echo_index=hit.heard.index if hit else None), view)

    def seed(self, point: Point, neighbour: Track, view: Viewpoint) -> Track:
        """A track that is sought where this point is, on the ground that the `neighbour` knows."""
        T_world_array = neighbour.vehicle.T_world_body @ se3.inverse(view.T_array_body)
        position_m = np.append(locate(point, T_world_array, self.floor)[0][:2], neighbour.position_world_m[2])
        prior = self._prior.copy()
        prior[[0, 1, 6, 7], [0, 1, 6, 7]] = np.repeat(np.square([_SEED_M, _SEED_M_S]), 2)
        track = _sought(neighbour.vehicle, se3.pose(np.eye(3), position_m), np.zeros(3), prior)
        return replace(track, height_drift=neighbour.height_drift)

    def adopt(
        self, track: Track, echoes: Sequence[Echo], target: TargetEstimate | None, view: Viewpoint
    ) -> Track:
        """A predicted track, with another tracker's estimate in place of its own."""
        vehicle = track.vehicle
        track = replace(track, candidate=None, snr_db=None, nis=None, nis_expected=None, echo_index=None)
        if target is None:
            lost = track.confirmed or track.status == "lost"
            return self.described(replace(track, status="lost" if lost else "searching", hits=0), view)
        estimate = self._estimate_of(target, vehicle)
        sighting, _ = self._sight(estimate, view)
        fits = (self.model.fit(echo, sighting) for echo in echoes)
        fit = min(fits, key=lambda f: float(f.score @ np.linalg.pinv(f.information) @ f.score), default=None)
        if fit:
            share, latest_m4 = (
                max(1 / (track.hits + 1), INFORMATION_SMOOTHING),
                fit.information * sighting[0] ** 4,
            )
            track = replace(
                track,
                information_m4=track.information_m4 + share * (latest_m4 - track.information_m4),
                snr_db=10 * math.log10(max(fit.snr, 1e-9)),
                hits=track.hits + 1,
                last_hit_s=vehicle.time_s,
            )
        status: Status = "tentative" if not target.confirmed else "tracking" if fit else "coasting"
        return self.described(
            replace(track, status=status, estimate=estimate, bound=estimate.covariance, whole_bound=None),
            view,
        )

    def _estimate_of(self, target: TargetEstimate, vehicle: VehicleState) -> Estimate:
        """With the world's axes as the target's, and the prior's doubt about its attitude."""
        position_m, velocity_m_s = (
            np.array(v, float).reshape(3) for v in (target.position_m, target.velocity_m_s)
        )
        ours = [0, 1, 2, 6, 7][: self.motion.size - 3]
        covariance = self._prior.copy()
        covariance[np.ix_(ours, ours)] = np.array(target.covariance, float).reshape(6, 6)[
            : len(ours), : len(ours)
        ]
        return Estimate(
            se3.inverse(vehicle.T_world_body) @ se3.pose(np.eye(3), position_m), velocity_m_s, covariance
        )

    def guess(self, vehicle: VehicleState) -> Track:
        s = self._settings
        position_m = np.array(s.guess_position_m)
        if s.guess_position_deg:
            if vehicle.origin is None:
                raise ValueError("tracker.guess_position_deg needs a vehicle that knows its origin")
            place_m = project(vehicle.origin, s.guess_position_deg)
            position_m[:2] = place_m.real, place_m.imag
        T_world_target = se3.pose(frames.from_roll_pitch_yaw(0, 0, s.guess_heading_rad), position_m)
        at_start = replace(vehicle, time_s=min(0.0, vehicle.time_s))
        return _sought(at_start, T_world_target, np.array(s.guess_velocity_m_s), self._prior)

    def predicted(self, followed: Track, vehicle: VehicleState) -> list[Track]:
        """The followed track and then its others, at the vehicle's time."""
        T_old_new = se3.inverse(followed.vehicle.T_world_body) @ vehicle.T_world_body
        flown = VehicleStep.of(T_old_new, vehicle.time_s - followed.vehicle.time_s)
        return [self._predicted(track, vehicle, flown) for track in (followed, *followed.others)]

    def _predicted(self, track: Track, vehicle: VehicleState, flown: VehicleStep) -> Track:
        estimate, F, Q = predict_whole(track.estimate, self.motion, self.biases, flown)
        candidate = track.candidate
        if candidate:
            candidate = predict_whole(candidate, self.motion, self.biases, flown)[0]
        if track.confirmed:
            bound = cpcrb.propagate(_whole_bound(track), F, Q)
        else:
            bound = self._capped(estimate.covariance)
            estimate = replace(estimate, covariance=bound, mixture=None)
        return _with_bound(replace(track, vehicle=vehicle, estimate=estimate, candidate=candidate), bound)

    def _with_mixture(self, estimate: Estimate) -> Estimate:
        """Each new track learns the biases afresh, since wrong ones may be why the last was lost."""
        modes, variances = len(self.motion.mode_shares), self.biases.variances
        if estimate.mixture or (modes == 1 and not len(variances)) or not self._settings.use_directions:
            return estimate
        return replace(estimate, mixture=mixture.start(estimate.covariance, variances, modes))

    def _capped(self, covariance: Real) -> Real:
        widest = self._prior.diagonal().copy()
        widest[:3] *= WIDEST_SEARCH**2
        scale = np.sqrt(np.minimum(1.0, widest / covariance.diagonal()))
        return np.asarray(covariance * np.outer(scale, scale))

    def _after_hit(self, track: Track, hit: Hit, view: Viewpoint) -> Track:
        fit, estimate, hits = hit.correction.fit, hit.correction.estimate, track.hits + 1
        # An estimated gain holds one unit of noise, which is no information.
        signal_share = 1.0 if self._settings.gain == "known" else max(1 - 1 / fit.snr, 0.0)
        latest_m4 = fit.information * (signal_share * fit.sighting[0] ** 4)
        share, tag_hz = max(1 / hits, INFORMATION_SMOOTHING), hit.heard.echo.tag_hz
        information_m4 = track.information_m4 + share * (latest_m4 - track.information_m4)
        track = replace(
            track,
            information_m4=information_m4,
            ground=_ground_levels(track.ground, hit, share),
            snr_db=10 * math.log10(fit.snr),
            nis=hit.nis,
            nis_expected=hit.nis_expected,
            snr_m4=track.snr_m4 + share * (fit.snr * fit.sighting[0] ** 4 - track.snr_m4),
            hits=hits,
            evidence=0.0,
            tag_hz=tag_hz and tag_hz + (1 - share) * ((track.tag_hz or tag_hz) - tag_hz),
            last_hit_s=track.vehicle.time_s,
        )
        unproven = False
        if track.identity.tag_hz and not track.id and hits > 1:
            surplus = track.surplus + hit.evidence + math.log(self._settings.false_alarm_probability)
            track, unproven = replace(track, surplus=surplus), surplus < _NEW_TAG_SURPLUS
        if hits < self._settings.confirm_epochs or unproven:
            return replace(track, status="tentative", candidate=estimate)
        bound = estimate.whole_covariance
        if track.confirmed and len(bound) == len(before := _whole_bound(track)):
            # The bound is conditional on the echoes before this one: it is taken at the prediction.
            predicted, jacobian = self._sight(track.estimate, view)
            # What the ground leaves changes too fast with the geometry for a running mean to follow.
            expected = fit.information if track.ground else information_m4 / predicted[0] ** 4
            if estimate.mixture:
                jacobian = np.hstack([jacobian, self.biases.jacobian(predicted, view)])
            bound = cpcrb.inform(before, jacobian, cpcrb.floored(expected, self.floor))
        return _with_bound(replace(track, status="tracking", estimate=estimate, candidate=None), bound)

    def _after_faint(self, track: Track, hit: Hit | None, view: Viewpoint, coast_s: float) -> Track:
        """Faint echoes steer a track, but only together do they count as a hit, which keeps it alive."""
        evidence = track.evidence + (hit.evidence if hit else FAINT_EVIDENCE / 2)
        if hit and evidence > -math.log(self._settings.false_alarm_probability):
            return self._after_hit(track, hit, view)
        if not track.confirmed:
            return self._after_miss(track, coast_s)
        steered = self._after_miss(
            replace(track, estimate=hit.correction.estimate) if hit else track, coast_s
        )
        return replace(steered, evidence=max(evidence - FAINT_EVIDENCE, 0.0) if steered.confirmed else 0.0)

    def _after_ground(self, track: Track, height_m: float, view: Viewpoint) -> Track:
        estimate = track.estimate
        measured = estimate.mixture and measure_ground(
            estimate, height_m, view, self._settings.tolerances.slope_rad
        )
        if not measured:
            return track
        bound = cpcrb.inform(_whole_bound(track), *measured[:2])
        return _with_bound(replace(track, estimate=correct_mixture(estimate, *measured)), bound)

    def _after_miss(self, track: Track, coast_s: float) -> Track:
        unseen_s, candidate = track.vehicle.time_s - track.last_hit_s, track.candidate
        track = replace(track, candidate=None, snr_db=None, nis=None, nis_expected=None, evidence=0.0)
        if (
            candidate
            and not track.id
            and unseen_s <= (_NEW_TAG_S if track.identity.tag_hz else _NEW_OBJECT_S)
        ):
            return replace(track, candidate=candidate)
        if not track.confirmed:
            return replace(track, status="lost" if track.status == "lost" else "searching", hits=0)
        if unseen_s <= coast_s:
            return replace(track, status="coasting")
        # The model may be what failed: search as widely as at the start, and drop the old speed.
        velocity = track.estimate.velocity_target_m_s if self._settings.motion == "known" else np.zeros(3)
        estimate = Estimate(track.estimate.T_body_target, velocity, track.estimate.covariance + self._prior)
        return _with_bound(replace(track, status="lost", estimate=estimate, hits=0), estimate.covariance)

    def described(self, track: Track, view: Viewpoint) -> Track:
        sighting, jacobian = self._sight(track.estimate, view)
        in_front = is_in_front(track.estimate.T_body_target, view)
        parameters, per_sighting = physical_parameters(sighting, in_front, self._antennas.wavelength_m)
        per_state = per_sighting @ jacobian
        return replace(
            track,
            parameters=parameters,
            parameter_covariance=_with_bounded_azimuth(
                cpcrb.reparametrise(track.estimate.covariance, per_state)
            ),
            parameter_bound=_with_bounded_azimuth(cpcrb.reparametrise(track.bound, per_state)),
            navigation_covariance_m2=navigation_covariance_m2(self._settings, track),
        )

    def _sight(self, estimate: Estimate, view: Viewpoint) -> tuple[Real, Real]:
        sighting, jacobian = sight(estimate.T_body_target, estimate.velocity_target_m_s, view)
        return sighting, jacobian[:, : self.motion.size]


def _sought(vehicle: VehicleState, T_world_target: Real, velocity_m_s: Real, prior: Real) -> Track:
    blank = np.zeros((4, 4))
    return Track(
        status="searching",
        vehicle=vehicle,
        estimate=Estimate(se3.inverse(vehicle.T_world_body) @ T_world_target, velocity_m_s, prior),
        candidate=None,
        bound=prior,
        parameters=blank[0],
        parameter_covariance=blank,
        parameter_bound=blank,
        information_m4=blank,
        snr_db=None,
        nis=None,
        nis_expected=None,
        hits=0,
        last_hit_s=0.0,
    )


def _whole_bound(track: Track) -> Real:
    return track.bound if track.whole_bound is None else track.whole_bound


def _with_bound(track: Track, whole: Real) -> Track:
    size = len(track.estimate.covariance)
    return replace(track, bound=whole[:size, :size], whole_bound=whole if len(whole) > size else None)


def _ground_levels(before: GroundLevels | None, hit: Hit, share: float) -> GroundLevels | None:
    echo, (range_m, u, v, _) = hit.heard.echo, hit.correction.fit.sighting.tolist()
    if echo.clear_snr is None or echo.ground_snr_m2 is None:
        return None
    clear_snr_m4 = echo.clear_snr * range_m**4 / max(1 - u * u - v * v, 0.05)
    latest = GroundLevels(clear_snr_m4, echo.ground_snr_m2, echo.ground_spread_m_s or 0.0)
    before = before or latest
    # The target's mean is taken in decibels: near a blind spot, one estimate can be far too high.
    return GroundLevels(
        before.clear_snr_m4 ** (1 - share) * latest.clear_snr_m4**share,
        before.ground_snr_m2 + share * (latest.ground_snr_m2 - before.ground_snr_m2),
        # Wind shows only in some bursts, so it is remembered for longer.
        max(latest.spread_m_s, before.spread_m_s * (1 - INFORMATION_SMOOTHING / 10)),
    )


def _with_bounded_azimuth(covariance: Real) -> Real:
    """Near the boresight the linearised variance has no limit; no angle is less known than a uniform one."""
    excess = covariance[1, 1] / (math.pi**2 / 3)
    if excess <= 1:
        return covariance
    scale = np.array([1, excess**-0.5, 1, 1])
    return np.asarray(covariance * np.outer(scale, scale))
