"""Limits that no single key's range can hold: on products of keys, and on the files that keys name."""

from scipy.constants import speed_of_light

from firmware_bridge.front_ends import FrontEndName
from firmware_bridge.radio.settings import RadioSettings
from hil.sensing.settings import WaveformSettings
from sim_fallback.channel.settings import GroundSettings

# Of all Tx and Rx elements together. The echo of such a frame still fits one message.
MAX_FRAME_SAMPLES = 2**23
# Of all Rx channels together. With `log.raw_iq` such a burst still fits one message.
MAX_BURST_SAMPLES = 2**24
# The work of setting up the range gate grows with their cube.
MAX_TONES_A_TRANSMITTER = 512
# The emulator's work and memory grow with the square of the ground's depth in samples.
MAX_GROUND_SAMPLES = 1024
# A payload and a recording have limits of their own, where they are read.
FILES_READ_WHOLE = (
    *("receiver.calibration_file", "autopilot.signing_key_file"),
    *("radio.custom_file", "receiver.custom_file", "tracker.custom_file", "planner.custom_file"),
)
MAX_NAMED_FILE_BYTES = 2**24


def check_sizes(
    waveform: WaveformSettings,
    channels: tuple[int, int],
    radio: RadioSettings,
    epoch_s: float,
    ground: GroundSettings,
) -> None:
    """Raises `ValueError` with the key, the value and what is allowed."""
    transmitters, receivers = channels
    if radio.long_bursts:
        _check_burst(waveform, receivers, radio.front_end, epoch_s)
    else:
        _check_frame(waveform, transmitters + receivers, epoch_s)
    widest_m = MAX_GROUND_SAMPLES * speed_of_light / (2 * waveform.sample_rate_hz)
    if ground.sigma0_db is not None and ground.radius_m > widest_m:
        raise ValueError(
            f"channel.ground.radius_m = {ground.radius_m:g}: at {waveform.sample_rate_hz / 1e6:g} MS/s, "
            f"allowed is at most {int(widest_m)}"
        )


def _check_frame(waveform: WaveformSettings, elements: int, epoch_s: float) -> None:
    frame_s = waveform.symbols * waveform.symbol_s
    if frame_s > epoch_s / 2:
        raise ValueError(
            f"waveform.symbols = {waveform.symbols} makes a frame of {frame_s:.3g} s: "
            f"allowed is half of run.epoch_s, {epoch_s / 2:g} s"
        )
    symbol_samples = waveform.fft_size + waveform.prefix_samples
    if waveform.symbols > (most := MAX_FRAME_SAMPLES // (symbol_samples * elements)):
        raise ValueError(
            f"waveform.symbols = {waveform.symbols}: with {symbol_samples} samples a symbol on {elements} "
            f"Tx and Rx elements, allowed are at most {most}"
        )


def _check_burst(waveform: WaveformSettings, channels: int, front_end: FrontEndName, epoch_s: float) -> None:
    if waveform.subcarriers > (most := MAX_TONES_A_TRANSMITTER * channels):
        raise ValueError(f"waveform.subcarriers = {waveform.subcarriers}: {front_end} allows at most {most}")
    longest_s = min(epoch_s, MAX_BURST_SAMPLES / (channels * waveform.sample_rate_hz))
    if waveform.burst_s > longest_s:
        raise ValueError(
            f"waveform.burst_s = {waveform.burst_s:g}: at {waveform.sample_rate_hz / 1e6:g} MS/s on "
            f"{front_end}, and with run.epoch_s = {epoch_s:g}, allowed is at most {longest_s:.3g}"
        )
