"""What may be asked of an AD9361, and what the user allows it to radiate. No device is needed."""

import math

from firmware_bridge.errors import InputError
from firmware_bridge.front_ends import FRONT_ENDS
from firmware_bridge.radio.interface import Tuning
from firmware_bridge.radio.settings import RadioSettings

MIN_SAMPLE_RATE_HZ = 521e3
MAX_SAMPLE_RATE_HZ = 61.44e6
MAX_TX_BANDWIDTH_HZ = 40e6
MAX_CARRIER_HZ = 6e9
# The chip's gain table, up to each carrier.
RX_GAINS_DB = ((1.3e9, (-1, 73)), (4e9, (-3, 71)), (math.inf, (-10, 62)))
MAX_BUFFER_SAMPLES = 2**23
# The largest block that the kernel hands out: by default, and as a Pluto's is told at boot.
USUAL_BUFFER_MIB, PLUTO_BUFFER_MIB = 16, 64
USB_BYTES_PER_S = 20 * 2**20  # the slow end of what a Pluto manages
BYTES_PER_SAMPLE = 4
BUSY_SHARE = 0.7  # of an epoch, for a capture and its transfer; the receiver and the planner need the rest


def transfer_s(channels: int, count: int) -> float:
    """How long a buffer takes to cross USB."""
    return channels * count * BYTES_PER_SAMPLE / USB_BYTES_PER_S


def peak_power_dbm(settings: RadioSettings, tx_gain_db: float) -> float:
    """The output of all transmitters together, with full-scale samples."""
    return settings.full_power_dbm + tx_gain_db + 10 * math.log10(FRONT_ENDS[settings.front_end].channels)


def check_tuning(settings: RadioSettings, tuning: Tuning) -> None:
    """Raises `InputError` if the front end cannot be tuned so."""
    name = settings.front_end
    if not MIN_SAMPLE_RATE_HZ <= round(tuning.sample_rate_hz) <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"the waveform needs {tuning.sample_rate_hz / 1e6:g} MS/s, and {name} allows "
            f"{MIN_SAMPLE_RATE_HZ / 1e6:g} to {MAX_SAMPLE_RATE_HZ / 1e6:g}: "
            "change waveform.subcarriers, waveform.subcarrier_spacing_hz or waveform.oversampling"
        )
    if tuning.bandwidth_hz > MAX_TX_BANDWIDTH_HZ:
        raise InputError(
            f"the waveform is {tuning.bandwidth_hz / 1e6:g} MHz wide, and {name} sends at most "
            f"{MAX_TX_BANDWIDTH_HZ / 1e6:g}: lower waveform.subcarriers or waveform.subcarrier_spacing_hz"
        )
    if tuning.carrier_hz > MAX_CARRIER_HZ:
        raise InputError(
            f"waveform.carrier_hz = {tuning.carrier_hz:g}: {name} allows at most {MAX_CARRIER_HZ:g}"
        )
    low_db, high_db = next(gains for top_hz, gains in RX_GAINS_DB if tuning.carrier_hz <= top_hz)
    if not low_db <= tuning.rx_gain_db <= high_db:
        raise InputError(
            f"radio.rx_gain_db = {tuning.rx_gain_db:g} at {tuning.carrier_hz / 1e6:g} MHz: "
            f"allowed is {low_db} to {high_db}"
        )


def check_emission(settings: RadioSettings, tuning: Tuning) -> None:
    """Raises `InputError` if the signal would leave the allowed band or pass the power ceiling."""
    low_hz, high_hz = settings.band_hz
    half_hz = tuning.bandwidth_hz / 2
    if not low_hz + half_hz <= tuning.carrier_hz <= high_hz - half_hz:
        fix = (
            f"allowed are {(low_hz + half_hz) / 1e6:.10g}e6 to {(high_hz - half_hz) / 1e6:.10g}e6"
            if 2 * half_hz <= high_hz - low_hz
            else "the waveform is wider than the band"
        )
        raise InputError(
            f"waveform.carrier_hz = {tuning.carrier_hz / 1e6:.10g}e6 puts a signal {2 * half_hz / 1e6:g} MHz "
            f"wide outside radio.band_hz, {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz: {fix}"
        )
    power_dbm = peak_power_dbm(settings, tuning.tx_gain_db)
    if not power_dbm <= settings.power_ceiling_dbm:
        allowed_db = math.floor(4 * (settings.power_ceiling_dbm - peak_power_dbm(settings, 0))) / 4
        raise InputError(
            f"radio.tx_gain_db = {tuning.tx_gain_db:g} gives up to {power_dbm:.2f} dBm, above "
            f"radio.power_ceiling_dbm = {settings.power_ceiling_dbm:g}: allowed is at most {allowed_db:g}"
        )


def check_buffer(count: int) -> None:
    """Raises `InputError` if `count` samples a channel do not fit one buffer."""
    if not 0 < count <= MAX_BUFFER_SAMPLES:
        raise InputError(
            f"a burst of {count} samples does not fit one buffer: allowed are 1 to {MAX_BUFFER_SAMPLES}"
        )


def check_block(settings: RadioSettings, model: str, count: int) -> None:
    """The same for one unit, whose `model` tells what its kernel allows."""
    check_buffer(count)
    most_mib = settings.buffer_mib or (PLUTO_BUFFER_MIB if "pluto" in model.lower() else USUAL_BUFFER_MIB)
    if (mib := FRONT_ENDS[settings.front_end].channels * count * BYTES_PER_SAMPLE / 2**20) > most_mib:
        raise InputError(
            f"a burst of {mib:.3g} MiB does not fit this radio's buffer of {most_mib} MiB: shorten "
            "waveform.burst_s, or set radio.buffer_mib if its kernel allows more"
        )
