"""Bursts from the channel emulator, with the truth to hold them against."""

from functools import cache

import numpy as np

from firmware_bridge.motion import VehicleState, extrapolate
from hil.config import load_config
from hil.pipeline.burst_receiver import calibration_of, receiver_of
from hil.pipeline.emulated_world import EmulatedWorld

FRONT_ENDS = ["pluto-1x1", "pluto-2x2", "fmcomms5"]
STEADY = [
    "channel.hardware.stale_probability=0",
    "channel.hardware.usb_throughput_mib_s=0",
    "target.waypoints_m=[]",
    "target.stop_s=0",
    "target.rcs_fluctuation=0",
    "target.position_noise_m=[0,0,0]",
    "target.rotation_noise_rad=[0,0,0]",
]


@cache
def calibration_for(name, front_end):
    return calibration_of(load_config(name, [f"radio.front_end={front_end}"]))


def sighting_of(truth, config, velocity_m_s=0.0):
    T_world_array = truth.T_world_body @ config.antennas.T_body_array
    sight_m = truth.T_world_target[:3, 3] - T_world_array[:3, 3]
    range_m = np.linalg.norm(sight_m)
    u, v, _ = T_world_array[:3, :3].T @ sight_m / range_m
    return np.array([range_m, u, v, (truth.target_velocity_world_m_s - velocity_m_s) @ sight_m / range_m])


def snr_db(detection):
    return 10 * np.log10(detection.snr)


class Rig:
    """A config whose target moves steadily, and a sensor that stands or flies straight."""

    def __init__(self, *overrides, name="bench", calibrated=True, velocity_m_s=(0, 0, 0)):
        self.config = config = load_config(name, [*STEADY, *overrides])
        self.receiver = receiver_of(
            config, calibration_for(name, config.radio.front_end) if calibrated else None
        )
        self.world = EmulatedWorld(config)
        self.world.radio.transmit(self.receiver.comb.buffer)
        self._start = self.world.truth(0.0).T_world_body
        self._velocity_m_s = np.array(velocity_m_s, float)
        self._bursts = 0

    def capture(self):
        """The next burst's samples, the vehicle's state, and the target's true sighting."""
        start_s = 0.25 * self._bursts
        self._bursts += 1
        middle_s = start_s + self.receiver.comb.burst_s / 2
        at_start = VehicleState(0.0, self._start, self._velocity_m_s, np.zeros(3))
        vehicle = extrapolate(at_start, middle_s)
        self.world.follow(vehicle)
        capture = self.world.radio.capture(self.receiver.comb.capture_samples, start_s)
        assert not capture.faults
        return (
            capture.samples,
            vehicle,
            sighting_of(self.world.truth(middle_s), self.config, self._velocity_m_s),
        )

    def receive(self):
        """The next burst's detections, and the target's true sighting."""
        samples, vehicle, truth = self.capture()
        return self.receiver.receive(samples, vehicle).detections, truth

    def errors(self, bursts):
        """The strongest detection's errors in each burst, and the deviations that it claims for them."""
        errors, deviations = [], []
        for _ in range(bursts):
            detections, truth = self.receive()
            errors.append(detections[0].sighting - truth)
            deviations.append(np.sqrt(np.linalg.pinv(detections[0].information).diagonal()))
        return np.array(errors), np.array(deviations)

    def false_alarms(self, bursts):
        """The mean number of detections in a burst."""
        return float(np.mean([len(self.receive()[0]) for _ in range(bursts)]))


def rms(values, axis=0):
    return np.sqrt(np.mean(np.square(values), axis=axis))
