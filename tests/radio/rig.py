"""A small scene behind an iiod server, and ways to look at it."""

import numpy as np

from hil.config import Config, with_overrides
from hil.pipeline.calibration.checks import setup_of
from hil.pipeline.calibration.file import save_calibration
from hil.sensing.burst.calibration import Calibration
from hil.sensing.burst.comb import Comb

FRONT_ENDS = ["pluto-1x1", "pluto-2x2", "fmcomms5"]

# The link's patience is long, so that a busy machine does not look like a lost link.
SETTINGS = [
    "waveform.carrier_hz=2.478e9",
    "waveform.subcarrier_spacing_hz=80e3",
    "waveform.subcarriers=96",
    "waveform.oversampling=1.25",
    "waveform.burst_s=0.002",
    "radio.front_end=pluto-2x2",
    "radio.tx_gain_db=-10",
    "radio.rx_gain_db=30",
    "radio.link_timeout_s=30",
    "radio.boot_wait_s=0",
    "vehicle.fixed=true",
    "vehicle.position_m=[0,0,1.5]",
    "vehicle.velocity_m_s=[0,0,0]",
    "target.position_m=[20,0,1]",
    "target.velocity_m_s=[1,0,0]",
    "channel.hardware.usb_throughput_mib_s=0",
]


def rig_config(*overrides):
    return with_overrides(Config(), [*SETTINGS, *overrides])


def rig_options(*overrides):
    """The same, for a command line."""
    return [word for setting in (*SETTINGS, *overrides) for word in ("--set", setting)]


def comb_of(config):
    return Comb(config.waveform, len(config.antennas.tx_positions_m))


def leakage(radio, config):
    comb = comb_of(config)
    radio.transmit(comb.buffer)
    capture = radio.capture(comb.capture_samples, 7.0)
    assert capture.faults == ()
    assert capture.start_s >= 7.0
    return comb.demodulate(capture.samples).response.mean(axis=0)


def power_db(samples):
    samples = np.asarray(samples)
    return 10 * np.log10(np.mean(np.abs(samples - samples.mean(axis=-1, keepdims=True)) ** 2, axis=-1))


def tone(cycles=16, count=1024, amplitude=2**14):
    return amplitude * np.exp(2j * np.pi * cycles * np.arange(count) / count)


def peak_hz(samples, rate_hz):
    spectrum = np.abs(np.fft.fft(samples - samples.mean()))
    return np.fft.fftfreq(len(samples), 1 / rate_hz)[spectrum.argmax()]


def save_flat_calibration(config, serial, path, radio_state=()):
    ones = np.ones((2, 2))
    flat = Calibration(serial, setup_of(config), ones, 0 * ones, np.ones((2, 2, 48)), None, dict(radio_state))
    save_calibration(flat, path)
