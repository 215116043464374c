"""MAVLink messages over a transport: framing, recovery from corrupt bytes, and signing.

pymavlink packs and checks each message. Its connections and its stream parser are not used: the parser
trusts a corrupt length byte, and so loses the good messages that follow.
"""

import hashlib
import re
import time
from pathlib import Path
from typing import Any, TypeAlias

from pymavlink.dialects.v20 import ardupilotmega

from firmware_bridge.autopilot.transport import Transport
from firmware_bridge.errors import InputError

mavlink = ardupilotmega  # the one dialect, which every other module takes from here
# One MAVLink message. pymavlink makes a class for each kind.
Packet: TypeAlias = Any

_LONGEST_KEY_FILE = 2**24  # bytes; a device such as /dev/zero has no end
_V2 = 0xFD
_START = re.compile(rb"[\xfd\xfe]")
_SIGNING_EPOCH_S = 1_420_070_400  # 2015, from which signatures count in steps of 10 µs


def read_signing_key(path: str | None) -> bytes | None:
    """The key in a file: 64 hexadecimal digits, or a passphrase, hashed as ground stations do."""
    if path is None:
        return None
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LONGEST_KEY_FILE + 1)
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"cannot read the signing key {path}: {error.strerror}") from error
    except UnicodeError:
        text = ""
    if not text or not text.isprintable() or len(data) > _LONGEST_KEY_FILE:
        raise InputError(f"{path} must hold one line of UTF-8: a passphrase, or 64 hexadecimal digits")
    if re.fullmatch("[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    return hashlib.sha256(text.encode()).digest()


class Wire:
    """Sends MAVLink 2, and reads both versions. With a key it signs, and drops all that is not signed."""

    def __init__(self, transport: Transport, system: int, component: int, key: bytes | None = None) -> None:
        self.transport = transport
        self.received_bytes = self.sent_bytes = self.good = 0
        self.corrupt = 0  # frames that failed their checksum
        self.badly_signed = 0  # whole frames with no signature, a wrong one or an old one
        self._packer = mavlink.MAVLink(None, system, component)
        self._packer.signing.sign_outgoing = key is not None
        self._checker = mavlink.MAVLink(None)
        self._packer.signing.secret_key = self._checker.signing.secret_key = key
        self._rest = b""
        self._rest_doubtful = False  # it starts inside something else that looked like a frame

    def identify_as(self, system: int) -> None:
        self._packer.srcSystem = system

    def send(self, packet: Packet) -> None:
        signing = self._packer.signing
        if signing.sign_outgoing:
            # A companion computer with no clock of its own may be years behind the autopilot.
            wall = int((time.time() - _SIGNING_EPOCH_S) * 1e5)
            signing.timestamp = max(signing.timestamp, self._checker.signing.timestamp, wall)
        frame = packet.pack(self._packer)
        self.sent_bytes += len(frame)
        self.transport.send(frame)
        self._packer.seq = (self._packer.seq + 1) % 256

    def receive(self) -> list[Packet]:
        """Only a frame whose checksum holds is stepped over: any other may be noise that hides true ones."""
        data = b"".join([self._rest, *self.transport.receive()])
        self.received_bytes += len(data) - len(self._rest)
        packets: list[Packet] = []
        at, doubtful_until = 0, int(self._rest_doubtful)
        unfinished = len(data)
        while start := _START.search(data, at):
            at = start.start()
            end = at + _frame_length(data[at : at + 3])
            packet = self._decode(data[at:end], at >= doubtful_until) if end <= len(data) else None
            if packet is not None:
                packets.append(packet)
                at, doubtful_until, unfinished = end, 0, len(data)
                continue
            if end > len(data) and unfinished == len(data):
                unfinished, self._rest_doubtful = at, at < doubtful_until
            at, doubtful_until = at + 1, max(doubtful_until, end)
        self._rest = data[unfinished:]
        self._rest_doubtful &= bool(self._rest)
        self.good += len(packets)
        return packets

    def _decode(self, frame: bytes, counts: bool) -> Packet | None:
        signing = self._checker.signing
        stamps = dict(signing.stream_timestamps)
        try:
            packet = self._checker.decode(bytearray(frame))
        except mavlink.MAVError as error:
            # pymavlink keeps a frame's time stamp before it checks the signature, so that one corrupt
            # stamp would shut out every later frame.
            signing.stream_timestamps = stamps
            if "signature" in error.message:
                self.badly_signed += 1
            else:
                self.corrupt += counts
            return None
        return None if isinstance(packet, mavlink.MAVLink_unknown) else packet


def frame_bytes(message_id: int, signed: bool = False) -> int:
    """The length of a message on the wire, if none of its trailing zeros is cut."""
    return _frame_length(bytes([_V2, mavlink.mavlink_map[message_id].unpacker.size, signed]))


def _frame_length(start: bytes) -> int:
    marker, payload, flags = start.ljust(3, b"\0")
    return payload + (12 + 13 * (flags & 1) if marker == _V2 else 8)
