"""The scores of the data link."""

from collections import Counter
from typing import Any

from hil.communication.coded.records import PAYLOAD_BYTES
from hil.config import Config
from hil.pipeline import topics as t
from hil.pipeline.topics import Message


class LinkScores:
    def __init__(self, config: Config) -> None:
        self._epoch_s, self._coded = config.run.epoch_s, bool(config.communication.data_share)
        self._least_bits = config.planner.least_rate_bit_s * config.run.epoch_s
        self._heard: Counter[str] = Counter()
        self._sent_bits = self._dropped = self._epochs_at_rate = 0
        self._epoch, self._epoch_bits = t.NO_EPOCH, 0

    def observe(self, message: Message[Any]) -> None:
        body = message.body
        if message.topic == t.LINK.name:
            self._sent_bits += 8 * body.payload_bytes
            self._dropped += body.oversized + body.overflowed
            return
        self._heard.update(
            packets=1,
            bad_packets=int(body.bit_errors > 0),
            bits=body.bits,
            bit_errors=body.bit_errors,
            good_bits=8 * body.good_bytes,
        )
        # The rate is what the link could carry, whether or not there was that much to send.
        before = self._epoch_bits if message.epoch == self._epoch else 0
        self._epoch, self._epoch_bits = message.epoch, before + 8 * PAYLOAD_BYTES * (not body.bit_errors)
        self._epochs_at_rate += before < self._least_bits <= self._epoch_bits

    def scores(self, epochs: int) -> dict[str, float | None]:
        heard, duration_s = self._heard, epochs * self._epoch_s
        scores = {
            "bit_error_rate": heard["bit_errors"] / heard["bits"] if heard else None,
            "packet_error_rate": heard["bad_packets"] / heard["packets"] if heard else None,
            "goodput_bit_s": heard["good_bits"] / duration_s if heard else None,
        }
        if self._coded:
            scores["sent_bit_s"] = self._sent_bits / duration_s if epochs else None
            scores["datagrams_dropped"] = self._dropped
        if self._least_bits:
            scores["rate_met_fraction"] = self._epochs_at_rate / epochs if heard else None
        return scores
