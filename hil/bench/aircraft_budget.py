"""What the flaws of an aircraft cost in position, by the tracker's own model of them."""

import math
from collections.abc import Iterator

import numpy as np

from hil.config import Config
from hil.pipeline.calibration.stand import EMULATED_STAND_M, USUAL_DISTANCE_M
from hil.pipeline.hardware import antennas_of
from hil.sensing.in_flight.result import FlightCalibration
from hil.tracking.biases import MEASURED_IN_FLIGHT, BiasModel
from hil.tracking.settings import Tolerances
from hil.tracking.sighting import Viewpoint

# A flaw of this many standard deviations is no longer covered by a tolerance.
_BEYOND = 2.5


def emulated_flaws(config: Config) -> Tolerances:
    """The size of each flaw in [channel] and [vehicle], in the terms of [tracker.tolerances]."""
    channel, vehicle = config.channel, config.vehicle
    over_soil = channel.ground.permittivity is not None and not vehicle.fixed
    unknown_stand_m = abs(EMULATED_STAND_M * over_soil - config.receiver.stand_height_m)
    # Each is a standard deviation on one axis.
    return Tolerances.model_construct(
        coupling_db=channel.antennas.coupling_db,
        phase_ripple_rad=channel.antennas.phase_ripple_rad,
        phase_drift_rad=channel.hardware.phase_drift_rad,
        calibration_rad=unknown_stand_m / USUAL_DISTANCE_M / math.sqrt(2),
        mount_rad=math.hypot(*channel.antennas.mount_error_rad) / math.sqrt(2),
        heading_rad=abs(vehicle.heading_bias_rad),
        pose_delay_s=vehicle.pose_delay_s,
        height_drift_m=abs(vehicle.height_drift_m) / math.sqrt(2),
        ground_height_m=abs(channel.ground.height_m),
        slope_rad=math.hypot(*channel.ground.slope_rad) / math.sqrt(2),
    )


def lasting_error_m(
    config: Config,
    flaws: Tolerances,
    height_m: float,
    aside_m: float,
    flight: FlightCalibration | None = None,
) -> float:
    """The rms error that no SNR removes, before the filter learns any of it. The array looks down."""
    range_m = math.hypot(height_m, aside_m)
    u = aside_m / range_m / math.sqrt(2)
    view = Viewpoint(np.eye(4), np.array([math.hypot(*config.target.velocity_m_s), 0.0, 0.0]))
    biases = BiasModel(flaws, antennas_of(config), flight)
    variances = np.square(biases.jacobian(np.array([range_m, u, u, 0.0]), view)) @ biases.variances
    # Towards the horizon a direction cosine changes less than the angle does.
    across_m2 = range_m**2 * (variances[1] + variances[2]) * (1 + (range_m / max(height_m, 1.0)) ** 2) / 2
    return math.sqrt(variances[0] + across_m2 + flaws.height_drift_m**2 + 2 * flaws.position_m**2)


def uncovered_flaws(config: Config, flown: bool = False) -> Iterator[str]:
    """The keys of [tracker.tolerances] that the emulated world goes far beyond.

    If a calibration was `flown`, those that it replaces are left out.
    """
    stated = config.tracker.tolerances
    skipped = {"target_height_m", "climb_rate_m_s", *(MEASURED_IN_FLIGHT if flown else ())}
    for key, flaw in emulated_flaws(config):
        tolerance = getattr(stated, key)
        if key.endswith("_db"):
            flaw, tolerance = 10 ** (flaw / 20), 10 ** (tolerance / 20)
        if key not in skipped and flaw > _BEYOND * tolerance:
            yield key
