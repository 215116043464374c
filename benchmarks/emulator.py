"""The time to emulate one burst, beside a bare FFT of as many samples."""

import time

import numpy as np
from scipy import fft

from firmware_bridge.motion import VehicleState
from hil.config.loading import load_config
from hil.pipeline.emulated_world import EmulatedWorld

RATE_HZ, PERIOD, PERIODS = 9.6e6, 480, 800
BASE = [
    f"waveform.subcarrier_spacing_hz={RATE_HZ / 64}",
    "channel.snr_db=",
    "channel.hardware.usb_throughput_mib_s=0",
    "vehicle.position_m=[0,0,30]",
    "target.position_m=[20,10,0]",
]
OUTDOORS = ["channel.ground.sigma0_db=-20", "target.tag_offset_hz=500", "target.rcs_fluctuation=1"]


def median_ms(work):
    times_s = []
    for epoch in range(15):
        start_s = time.process_time()
        work(epoch * 0.25)
        times_s.append(time.process_time() - start_s)
    return 1e3 * np.median(times_s)


def measure(overrides):
    world = EmulatedWorld(load_config("paper", [*BASE, *overrides]))
    radio = world.radio
    radio.transmit(0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random((radio.tx_channels, PERIOD))))
    T_world_body = world.truth(0).T_world_body

    def burst(time_s):
        world.follow(VehicleState(time_s, T_world_body, np.array([6.0, 0, 0]), np.array([0, 0.1, 0.2])))
        return radio.capture(PERIOD * PERIODS, time_s).samples

    samples = burst(0)
    return median_ms(burst), median_ms(lambda _: fft.fft(samples))


def main() -> None:
    length_ms = 1e3 * PERIOD * PERIODS / RATE_HZ
    print(f"| A burst of {length_ms:g} ms at {RATE_HZ / 1e6:g} MS/s | ms | Over its FFT |")
    print("|---|---|---|")
    for front_end in ("pluto-2x2", "fmcomms5"):
        for scene, overrides in (("all impairments", []), ("and ground, tag and fading", OUTDOORS)):
            burst_ms, fft_ms = measure([f"radio.front_end={front_end}", *overrides])
            print(f"| `{front_end}`, {scene} | {burst_ms:.1f} | {burst_ms / fft_ms:.1f}× |")
