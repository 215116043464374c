"""The tracker's output, which is also all of its state."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.motion import VehicleState
from hil.sensing.echo import GroundLevels
from hil.tracking.height_drift import HeightDrift
from hil.tracking.mixture import Mixture

__all__ = ["Estimate", "Identity", "TargetEstimate", "Track"]

# Where a track is in its life. Only `tracking` and `coasting` are confirmed.
Status = Literal["searching", "tentative", "tracking", "coasting", "lost"]
TARGET_ID = 1


@dataclass(frozen=True)
class Estimate:
    """The filter's state.

    Its error is [ν, ω] on the right of the pose, followed by the velocity's x and y if the motion is unknown.
    """

    T_body_target: Real  # (4, 4)
    velocity_target_m_s: Real  # (3,), in the target's own frame
    covariance: Real  # (6, 6) or (8, 8)
    # With tolerances or a cruising mode: the whole state, of which `covariance` is the target's part.
    mixture: Mixture | None = None

    @property
    def whole_covariance(self) -> Real:
        """With the biases after the target, if there are any."""
        return self.mixture.covariance if self.mixture else self.covariance


@dataclass(frozen=True)
class TargetEstimate:
    """The least that a tracker of your own can say of the target, in the world's frame."""

    position_m: Real  # (3,): east, north, up
    velocity_m_s: Real  # (3,)
    covariance: Real  # (6, 6), of the position and then the velocity
    confirmed: bool = True  # the vehicle may act on it


@dataclass(frozen=True)
class Identity:
    """Which object a track is, and what bears on whether it is the target."""

    id: int = TARGET_ID  # 0 until it is confirmed
    tag_hz: float = 0.0  # nominal; 0 without a tag
    doubt: str = ""  # why the followed track may be a stranger's
    since_s: float = 0.0  # the time of its first echo
    surprise: float | None = None  # its first place against the guess, as a χ²
    apart: int = 0  # epochs in which it and the followed track each had an echo of their own
    # The rest is kept by the followed track alone.
    guess: Real | None = None  # (3, 2): east and north of where it was last sought, and their covariance
    confusion_s: float = 0.0  # for how long its recent echoes may have been a stranger's
    last_seen: Real | None = None  # time, east, north and their rates, at its last echo that was not in doubt
    met: Real | None = None  # while it is confused: the same for it and for the stranger, as that began
    company: bool = False  # a stranger that looks like it has been seen
    last_id: int = 0  # the highest that has been given out


@dataclass(frozen=True)
class Track:
    """All that is known at one epoch of the target that is followed, and in `others` of all else."""

    status: Status
    vehicle: VehicleState  # at the time of the estimate
    estimate: Estimate
    # What the echoes of a tentative track suggest. It may be noise, so `estimate` stays wide until confirmed.
    candidate: Estimate | None
    bound: Real  # the CPCRB, shaped like the covariance
    # Delay in s, azimuth and polar angle in rad, and Doppler in Hz (negative when receding), from the array.
    parameters: Real
    parameter_covariance: Real  # (4, 4)
    parameter_bound: Real  # (4, 4)
    # The running mean of an echo's information on the sighting, times range⁴. It predicts echoes to come.
    information_m4: Real  # (4, 4)
    snr_db: float | None  # of the whole echo; None without one
    nis: float | None  # normalised innovation squared of the echo
    nis_expected: float | None  # its mean if the filter is consistent
    hits: int  # echoes taken since the track, or its candidate, began
    last_hit_s: float
    ground: GroundLevels | None = None  # running means, while the receiver suppresses the ground
    blind: bool = False  # the epoch had no usable burst, as opposed to a burst with no echo
    tag_hz: float | None = None  # running mean of the rate at which its tag switches
    strangers: float = 0.0  # running mean of the echoes in a burst that are not the target's
    evidence: float = 0.0  # that faint echoes have gathered since the last hit
    whole_bound: Real | None = None  # `bound` with the biases, while the estimate has a mixture
    navigation_covariance_m2: Real | None = None  # (3, 3), in the world's axes: what the vehicle's errors add
    height_drift: HeightDrift | None = None  # as it has been taken out of `vehicle`
    snr_m4: float = 0.0  # running mean of its echo's SNR, times range⁴
    echo_index: int | None = None  # of the echo that it took; the faint ones count after the others
    identity: Identity = Identity()
    others: tuple["Track", ...] = ()  # of the other objects, tentative ones included
    surplus: float = 0.0  # of a new tag: by how much evidence its echoes have passed their threshold

    @property
    def id(self) -> int:
        """1 is the followed target. The tags of `receiver.other_tags_hz` come next, and then the rest."""
        return self.identity.id

    @property
    def confirmed(self) -> bool:
        """Whether there is an object where this track says."""
        return self.status in ("tracking", "coasting")

    @property
    def trusted(self) -> bool:
        """Whether the vehicle may follow it: it is confirmed, and its identity is not in doubt."""
        return self.confirmed and not self.identity.doubt

    @property
    def all_confirmed(self) -> tuple["Track", ...]:
        """Of this track and its `others`."""
        return tuple(track for track in (self, *self.others) if track.confirmed)

    @property
    def confirmed_others(self) -> tuple["Track", ...]:
        return tuple(track for track in self.others if track.confirmed)

    @property
    def T_world_target(self) -> Real:
        return self.vehicle.T_world_body @ self.estimate.T_body_target

    @property
    def position_world_m(self) -> Real:
        return self.T_world_target[:3, 3]

    @property
    def velocity_world_m_s(self) -> Real:
        return self.T_world_target[:3, :3] @ self.estimate.velocity_target_m_s

    @property
    def steady_velocity_world_m_s(self) -> Real:
        """The velocity to steer by: it fades to zero where it is no larger than its own uncertainty.

        A vehicle that followed the noise in a standing target's velocity would never stop rocking.
        """
        velocity = self.velocity_world_m_s
        square, variance = float(velocity @ velocity), float(self.estimate.covariance[6:, 6:].trace())
        return velocity * (square**2 / (square**2 + variance**2)) if variance else velocity

    @property
    def level_motion(self) -> tuple[complex, complex]:
        """The position and the velocity to steer by, each as east + j · north."""
        return complex(*self.position_world_m[:2]), complex(*self.steady_velocity_world_m_s[:2])

    @property
    def position_covariance_world_m2(self) -> Real:
        """Of `position_world_m`, so the errors of the vehicle's own navigation are in it."""
        R, navigation = self.T_world_target[:3, :3], self.navigation_covariance_m2
        return R @ self.estimate.covariance[:3, :3] @ R.T + (0.0 if navigation is None else navigation)

    @property
    def position_bound_m(self) -> float:
        return float(np.sqrt(np.trace(self.bound[:3, :3])))
