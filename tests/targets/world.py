"""Objects that move on straight lines below a hovering sensor, heard as noisy points."""

import numpy as np

from hil.config import load_config
from hil.pipeline.hardware import antennas_of
from hil.pipeline.tracker import TrackerStage
from hil.sensing.echo import Point
from hil.sensing.point import echo_of
from tests.tracking.test_biases import DEVIATIONS, hovering, sighting_of


def straight(place_m, velocity_m_s, tag_hz=None, heard=lambda time_s: True):
    """An object, as a function of time. It gives None while it is not heard."""
    velocity_m_s = np.array([*velocity_m_s, 0.0])
    return lambda t: (
        (np.array([*place_m, 0.0]) + t * velocity_m_s, velocity_m_s, tag_hz) if heard(t) else None
    )


def follow(objects, seconds, *overrides, name="untagged", seed=0, faint=(), faint_snr=8.0):
    """Each epoch's track. The target is guessed near [0, 10]. `faint` objects are heard only at a cue."""
    config = load_config(
        name, ["tracker.guess_position_m=[0,10,0]", "tracker.prior_position_m=[3,3,0.5]", *overrides]
    )
    tracker, antennas, rng, tracks = (
        TrackerStage(config),
        antennas_of(config),
        np.random.default_rng(seed),
        [None],
    )

    def echoes_of(things, vehicle, snr):
        for place_m, velocity_m_s, tag_hz in filter(None, (each(vehicle.time_s) for each in things)):
            sighting = sighting_of(vehicle, place_m, velocity_m_s) + DEVIATIONS * rng.standard_normal(4)
            point = Point(sighting, np.diag(DEVIATIONS**-2), snr * rng.uniform(0.9, 1.1), tag_hz)
            yield echo_of(point, antennas, 7.68e6, 0.04)

    for vehicle in map(hovering, np.arange(1, 4 * seconds + 1) / 4):
        strong, weak = list(echoes_of(objects, vehicle, 400.0)), list(echoes_of(faint, vehicle, faint_snr))
        tracks.append(tracker.step(tracks[-1], vehicle, strong, weak, height_m=19.85))
    return tracks[1:]


def miss_m(track, thing):
    return float(np.linalg.norm(track.position_world_m - thing(track.vehicle.time_s)[0]))
