"""What waits to be sent. The track goes first, then datagrams, and the file takes what is left."""

import binascii
from collections import deque

import numpy as np

from hil.communication.coded.records import (
    BODY_BYTES,
    MAX_DATAGRAM_BYTES,
    RECORD_HEAD_BYTES,
    Kind,
    Record,
    pack,
)


class Outbox:
    def __init__(
        self, link_id: int, queue_bytes: int, file: bytes = b"", test_seed: int | None = None
    ) -> None:
        """The file repeats, so that a later round fills the gaps. With `test_seed`, random bytes fill in."""
        self.oversized = self.overflowed = 0  # datagrams that were dropped
        self.queued_bytes = 0
        self._link_id, self._queue_bytes = link_id, max(queue_bytes, 2 * MAX_DATAGRAM_BYTES)
        self._file, self._file_name, self._file_offset = file, binascii.crc32(file), 0
        self._test = None if test_seed is None else np.random.default_rng([test_seed, *b"payload"])
        self._queue: deque[bytes] = deque()
        self._datagram_number = self._datagram_offset = self._packet_number = 0

    def offer(self, datagram: bytes) -> None:
        """Queues it, or drops and counts it."""
        if len(datagram) > MAX_DATAGRAM_BYTES:
            self.oversized += 1
        elif self.queued_bytes + RECORD_HEAD_BYTES + len(datagram) > self._queue_bytes:
            self.overflowed += 1
        else:
            self._queue.append(datagram)
            self.queued_bytes += RECORD_HEAD_BYTES + len(datagram)

    def packets(self, count: int, track: bytes = b"") -> list[bytes]:
        """The next frame's."""
        packets = []
        for index in range(count):
            records = [Record(Kind.TRACK, 0, 0, len(track), track)] if track and not index else []
            while (
                room := BODY_BYTES - sum(RECORD_HEAD_BYTES + len(r.data) for r in records)
            ) > RECORD_HEAD_BYTES:
                if (record := self._next(room - RECORD_HEAD_BYTES)) is None:
                    break
                records.append(record)
            packets.append(pack(self._link_id, self._packet_number, records))
            self._packet_number += 1
        return packets

    def _next(self, size: int) -> Record | None:
        if self._queue:
            return self._of_datagram(size)
        if self._file:
            start, total = self._file_offset, len(self._file)
            self._file_offset = start + size if start + size < total else 0
            return Record(Kind.FILE, self._file_name, start, total, self._file[start : start + size])
        return Record(Kind.TEST, 0, 0, size, self._test.bytes(size)) if self._test else None

    def _of_datagram(self, size: int) -> Record:
        whole, start = self._queue[0], self._datagram_offset
        record = Record(Kind.DATAGRAM, self._datagram_number % 2**32, start, len(whole), whole[start:][:size])
        self._datagram_offset += size
        if self._datagram_offset >= len(whole):
            self.queued_bytes -= RECORD_HEAD_BYTES + len(self._queue.popleft())
            self._datagram_number, self._datagram_offset = self._datagram_number + 1, 0
        return record
