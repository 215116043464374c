"""A run as the field manual has it: it starts on the ground, and the pilot takes off and hands over."""

from unittest.mock import patch

import numpy as np

from sim_fallback.vehicle.pilot import Pilot
from tests.flights import STANDING, stepped_flight, tracks_and_truths

ON_THE_GROUND = "vehicle.position_m=[0,0,0]"
WORKING_HEIGHT_M = 20.0


def taking_off(wait_s):
    """Within it, the pilot of a stepped run waits, climbs, and only then hands over."""

    class TakingOff(Pilot):
        def step(self, now_s):
            controller = self._autopilot.controller
            if now_s >= wait_s and not controller.armed:
                assert not controller.arm(True)
                assert not controller.take_off(WORKING_HEIGHT_M, now_s)
            if -self._autopilot.body.down_m > WORKING_HEIGHT_M - 1:
                super().step(now_s)

    return patch("hil.runtime.nodes.vehicle.Pilot", TakingOff)


def flight_from_the_ground(config, wait_s, north_m, *overrides):
    """The summary and all messages. The tag stands, 5 m from its guess. The run ends 20 s after take-off."""
    places = f"target.position_m=[0,{north_m},0.3]", f"tracker.guess_position_m=[4,{north_m + 3},0]"
    epochs = f"run.epochs={round(4 * (wait_s + 20))}"
    with taking_off(wait_s):
        return stepped_flight(config, ON_THE_GROUND, epochs, *STANDING, *places, *overrides)


def trusted_errors_m(messages):
    return [
        float(np.linalg.norm(track.position_world_m - truth.T_world_target[:3, 3]))
        for track, truth in tracks_and_truths(messages)
        if track.trusted
    ]
