"""Puts received packets together again, and counts what is lost. Its memory is bounded, whatever comes."""

import binascii
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from hil.communication.coded.records import DamagedError, ForeignError, Kind, Packet, Record, unpack
from hil.communication.packets import Assembly

_MOST_UNFINISHED = {Kind.FILE: 2, Kind.DATAGRAM: 16}
_FILES_REMEMBERED = 16


@dataclass
class Counts:
    """A frame is often heard more than once, so a damaged packet need not be a lost one."""

    packets: int = 0  # different ones that came intact
    lost_packets: int = 0  # by the gaps in their numbers
    damaged_packets: int = 0
    foreign_packets: int = 0  # of another `communication.link_id`, or not of this format
    payload_bytes: int = 0
    broken_datagrams: int = 0  # of which only a part came


class _Pieces:
    def __init__(self, total: int) -> None:
        self.data, self._came, self.missing = bytearray(total), bytearray(total), total

    def add(self, record: Record) -> None:
        start, end = record.offset, record.offset + len(record.data)
        self.missing -= self._came.count(0, start, end)
        self.data[start:end], self._came[start:end] = record.data, b"\1" * len(record.data)

    def assembly(self) -> Assembly:
        gaps = tuple(range(*found.span()) for found in re.finditer(b"\0+", self._came))
        return Assembly(bytes(self.data), gaps, ended=True)


class Inbox:
    def __init__(self, link_id: int) -> None:
        self.counts = Counts()
        self._link_id = link_id
        self._frame = range(0)  # the numbers of the newest frame's packets
        self._had: set[int] = set()  # of those
        self._unfinished: dict[Kind, dict[tuple[int, int], _Pieces]] = {kind: {} for kind in _MOST_UNFINISHED}
        self._files_done: deque[tuple[int, int]] = deque(maxlen=_FILES_REMEMBERED)

    @property
    def has_whole_frame(self) -> bool:
        """Whether every packet of the newest frame has come."""
        return 0 < len(self._had) == len(self._frame)

    @property
    def file_progress(self) -> tuple[int, int] | None:
        """The bytes that have come of an unfinished file, and its size."""
        pieces = self._fullest_file()
        return (len(pieces.data) - pieces.missing, len(pieces.data)) if pieces else None

    def unfinished_file(self) -> Assembly | None:
        pieces = self._fullest_file()
        return pieces.assembly() if pieces else None

    def take(self, packets: Sequence[bytes]) -> list[tuple[Kind, bytes]]:
        """Takes the packets of one frame. Gives each file, datagram and track that is now whole, once."""
        wholes = []
        for index, raw in enumerate(packets):
            packet = self._checked(raw)
            if packet and self._is_new(
                packet, range(packet.number - index, packet.number - index + len(packets))
            ):
                self.counts.payload_bytes += packet.payload_bytes
                wholes += [(r.kind, data) for r in packet.records if (data := self._whole(r)) is not None]
        return wholes

    def _checked(self, raw: bytes) -> Packet | None:
        try:
            if (packet := unpack(raw)).link_id == self._link_id:
                return packet
        except DamagedError:
            self.counts.damaged_packets += 1
            return None
        except ForeignError:
            pass
        self.counts.foreign_packets += 1
        return None

    def _is_new(self, packet: Packet, frame: range) -> bool:
        if frame != self._frame:
            follows = bool(self._frame) and frame.start >= self._frame.stop
            self.counts.lost_packets += frame.stop - (self._frame.stop if follows else frame.start)
            if not follows:  # the sender has started again, and numbers its datagrams anew
                self.counts.broken_datagrams += len(self._unfinished[Kind.DATAGRAM])
                self._unfinished[Kind.DATAGRAM].clear()
            self._frame, self._had = frame, set()
        if packet.number in self._had:
            return False
        self._had.add(packet.number)
        self.counts.packets += 1
        self.counts.lost_packets -= 1
        return True

    def _whole(self, record: Record) -> bytes | None:
        if record.kind not in self._unfinished:
            return record.data
        unfinished, key, is_file = (
            self._unfinished[record.kind],
            (record.name, record.total),
            record.kind == Kind.FILE,
        )
        if is_file and key in self._files_done:
            return None
        pieces = unfinished.pop(key, None) or _Pieces(record.total)
        pieces.add(record)
        if pieces.missing:
            unfinished[key] = pieces  # at the end, so that the first is the one that has waited longest
            if len(unfinished) > _MOST_UNFINISHED[record.kind]:
                del unfinished[next(iter(unfinished))]
                self.counts.broken_datagrams += not is_file
            return None
        if is_file:
            if binascii.crc32(pieces.data) != record.name:
                return None  # the next round starts afresh
            self._files_done.append(key)
        return bytes(pieces.data)

    def _fullest_file(self) -> _Pieces | None:
        files = self._unfinished[Kind.FILE].copy().values()  # a display may ask while a frame is taken
        return max(files, key=lambda pieces: len(pieces.data) - pieces.missing, default=None)
