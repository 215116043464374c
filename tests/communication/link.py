"""A sender and the emulated ground user, with nothing else of a run."""

import math

from scipy.special import erfc, erfcinv

from hil.communication.modems import SYMBOLS_HEARD
from hil.config import load_config
from hil.pipeline.downlink import Sender, deliver
from hil.pipeline.emulated_world import EmulatedWorld

HALF_FREE = "waveform.sensing_subcarrier_step=2"
MOSTLY_FREE = "waveform.sensing_subcarrier_step=4"
# The user stands on the boresight at the range that a set SNR refers to, and all Tx elements are as strong.
_PLAIN = [
    "vehicle.fixed=true",
    "vehicle.position_m=[0,0,100]",
    "array.position_m=[0,0,0]",
    "target.position_m=[0,0,0]",
    "target.velocity_m_s=[0,0,0]",
    "target.waypoints_m=[]",
    "channel.hardware.gain_error_db=0",
]


def deliveries(config, count, frozen=False):
    sender, radio = Sender(config), EmulatedWorld(config).radio
    for epoch in range(count):
        radio.transmit(sender.samples(epoch))
        heard = radio.downlink(sender.modem.heard_samples, 0.0 if frozen else epoch * config.run.epoch_s)
        yield deliver(sender.modem, heard, sender.packet(epoch))


def in_plain_noise(front_end, snr_db, bits, *overrides):
    """Deliveries of at least `bits`. `snr_db` is of a symbol, with what averaging the repeats should give."""
    ideal = front_end == "ideal"
    set_db = snr_db - (0 if ideal else 10 * math.log10(SYMBOLS_HEARD))
    settings = [*_PLAIN, f"radio.front_end={front_end}", f"channel.downlink.snr_db={set_db}", *overrides]
    config = load_config("paper" if ideal else "field", [HALF_FREE if ideal else MOSTLY_FREE, *settings])
    return list(deliveries(config, math.ceil(bits / 8 / config.modem.format.packet_bytes), frozen=True))


def error_rate(delivered):
    return sum(each.bit_errors for each in delivered) / sum(each.bits for each in delivered)


def theory(snr_db):
    """Gray-coded QPSK with a known channel."""
    return erfc(math.sqrt(10 ** (snr_db / 10) / 2)) / 2


def loss_db(rate, snr_db):
    """How much less SNR theory needs for this error rate."""
    return snr_db - 10 * math.log10(2 * erfcinv(2 * rate) ** 2)
