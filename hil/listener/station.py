"""What the ground user does with each capture, and where the data go."""

import csv
from collections import deque
from contextlib import ExitStack
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.radio.interface import Capture
from hil.communication.coded.inbox import Inbox
from hil.communication.coded.modem import HeardFrame
from hil.communication.coded.records import Kind
from hil.communication.coded.track_report import TrackReport
from hil.config import Config
from hil.pipeline.hardware import coded_modem_of
from hil.runtime.udp import udp_socket

LISTEN_VERSION = 1
_MOST_FILES = 1000


class Station:
    """Writes into `folder` as things come. One thread may take captures while another reads."""

    def __init__(self, config: Config, folder: Path) -> None:
        self._settings = settings = config.communication
        self.modem, self.inbox = coded_modem_of(config), Inbox(settings.link_id)
        self.folder, self.files = folder, list[str]()
        self.frame: HeardFrame | None = None  # the latest that brought something new, or else any
        self.heard_s: float | None = None  # when that came
        self.track: TrackReport | None = None
        self.last_datagram = b""
        self.captures = self.clipped = self.datagrams = self.datagrams_not_passed = 0
        self.snrs_db: deque[tuple[float, float]] = deque(maxlen=20_000)  # with their times
        self._first: tuple[float, int] | None = None  # the time of the first packets, and their payload
        self._epoch_s, self._exits = config.run.epoch_s, ExitStack()
        self._udp = self._exits.enter_context(udp_socket(settings.udp_out_address))
        self._tracks: Any = None
        self._captured_s = self._new_s = 0.0  # of the latest capture, and the latest with a new packet

    def take(self, capture: Capture) -> bool:
        """Whether this capture has completed a frame, so that there is nothing to hear until the next."""
        self.captures, self._captured_s = self.captures + 1, capture.start_s
        self.clipped += "clipped" in capture.faults
        if "short" in capture.faults or (frame := self.modem.receive(capture.samples[0])) is None:
            return False
        counts, before = self.inbox.counts, self.inbox.counts.packets
        for kind, data in self.inbox.take(frame.packets):
            self._pass_on(kind, data)
        is_new = counts.packets > before
        if is_new or self.heard_s is None or capture.start_s > self.heard_s + 2 * self._epoch_s:
            self.frame, self.heard_s = frame, capture.start_s
            self.snrs_db.append((capture.start_s, frame.snr_db))
        if is_new:
            self._new_s = capture.start_s
            self._first = self._first or (capture.start_s, counts.payload_bytes)
        return is_new and self.inbox.has_whole_frame

    @property
    def goodput_bit_s(self) -> float | None:
        """From the first frame to the latest."""
        if self._first is None or self._new_s <= self._first[0]:
            return None
        return 8 * (self.inbox.counts.payload_bytes - self._first[1]) / (self._new_s - self._first[0])

    def summary(self) -> dict[str, Any]:
        """The content of its summary.json. Nobody can count the packets that were lost in `silent_s`."""
        counts = self.inbox.counts
        return {
            "format_version": LISTEN_VERSION,
            **asdict(counts),
            "packet_error_rate": counts.lost_packets / (counts.packets + counts.lost_packets)
            if counts.packets
            else None,
            "goodput_bit_s": self.goodput_bit_s,
            "silent_s": self._captured_s - self._new_s,
            "median_snr_db": float(np.median(np.array(self.snrs_db)[:, 1])) if self.snrs_db else None,
            "lo_error_ppm": self.frame.lo_error_ppm if self.frame else None,
            "datagrams": self.datagrams,
            "datagrams_not_passed": self.datagrams_not_passed,
            "captures": self.captures,
            "clipped_captures": self.clipped,
            "files": self.files,
        }

    def close(self) -> None:
        self._exits.close()

    def _pass_on(self, kind: Kind, data: bytes) -> None:
        if kind == Kind.FILE and len(self.files) < _MOST_FILES:
            # The name is ours, never the sender's.
            name = f"received-{len(self.files) + 1}.bin" if self.files else "received.bin"
            (self.folder / name).write_bytes(data)
            self.files.append(name)
        elif kind == Kind.DATAGRAM:
            self.datagrams, self.last_datagram = self.datagrams + 1, data
            self.datagrams_not_passed += not self._sent_on(data)
        elif kind == Kind.TRACK and (track := TrackReport.unpacked(data)):
            if self._tracks is None:
                path = self.folder / "track.csv"
                self._tracks = csv.writer(self._exits.enter_context(path.open("w", 1, newline="")))
                self._tracks.writerow(field.name for field in fields(TrackReport))
            self._tracks.writerow(astuple(track))
            self.track = track

    def _sent_on(self, datagram: bytes) -> bool:
        if self._settings.udp_out_port is None:
            return False
        try:
            self._udp.sendto(datagram, (self._settings.udp_out_address, self._settings.udp_out_port))
        except OSError:
            return False
        return True
