"""The coded link's turn in each epoch, between one burst and the next."""

import math

from hil.communication.coded.records import MAX_DATAGRAM_BYTES
from hil.config import Config
from hil.pipeline.coded_link import CodedSender, DataFrame
from hil.pipeline.messages import SentFrame
from hil.pipeline.topics import LINK, TRACK, Messages, event
from hil.runtime.nodes.radio.bursts import WARN_AGAIN_S
from hil.runtime.udp import DatagramPort
from hil.tracking.track import Track


class DataTurn:
    def __init__(self, config: Config) -> None:
        settings = config.communication
        self.sender = CodedSender(config)
        self._port = (
            DatagramPort(settings.udp_in_address, settings.udp_in_port) if settings.udp_in_port else None
        )
        self._track: Track | None = None
        self._started = False
        self._oversized = self._overflowed = 0  # as last told
        self._quiet_until_s = self._skips_quiet_until_s = -math.inf
        self._skipped = 0

    def observe(self, inbox: Messages) -> None:
        for message in TRACK.among(inbox):
            self._track = message.body

    def take(self, epoch: int, now_s: float) -> tuple[DataFrame, Messages]:
        """The frame to send now, and what there is to tell of it."""
        outbox, news = self.sender.outbox, [] if self._started else self.sender.warnings(now_s)
        for datagram in self._port.waiting() if self._port else ():
            outbox.offer(datagram)
        frame, self._started = self.sender.next_frame(self._track), True
        oversized = outbox.oversized - self._oversized
        overflowed = outbox.overflowed + (self._port.dropped if self._port else 0) - self._overflowed
        self._oversized, self._overflowed = self._oversized + oversized, self._overflowed + overflowed
        if (oversized or overflowed) and now_s >= self._quiet_until_s:
            self._quiet_until_s = now_s + WARN_AGAIN_S
            text = (
                f"Datagrams were dropped: so far {self._oversized} longer than {MAX_DATAGRAM_BYTES} bytes, "
                f"and {self._overflowed} that came faster than the link carries them."
            )
            news.append(event("warning", "datagrams_dropped", text, now_s))
        sent = SentFrame(
            frame.modulation,
            len(frame.packets),
            frame.payload_bytes,
            outbox.queued_bytes,
            oversized,
            overflowed,
        )
        return frame, [LINK.message(sent, now_s, epoch=epoch), *news]

    def skip(self, now_s: float) -> Messages:
        """There is no time for this epoch's frame. Its data wait for the next."""
        self._skipped += 1
        if now_s < self._skips_quiet_until_s:
            return []
        self._skips_quiet_until_s = now_s + WARN_AGAIN_S
        text = (
            f"Data frames are left out for lack of time, {self._skipped} so far: "
            "shorten waveform.burst_s, or lower communication.data_share."
        )
        return [event("warning", "frames_skipped", text, now_s)]

    def close(self) -> None:
        if self._port:
            self._port.close()
