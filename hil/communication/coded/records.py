"""The packets of the coded link, each one LDPC block. docs/communication.md gives their format."""

import binascii
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from hil.communication.coded.ldpc import DATA_BITS

PACKET_BYTES = DATA_BITS // 8
_VERSION = 1
_PACKET_HEAD, _RECORD_HEAD = struct.Struct(">BBI"), struct.Struct(">BBIII")
_CHECKSUM_BYTES = 4
BODY_BYTES = PACKET_BYTES - _PACKET_HEAD.size - _CHECKSUM_BYTES
RECORD_HEAD_BYTES = _RECORD_HEAD.size
PAYLOAD_BYTES = BODY_BYTES - RECORD_HEAD_BYTES  # of a packet with one record
MAX_DATAGRAM_BYTES = 1472  # as in one Ethernet frame
MAX_FILE_BYTES = 2**24


class Kind(IntEnum):
    """0 ends a packet's records."""

    FILE = 1
    DATAGRAM = 2
    TRACK = 3
    TEST = 4


_LARGEST = {Kind.FILE: MAX_FILE_BYTES, Kind.DATAGRAM: MAX_DATAGRAM_BYTES}


@dataclass(frozen=True)
class Record:
    """A piece of a file, a datagram or a track."""

    kind: Kind
    name: int  # of the whole: a file's CRC-32, or a datagram's number
    offset: int
    total: int  # bytes in the whole
    data: bytes


@dataclass(frozen=True)
class Packet:
    link_id: int
    number: int
    records: tuple[Record, ...]

    @property
    def payload_bytes(self) -> int:
        return sum(len(record.data) for record in self.records)


class DamagedError(ValueError):
    """The checksum fails."""


class ForeignError(ValueError):
    """The checksum holds, but no sender of this version makes such a packet."""


def pack(link_id: int, number: int, records: Iterable[Record]) -> bytes:
    body = b"".join(
        _RECORD_HEAD.pack(r.kind, len(r.data), r.name, r.offset, r.total) + r.data for r in records
    )
    checked = _PACKET_HEAD.pack(_VERSION, link_id, number % 2**32) + body.ljust(BODY_BYTES, b"\0")
    return checked + binascii.crc32(checked).to_bytes(_CHECKSUM_BYTES)


def is_intact(packet: bytes) -> bool:
    checked, checksum = packet[:-_CHECKSUM_BYTES], packet[-_CHECKSUM_BYTES:]
    return len(packet) == PACKET_BYTES and binascii.crc32(checked) == int.from_bytes(checksum)


def unpack(packet: bytes) -> Packet:
    """Raises `DamagedError` or `ForeignError`."""
    if not is_intact(packet):
        raise DamagedError
    checked = packet[:-_CHECKSUM_BYTES]
    version, link_id, number = _PACKET_HEAD.unpack_from(checked)
    if version != _VERSION:
        raise ForeignError
    body, records = checked[_PACKET_HEAD.size :], []
    while len(body) >= RECORD_HEAD_BYTES and body[0]:
        kind, size, name, offset, total = _RECORD_HEAD.unpack_from(body)
        data, body = body[RECORD_HEAD_BYTES:][:size], body[RECORD_HEAD_BYTES + size :]
        if kind > max(Kind) or len(data) < size or not offset + size <= total <= _LARGEST.get(kind, size):
            raise ForeignError
        records.append(Record(Kind(kind), name, offset, total, data))
    return Packet(link_id, number, tuple(records))
