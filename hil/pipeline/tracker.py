"""Builds the tracker that a config names, a user's own included."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.config import Config
from hil.pipeline.burst_receiver import flight_calibration_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.take_off import TakeOff
from hil.pipeline.user_code import ANY_FAILURE, build_stage, described
from hil.sensing.array import AntennaArray
from hil.sensing.echo import Echo, Point
from hil.sensing.point import locate
from hil.tracking.cpcrb import floor_variances
from hil.tracking.height_drift import follow_height
from hil.tracking.settings import TrackerSettings
from hil.tracking.track import TargetEstimate, Track
from hil.tracking.tracker import Tracker

__all__ = ["TrackerSetup", "TrackerStep"]


class TrackerStep(Protocol):
    """Echoes in, the target out."""

    def step(
        self, previous: Track | None, vehicle: VehicleState, echoes: Sequence[Echo]
    ) -> Track | TargetEstimate | None:
        """The target at `vehicle.time_s`, or None if there is no track. An error counts as None.

        `previous` is the last epoch's track. It is None at the start, and after a restart. A `step` may also
        name the parameters `faint` and `height_m`, which are those of `Tracker.step`.
        """


@dataclass(frozen=True)
class TrackerSetup:
    """What `build(setup)` in `tracker.custom_file` is given. It returns a `TrackerStep`."""

    settings: TrackerSettings
    antennas: AntennaArray
    built_in: Tracker  # the tracker that it replaces

    def locate(self, point: Point, vehicle: VehicleState) -> tuple[Real, Real]:
        """A point's position in the world, (3,), and its covariance with the floors of [tracker], (3, 3)."""
        return locate(
            point, vehicle.T_world_body @ self.antennas.T_body_array, floor_variances(self.settings)
        )


class TrackerStage:
    """The tracker of a config. Whatever a user's does, the result is a sound `Track`."""

    def __init__(self, config: Config, antennas: AntennaArray | None = None) -> None:
        antennas = antennas or antennas_of(config)
        self._flight = flight_calibration_of(config)
        self._built_in = Tracker(config.tracker, antennas, self._flight, config.tags_hz)
        self._setup, self._path = (
            TrackerSetup(config.tracker, antennas, self._built_in),
            config.tracker.custom_file,
        )
        self._own, self._used = self._build(), False
        self._take_off = TakeOff(config)
        self.failure = ""  # of the latest step

    def can_start(self, vehicle: VehicleState) -> bool:
        return self._built_in.can_start(vehicle)

    def step(
        self,
        previous: Track | None,
        vehicle: VehicleState,
        echoes: Sequence[Echo],
        faint: Sequence[Echo] = (),
        height_m: float | None = None,
    ) -> Track:
        """Every tracker is given the vehicle's state without the errors that are known of it.

        It is given no echo before and during the take-off.
        """
        if self._take_off.ignores_echoes(vehicle, tracked=previous is not None and previous.confirmed):
            echoes, faint, height_m = (), (), None
        vehicle = self._flight.corrected(vehicle) if self._flight else vehicle
        before = previous.height_drift if previous else None
        drift = follow_height(before, vehicle, self._setup.settings.tolerances)
        track = self._step(previous, drift.removed(vehicle) if drift else vehicle, echoes, faint, height_m)
        if not drift:
            return track
        others = tuple(replace(other, height_drift=drift) for other in track.others)
        return replace(track, height_drift=drift, others=others)

    def _step(
        self,
        previous: Track | None,
        vehicle: VehicleState,
        echoes: Sequence[Echo],
        faint: Sequence[Echo],
        height_m: float | None,
    ) -> Track:
        if previous is None and self._used:  # a replay repeats a restart, in which a tracker forgets all
            self._own = self._build()
        self._used, self.failure = True, ""
        if self._own is None:
            return self._built_in.step(previous, vehicle, echoes, faint, height_m)
        try:
            extras, named = (
                {"faint": faint, "height_m": height_m},
                inspect.signature(self._own.step).parameters,
            )
            wanted = {name: value for name, value in extras.items() if name in named}
            found = self._own.step(previous, vehicle, echoes, **wanted)
            track = (
                found if isinstance(found, Track) else self._built_in.adopt(previous, vehicle, echoes, found)
            )
            for each in (track, *track.others):
                if not np.isfinite(
                    [*each.position_world_m, *each.velocity_world_m_s, *each.bound.flat]
                ).all():
                    raise ValueError("its estimate is not finite")
                np.linalg.cholesky(each.estimate.covariance[:3, :3])
            return replace(track, vehicle=vehicle)
        except ANY_FAILURE as error:
            self.failure = f"the tracker failed: {described(error)}"
            return self._built_in.adopt(previous, vehicle, (), None)

    def _build(self) -> TrackerStep | None:
        return build_stage("tracker", self._path, self._setup, "step") if self._path else None
