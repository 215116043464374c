"""What a receiver hands to the tracker.

A *sighting* is the vector [range in m, u, v, range rate in m/s] of a point seen from the array's centre.
u and v are direction cosines along the array's x and y. Unlike delay and angles, these four have like
sizes, and are defined on the boresight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.motion import VehicleState

__all__ = ["Conditions", "Cue", "Echo", "GroundLevels", "Observation", "Point", "RangeDoppler"]


@dataclass(frozen=True)
class Point:
    """A detection: where it is, and how well that is known."""

    sighting: Real  # (4,): range in m, u, v, range rate in m/s
    information: Real  # (4, 4): the inverse of its covariance; zero for what was not measured
    snr: float  # as a ratio of powers
    tag_hz: float | None = None  # the rate at which it switches, if it is a tag's


@dataclass(frozen=True)
class Echo:
    """Demodulated samples in white noise. A point with the sighting [ρ, u, v, ρ'] and gain b gives

        samples[m, r] = b · exp(-j 4π (frequencies_hz[m] ρ / c + times_s[m] ρ' / λ))
                          · Σ_t symbols[m, t] · exp(j 2π (tx_t + rx_r) · [u, v] / λ)

    for elements at tx_t and rx_r. A row is a resource element of a frame, or, in the compact echo of a
    long burst, the mean of one transmitter over a stretch of time.
    """

    samples: Complex  # (rows, rx)
    symbols: Complex  # (rows, tx)
    frequencies_hz: Real  # (rows,), from the carrier
    times_s: Real  # (rows,), from the observation's time
    noise_power: float  # of one complex sample
    # The sighting near which a detector cut out this echo. None: the tracker searches for itself.
    detected_at: Real | None = None
    # Set where the disturbance is not white: `detected_at` is then the best estimate, with this (4, 4)
    # information, and the samples hold only the detection's signal.
    information: Real | None = None
    # b ρ², which only the paper's model can tell.
    known_gain_m2: complex | None = None
    # These two are set where the ground was suppressed adaptively. First, the SNR that the echo would have
    # with no clutter and nothing cancelled.
    clear_snr: float | None = None
    # Ground of area A at range ρ, θ off the boresight, would by itself have the SNR this · A cos²θ / ρ⁴.
    ground_snr_m2: float | None = None
    tag_hz: float | None = None  # the rate at which it switches, if it is a tag's
    ground_spread_m_s: float | None = None  # how fast the ground was taken to sway

    @property
    def point(self) -> Point | None:
        """What a detector made of this echo. None for a whole frame, which the tracker must search."""
        if self.detected_at is None or self.information is None:
            return None
        return Point(
            self.detected_at,
            self.information,
            float(np.vdot(self.samples, self.samples).real / self.noise_power),
            self.tag_hz,
        )


def covariance_of(information: Real) -> Real:
    """Of a sighting, or of a stack of them. It is vast, not infinite, for what was not measured."""
    return np.linalg.inv(information + 1e-9 * np.eye(4))


def nominal_hz(tag_hz: float | None, tags_hz: Sequence[float]) -> float:
    """Which of the sought tags has this measured rate: the first without one, and 0 if none is sought."""
    return min(tags_hz, key=lambda rate_hz: abs(rate_hz - tag_hz) if tag_hz else 0.0, default=0.0)


@dataclass(frozen=True)
class GroundLevels:
    """How strong target and ground are, wherever the vehicle may go."""

    clear_snr_m4: float  # an echo's `clear_snr` times ρ⁴ / cos²θ
    ground_snr_m2: float
    spread_m_s: float = 0.0  # of the ground's own motion, where that is more than the settings say


@dataclass(frozen=True)
class Cue:
    """Where the track expects the target's echo in a burst."""

    sighting: Real  # (4,)
    rate_deviation_m_s: float  # of its range rate
    tag_hz: float | None = None  # as measured so far


@dataclass(frozen=True)
class Conditions:
    """What a long burst tells besides its echoes."""

    noise_dbfs: float  # the echo, at one converter, that would have an SNR of 1 after all cancellation
    interference_db: float  # how far another transmitter raises the noise, before it is nulled
    airframe_dbc: float | None  # the lines of propellers and vibration, against the leakage; None if quiet
    smear_db: float  # how far the noise at the searched Dopplers stands above that at the quietest ones
    height_m: float | None  # above the ground, by its echo from straight below
    other_tag_hz: float | None  # the rate of a tag that is heard, while the one that is sought is not
    # (tx, rx, tones): all that stands still, from an uncalibrated radio that seeks a tag. A fit needs it.
    leakage: Complex | None = None


@dataclass(frozen=True)
class Observation:
    """One epoch's echoes, with the vehicle's state at their time. The tracker needs nothing else."""

    vehicle: VehicleState | None  # None if the autopilot gave no pose for that time
    echoes: tuple[Echo, ...]  # a whole frame, or one echo a detection; none from a faulty capture
    faint: tuple[Echo, ...] = ()  # found at the cue, however weak, so often only noise
    conditions: Conditions | None = None
    cue: Cue | None = None  # as the receiver had it, so that a replay can give it the same
    other_cues: tuple[Cue, ...] = ()  # those of the other tracks

    def of_first_tag(self, tags_hz: Sequence[float]) -> tuple[Echo, ...]:
        """The echoes that may be the target's, among the tags that are sought. With none, that is all."""
        return tuple(
            echo for echo in self.echoes if nominal_hz(echo.tag_hz, tags_hz) == nominal_hz(None, tags_hz)
        )


@dataclass(frozen=True)
class RangeDoppler:
    """A small picture of a burst, for people."""

    power_db: Real  # (range rates, ranges), above the noise
    ranges_m: Real
    range_rates_m_s: Real
