"""From where a target can be heard: the radar equation with the antennas' patterns, at a given noise."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Real
from firmware_bridge.settings import Point3
from hil.config import Config
from hil.pipeline.levels import db, levels_of
from hil.planning.patterns import Patterns
from hil.sensing.burst.receiver import BurstReceiver
from sim_fallback.channel.surfaces import Terrain

# A vehicle that follows a moving target is this much further aside than the stand-off, on average.
_TRAILING_M = 10.0
# For fades, and for the moments after a turn, when it is further aside still.
_SPARE_DB = 3.0


@dataclass(frozen=True)
class Hearing:
    """The levels are those that [channel] and [target] assume, on hardware too."""

    echo_at_1_m_dbfs: float
    quiet_dbfs: float  # the noise with no airframe and no interference
    needed_db: float  # the SNR from which a blind search detects
    patterns: Patterns
    aside_m: float  # how far aside of the target the vehicle usually flies
    ranges_m: tuple[float, float]  # that the receiver searches

    def snr_db(
        self, noise_dbfs: float, range_m: Real | float, cosines: tuple[Real | float, Real | float]
    ) -> Real:
        """`cosines` are of the angles from the array's boresight, and from the zenith at the target."""
        share = self.patterns.echo_share(*map(np.asarray, cosines))
        return np.asarray(
            self.echo_at_1_m_dbfs - noise_dbfs + 10 * np.log10(share / np.maximum(range_m, 1.0) ** 4)
        )

    def greatest_height_m(self, noise_dbfs: float) -> float | None:
        """From which a vehicle can still follow the target; None if there is none."""
        heights_m = np.arange(1.0, self.ranges_m[1])
        ranges_m = np.hypot(heights_m, self.aside_m)
        heard = self.snr_db(noise_dbfs, ranges_m, (heights_m / ranges_m,) * 2) >= self.needed_db + _SPARE_DB
        heard &= (self.ranges_m[0] <= ranges_m) & (ranges_m <= self.ranges_m[1])
        return float(heights_m[heard].max()) if heard.any() else None


def hearing_of(config: Config, receiver: BurstReceiver) -> Hearing:
    """For the config's own `receiver`."""
    target = config.target
    levels, tagged = levels_of(config, receiver.comb.burst_s), target.tag_offset_hz > 0
    return Hearing(
        levels.echo_at_1_m_dbfs,
        levels.quiet_dbfs,
        db(receiver.tag_threshold if tagged else receiver.threshold),
        Patterns(
            config.channel.boresight_gain_dbi(config.radio.front_end), (target.tag_gain_dbi or 0.0) * tagged
        ),
        config.limits.stand_off_m + _TRAILING_M,
        (config.receiver.min_range_m, config.receiver.max_range_m),
    )


def above_ground_m(config: Config, position_m: Point3) -> float:
    """How far a place is above the ground of [channel.ground]."""
    return position_m[2] - float(Terrain.of(config.channel.ground).heights_m(np.array(position_m)))


def height_advice(height_m: float | None) -> str:
    """What `greatest_height_m` means for a user."""
    if height_m is None:
        return "no height is low enough"
    return f"fly at most {math.floor(height_m)} m above the ground"
