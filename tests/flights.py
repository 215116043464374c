"""Flights on the paper's model, and the paper's own formulas, for tests and benchmarks to compare with."""

import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hil.config import load_config
from hil.geometry import se3
from hil.pipeline import topics
from hil.runtime.node import RunSetup
from hil.runtime.run import run
from hil.sensing.model import EchoModel
from hil.study.paper_flight import fly, ideal_loop
from hil.tracking.sighting import sight, viewpoint_of
from tests.support import numeric_jacobian

# For `field`: the tag stands.
STANDING = ["target.waypoints_m=[]", "target.velocity_m_s=[0,0,0]"]
# For `field`: a second tag of the same rate passes the target after 10 s.
LIKE_TAG = (
    "channel.movers=[{position_m=[40,-15,0], heading_rad=1.5708, velocity_m_s=[2.5,0,0], tag_offset_hz=500, "
    "rcs_fluctuation=0.29}]"
)
# For `bench`: someone walks the other way, in the target's range cell.
PASSER_BY = "channel.movers=[{position_m=[30,6,1], velocity_m_s=[-1.5,0,0], rcs_m2=1}]"
# For `paper`: the nose points north, and the vehicle chases a target 150 m to the west.
SIDEWAYS = [
    *("planner.kind=pursuit", "run.epochs=100", "vehicle.heading_rad=1.5708", "vehicle.velocity_m_s=[0,0,0]"),
    *("vehicle.position_m=[0,0,150]", "target.position_m=[-150,0,0]", "tracker.guess_position_m=[-150,20,0]"),
]


def paper_flight(config, epochs):
    """The first epochs of a flight, each with the situation that its planner saw."""
    antennas, tracker, planner = ideal_loop(config)
    flown, previous = [], None
    for index, epoch in enumerate(islice(fly(config), epochs)):
        flown.append(
            SimpleNamespace(**vars(epoch), situation=planner.situation(previous, epoch.track, index))
        )
        previous = epoch.plan
    return SimpleNamespace(antennas=antennas, tracker=tracker, planner=planner, epochs=flown)


def stepped_flight(config, *overrides):
    """The summary and all messages of `hil run --fast`."""
    messages = []
    with tempfile.TemporaryDirectory() as folder:
        summary = run(RunSetup(load_config(config, overrides), Path(folder)), True, messages.extend)
    return summary, messages


def tracks_and_truths(messages):
    truths = {message.epoch: message.body for message in topics.TRUTH.among(messages)}
    return [(message.body, truths[message.epoch]) for message in topics.TRACK.among(messages)]


def eight_tags():
    """For `crossing`: seven more tags walk beside the target. They have crystals, so that their rates fit."""
    rates_hz = [650, 750, 850, 1050, 1150, 1250, 1350]
    places_m = [(9 * np.cos(angle), 9 + 7 * np.sin(angle)) for angle in np.linspace(0, np.pi, 7)]
    movers = ", ".join(
        f"{{position_m=[{east:.1f},{north:.1f},0.3], velocity_m_s=[1.5,0,0], tag_offset_hz={rate_hz}, "
        "tag_gain_dbi=6, tag_clock_error_ppm=50, rcs_fluctuation=0.29}"
        for rate_hz, (east, north) in zip(rates_hz, places_m, strict=True)
    )
    return [
        *("target.tag_offset_hz=550", "target.tag_clock_error_ppm=50", "receiver.tag_tolerance=0.005"),
        *(
            f"receiver.other_tags_hz={rates_hz}",
            "receiver.max_range_rate_m_s=8",
            f"channel.movers=[{movers}]",
        ),
    ]


def stacked(samples):
    return np.concatenate([samples.real.ravel(), samples.imag.ravel()])


def correct_as_printed(prior, epoch, antennas):
    """The paper's Kalman gain on all real parts at once, with the gain known and H by finite differences."""
    model, view, echo = EchoModel(antennas), viewpoint_of(epoch.vehicle, antennas.T_body_array), epoch.echo

    def expected(error):
        sighting, _ = sight(prior.T_body_target @ se3.exp(error), prior.velocity_target_m_s, view)
        return stacked(echo.known_gain_m2 / sighting[0] ** 2 * model.response(echo, sighting))

    H, P = numeric_jacobian(expected, 6, step=1e-4), prior.covariance
    S = H @ P @ H.T + echo.noise_power / 2 * np.eye(len(H))
    K = P @ H.T @ np.linalg.inv(S)
    step = K @ (stacked(echo.samples) - expected(np.zeros(6)))
    return replace(prior, T_body_target=prior.T_body_target @ se3.exp(step), covariance=P - K @ S @ K.T)
