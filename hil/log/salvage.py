"""Finds the intact records of an MCAP file that may be cut or damaged anywhere.

The mcap library's readers stop at the first fault, and trust lengths that no checksum covers.
"""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Chunk, Header, Metadata
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC
from zstandard import ZstdError

from hil.log.format import PROFILE

_PREFIX = struct.Struct("<BQ")  # every record's opcode and length
_MESSAGE = struct.Struct("<HIQQ")
_MAX_RECORD_BYTES = 2**29
_SEARCH_BYTES = 2**20
# A chunk names its compression 41 bytes after its start, and a metadata record itself after 13.
_LANDMARKS = ((Opcode.CHUNK, 41, b"zstd"), (Opcode.METADATA, 13, PROFILE.encode()))
_FAULTS = (ValueError, OverflowError, MemoryError, RuntimeError, struct.error, McapError, ZstdError)


@dataclass(frozen=True)
class Checked:
    """The contents of a chunk whose checksum is right."""

    data: bytes

    def messages(self) -> Iterator[tuple[int, int, int, memoryview]]:
        """The channel, sequence number, log time in ns and data of each message."""
        view, at = memoryview(self.data), 0
        while at + _PREFIX.size + _MESSAGE.size <= len(view):
            opcode, length = _PREFIX.unpack_from(view, at)
            at += _PREFIX.size
            if opcode == Opcode.MESSAGE:
                channel, sequence, log_time_ns, _ = _MESSAGE.unpack_from(view, at)
                yield channel, sequence, log_time_ns, view[at + _MESSAGE.size : at + length]
            at += length


@dataclass(frozen=True)
class Damage:
    """Bytes that had to be passed over."""

    size_bytes: int


@dataclass(frozen=True)
class Cut:
    """The file ends before its data does."""


Found = Header | Metadata | Attachment | Checked | Damage | Cut


def intact_records(path: Path) -> Iterator[Found]:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        at = len(MCAP0_MAGIC)
        while True:
            try:
                opcode, body = _record_at(file, at, size)
                if opcode == Opcode.DATA_END and len(body) == 4:
                    return  # only indexes follow
                record = _parse(opcode, body)
            except _FAULTS:
                resume = _next_record(file, at + 1)
                if resume is None:
                    file.seek(max(0, size - len(MCAP0_MAGIC)))
                    yield Damage(size - at) if size > at and file.read() == MCAP0_MAGIC else Cut()
                    return
                yield Damage(resume - at)
                at = resume
            else:
                at += _PREFIX.size + len(body)
                if record is not None:
                    yield record


def _record_at(file: BinaryIO, at: int, size: int) -> tuple[int, bytes]:
    file.seek(at)
    opcode, length = _PREFIX.unpack(file.read(_PREFIX.size))
    if length > min(_MAX_RECORD_BYTES, size - at - _PREFIX.size):
        raise ValueError("the record does not fit")
    return opcode, file.read(length)


def _parse(opcode: int, body: bytes) -> Found | None:
    """Each record must fill its length exactly, or a wrong length could hide the records after it."""
    if opcode == Opcode.MESSAGE_INDEX and len(body) == 6 + struct.unpack_from("<I", body, 2)[0]:
        return None
    stream = ReadDataStream(io.BytesIO(body))
    record: Found | None = None
    if opcode == Opcode.CHUNK:
        chunk = Chunk.read(stream)
        if 0 < chunk.uncompressed_size <= _MAX_RECORD_BYTES:
            contents, length = get_chunk_data_stream(chunk)
            data = contents.read(length)
            record = Checked(data) if zlib.crc32(data) == chunk.uncompressed_crc else None
    elif opcode == Opcode.ATTACHMENT and zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little"):
        record = Attachment.read(stream)
    elif opcode == Opcode.METADATA:
        record = Metadata.read(stream)
    elif opcode == Opcode.HEADER:
        record = Header.read(stream)
    if record is None or stream.count != len(body):
        raise ValueError("the record is damaged")
    return record


def _next_record(file: BinaryIO, at: int) -> int | None:
    while True:
        file.seek(at)
        block = file.read(_SEARCH_BYTES + 64)
        if starts := [start for landmark in _LANDMARKS for start in islice(_starts(block, *landmark), 1)]:
            return at + min(starts)
        if len(block) <= _SEARCH_BYTES:
            return None
        at += _SEARCH_BYTES


def _starts(block: bytes, opcode: int, offset: int, name: bytes) -> Iterator[int]:
    """Where such a record may start. Finding its name is many times quicker than matching a pattern."""
    found = offset - 1
    while (found := block.find(name, found + 1)) >= 0:
        if block[found - offset] == opcode and block[found - 4 : found] == struct.pack("<I", len(name)):
            yield found - offset
