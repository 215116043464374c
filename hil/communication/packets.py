"""Bytes to packets and back.

A packet is a header, a piece of the payload and a checksum, all big-endian. The header's top bit marks the
last piece, and the rest is the piece's number. The last piece ends in 0x80 and then zeros.
"""

import binascii
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

__all__ = ["Assembly", "Piece", "assemble"]

MAX_PIECES = 2**15
MIN_PACKET_BYTES = 5
_HEADER_BYTES = 2
_CRC32_FROM_BYTES = 32  # a shorter packet cannot spare four bytes
_END = b"\x80"


@dataclass(frozen=True)
class Piece:
    """One packet's share of the user's bytes."""

    number: int
    data: bytes
    last: bool = False


@dataclass(frozen=True)
class PacketFormat:
    """Packets of one length."""

    packet_bytes: int

    @property
    def piece_bytes(self) -> int:
        return self.packet_bytes - _HEADER_BYTES - len(self._checksum(b""))

    def pieces_in(self, payload: bytes) -> int:
        return len(payload) // self.piece_bytes + 1

    def piece_of(self, payload: bytes, turn: int) -> Piece:
        """The payload starts again after its last piece, so that a later round can fill the gaps."""
        count, size = self.pieces_in(payload), self.piece_bytes
        number = turn % count
        return Piece(number, payload[number * size : (number + 1) * size], last=number == count - 1)

    def seeded_piece(self, seed: int, turn: int) -> Piece:
        """A piece of test bytes, which have no end."""
        number = turn % MAX_PIECES
        return Piece(number, np.random.default_rng([seed, number, *b"payload"]).bytes(self.piece_bytes))

    def pack(self, piece: Piece) -> bytes:
        data = (piece.data + _END).ljust(self.piece_bytes, b"\0") if piece.last else piece.data
        checked = (piece.last * MAX_PIECES + piece.number).to_bytes(_HEADER_BYTES) + data
        return checked + self._checksum(checked)

    def unpack(self, packet: bytes) -> Piece | None:
        """None if the packet is damaged."""
        checked = packet[: _HEADER_BYTES + self.piece_bytes]
        if packet[len(checked) :] != self._checksum(checked):
            return None
        last, number = divmod(int.from_bytes(checked[:_HEADER_BYTES]), MAX_PIECES)
        data = checked[_HEADER_BYTES:]
        if not last:
            return Piece(number, data)
        data = data.rstrip(b"\0")
        return Piece(number, data[:-1], last=True) if data.endswith(_END) else None

    def _checksum(self, data: bytes) -> bytes:
        if self.packet_bytes >= _CRC32_FROM_BYTES:
            return binascii.crc32(data).to_bytes(4)
        return binascii.crc_hqx(data, 0xFFFF).to_bytes(2)


@dataclass(frozen=True)
class Assembly:
    """The bytes that came, and what is missing of them."""

    data: bytes  # up to the highest piece that came, with zeros for those that did not
    gaps: tuple[range, ...]  # where those zeros are
    ended: bool  # the last piece came


def assemble(packets: Iterable[bytes]) -> Assembly:
    """The payload in received packets, which may be damaged, repeated, and in any order."""
    pieces: dict[int, Piece] = {}
    size = 0
    for packet in packets:
        form = PacketFormat(len(packet))
        if piece := form.unpack(packet):
            pieces.setdefault(piece.number, piece)
            size = form.piece_bytes
    data, gaps = bytearray(), []
    for number, piece in sorted(pieces.items()):
        if gap := range(len(data), number * size):
            gaps.append(gap)
        data += bytes(len(gap)) + piece.data
        if piece.last:
            return Assembly(bytes(data), tuple(gaps), ended=True)
    return Assembly(bytes(data), tuple(gaps), ended=False)
