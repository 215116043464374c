"""Builds emulated worlds and plain test signals. Nothing here knows of OFDM."""

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.motion import VehicleState
from hil.config.schema import Config
from hil.pipeline.emulated_world import EmulatedWorld
from sim_fallback.channel.hardware import FLAWLESS

CARRIER_HZ = 2.4e9
WAVELENGTH_M = speed_of_light / CARRIER_HZ
RATE_HZ = 1.92e6
PERIOD = 96
NOSE_EAST = np.diag([1.0, -1.0, -1.0])
STILL = {"velocity_m_s": (0, 0, 0), "position_noise_m": (0, 0, 0), "rotation_noise_rad": (0, 0, 0)}
# With these gains a sample is the same size at a Tx port and at an Rx port.
PLAIN_LEVELS = {"tx_power_dbm": -20, "rx_full_scale_dbm": 0, "element_gain_dbi": 0}
SILENT = {"noise_figure_db": 0, "converter_noise_dbfs_hz": -300, "snr_db": 100}


def world(front_end="pluto-2x2", *, hardware=None, channel=None, target=None, seed=0, **sections):
    """A sensor 30 m above a still target. It has no flaw and next to no noise, but for what is passed."""
    table = {
        "run": {"seed": seed},
        "waveform": {"carrier_hz": CARRIER_HZ, "subcarrier_spacing_hz": RATE_HZ / 64},
        "array": {"position_m": (0, 0, 0)},
        "radio": {"front_end": front_end, "tx_gain_db": -10, "rx_gain_db": 30},
        "vehicle": {"position_m": (0, 0, 30), "heading_rad": 0, "fixed": front_end == "pluto-1x1"},
        "target": {"position_m": (0, 0, 0), **STILL, **(target or {})},
        "channel": {
            **PLAIN_LEVELS,
            **SILENT,
            "hardware": {**FLAWLESS.model_dump(), **(hardware or {})},
            **(channel or {}),
        },
    }
    return EmulatedWorld(Config.model_validate({**table, **sections}))


def leaky(front_end="pluto-2x2", *, hardware=None, **options):
    """A world in which only the leakage arrives, at a tenth of the amplitude sent."""
    hardware = {"isolation_db": 20, **(hardware or {})}
    return world(front_end, hardware=hardware, target={"present": False}, **options)


def flying(position_m, velocity_m_s=(0, 0, 0), time_s=0.0, rate_rad_s=(0, 0, 0), attitude=NOSE_EAST):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = attitude, position_m
    return VehicleState(time_s, T, np.array(velocity_m_s, float), np.array(rate_rad_s, float))


def tone(radio, cycles=0, amplitude=0.5, channel=0):
    """Transmits so many cycles a period from one channel, and returns their frequency."""
    samples = np.zeros((radio.tx_channels, PERIOD), complex)
    samples[channel] = amplitude * np.exp(2j * np.pi * cycles * np.arange(PERIOD) / PERIOD)
    radio.transmit(samples)
    return cycles * radio.state.sample_rate_hz / PERIOD


def hiss(radio, period=PERIOD):
    """Transmits a signal that fills the band, another from each channel, and returns it."""
    rng = np.random.default_rng(1)
    samples = 0.15 * (rng.standard_normal((radio.tx_channels, period, 2)) @ [1, 1j])
    radio.transmit(samples)
    return samples


def take(radio, periods=10, time_s=0.0):
    return radio.capture(periods * PERIOD, time_s).samples


def line(samples, frequency_hz, rate_hz=RATE_HZ):
    """The complex amplitude at one frequency, on each channel."""
    count = samples.shape[-1]
    return samples @ np.exp(-2j * np.pi * frequency_hz * np.arange(count) / rate_hz) / count


def power(samples):
    return np.mean(np.abs(samples.astype(complex)) ** 2)


def db(ratio):
    return 10 * np.log10(ratio)


def radar_equation(range_m, rcs_m2=0.5, gain=1.0):
    return gain**2 * WAVELENGTH_M**2 * rcs_m2 / ((4 * np.pi) ** 3 * range_m**4)
