"""One client's connection, in the text protocol of iiod 0.24."""

import errno
import inspect
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sim_fallback.channel.iiod.board import Board
from sim_fallback.channel.iiod.cores import AdcCore
from sim_fallback.channel.iiod.faults import Faults
from sim_fallback.channel.iiod.streams import Block, RxStream, TxStream
from sim_fallback.channel.iiod.tree import Attribute, refusal, whole
from sim_fallback.channel.settings import HardwareSettings

MAX_LINE_BYTES = 1024
MAX_VALUE_BYTES = 2**16
MAX_KERNEL_BUFFERS = 64
TRICKLE_S = 0.5  # for each byte, which is within a client's timeout
SLICE_BYTES = 2**18  # of samples, sent between two looks at the clock


class HangUpError(Exception):
    """The connection is over."""


class Connection:
    def __init__(self, link: socket.socket, board: Board, hardware: HardwareSettings, faults: Faults) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms for an ACK
        self._link, self._reader = link, link.makefile("rb")
        self._board, self._hardware, self._faults = board, hardware, faults
        self._streams: dict[str, RxStream | TxStream] = {}
        self._last_read: bytes | None = None
        self._held = bytearray()  # replies that a trickling link has yet to carry
        self._cut = threading.Event()
        self._commands: dict[str, Callable[..., None]] = {
            "PRINT": lambda: self._send_value(board.description()),
            "VERSION": lambda: self._send(b"1.0.isachil\n" if faults.eager else b"0.24.isachil\n"),
            "TIMEOUT": lambda milliseconds: self._status(0),
            "GETTRIG": lambda device: self._status(-errno.ENOENT),
            "SET": self._set,
            "READ": self._read,
            "WRITE": self._write,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
        }

    def serve(self) -> None:
        try:
            with suppress(HangUpError, ConnectionError):
                while self._answer(self._reader.readline(MAX_LINE_BYTES)):
                    self._trickle()
        finally:
            with self._board.lock:
                for stream in self._streams.values():
                    stream.close()
            self._reader.close()
            self._link.close()

    def cut(self) -> None:
        """Ends `serve`, from another thread."""
        self._cut.set()
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)

    def _answer(self, line: bytes) -> bool:
        self._wait_until(0)
        words = line.decode("latin-1").split()
        if not line.endswith(b"\n") or [word.upper() for word in words] == ["EXIT"]:
            return False
        if words:
            try:
                _checked_call(self._commands.get(words[0].upper()), words[1:])
            except OSError as error:
                self._status(-(error.errno or errno.EIO))
        return True

    def _wait_until(self, time_s: float) -> None:
        """Also waits out a stall."""
        while self._faults.stall or time.monotonic() < time_s:
            if self._cut.wait(0.01 if self._faults.stall else time_s - time.monotonic()):
                break
        if self._cut.is_set():
            raise HangUpError

    def _trickle(self) -> None:
        """Sends what is held back, until that is done or the client asks for more."""
        while self._held:
            size = 1 if self._faults.trickle else len(self._held)
            self._write_out(self._held[:size])
            del self._held[:size]
            self._link.settimeout(0)
            asked = self._reader.peek(1)
            self._link.settimeout(None)
            if asked:
                return
            self._wait_until(time.monotonic() + TRICKLE_S * bool(self._held))

    def _send(self, data: bytes | memoryview) -> None:
        if self._faults.trickle or self._held:
            self._held += data
        else:
            self._write_out(data)

    def _write_out(self, data: bytes | bytearray | memoryview) -> None:
        try:
            self._link.sendall(data)
        except OSError as error:
            raise HangUpError from error

    def _take(self, count: int) -> bytes:
        data = self._reader.read(count)
        if len(data) < count:
            raise HangUpError
        return data

    def _status(self, value: int) -> None:
        self._send(b"%d\n" % value)

    def _send_value(self, text: str) -> None:
        self._send(b"%d\n%s\n" % (len(text.encode()), text.encode()))

    def _device_id(self, word: str) -> str:
        for device_id, device in self._board.devices.items():
            if word in (device_id, device.name):
                return device_id
        raise refusal(errno.ENODEV)

    def _attribute(self, device_word: str, address: tuple[str, ...]) -> Attribute:
        device = self._board.devices[self._device_id(device_word)]
        match [word.upper() for word in address[:1]], address[1:]:
            case [_], ():
                table = device.attributes
            case ["DEBUG" | "BUFFER" as kind], (_,):
                table = device.debug if kind == "DEBUG" else device.buffer
            case ["INPUT" | "OUTPUT" as way], (word, _):
                found = [
                    c for c in device.channels if word in (c.id, c.name) and c.output == (way == "OUTPUT")
                ]
                if not found:
                    raise refusal(errno.ENXIO)
                table = found[0].attributes
            case _:
                raise refusal()
        if address[-1] not in table:
            raise refusal(errno.ENOENT)
        return table[address[-1]]

    def _read(self, device: str, *address: str) -> None:
        with self._board.lock:
            value = self._attribute(device, address).read()
        hidden = self._faults.eager and address[-1] == "data_available"
        self._send_value(f"{0 if hidden else value}\0")

    def _write(self, device: str, first: str, *rest: str) -> None:
        *address, length = first, *rest
        data = self._take(whole(length, 0, MAX_VALUE_BYTES))
        with self._board.lock:
            attribute = self._attribute(device, tuple(address))
            if address[-1] in self._faults.refused:
                raise refusal()
            if address[-1] not in self._faults.ignored:
                attribute.write(data.decode("latin-1").strip("\0 \r\n"))
            self._board.note_change()
        self._status(len(data))

    def _set(self, device: str, key: str, count: str) -> None:
        if key.upper() != "BUFFERS_COUNT":
            raise refusal()
        with self._board.lock:
            core = self._board.streaming_core(self._device_id(device))
            if core.in_use:
                raise refusal(errno.EBUSY)
            if "kernel_buffers" not in self._faults.ignored:
                core.kernel_buffers = whole(count, 1, MAX_KERNEL_BUFFERS)
        self._status(0)

    def _open(self, device: str, count: str, mask: str, mode: str = "") -> None:
        if len(mask) != 8 or mask.lower().strip("0123456789abcdef") or mode.upper() not in ("", "CYCLIC"):
            raise refusal()
        device_id, board = self._device_id(device), self._board
        with board.lock:
            core = board.streaming_core(device_id)
            if isinstance(core, AdcCore):
                self._streams[device_id] = RxStream(board, core, whole(count), int(mask, 16))
            else:
                self._streams[device_id] = TxStream(board, core, whole(count), int(mask, 16), bool(mode))
        self._last_read = None
        self._status(0)

    def _close(self, device: str) -> None:
        stream = self._streams.pop(self._device_id(device), None)
        if stream is None:
            raise refusal(errno.ENXIO)
        with self._board.lock:
            stream.close()
        self._status(0)

    def _transfer_s(self, size: int) -> float:
        mib_s = self._hardware.usb_throughput_mib_s
        return size / (mib_s * 2**20) if mib_s else 0.0

    def _read_buffer(self, device: str, length: str) -> None:
        stream, asked_s = self._streams.get(self._device_id(device)), time.monotonic()
        if not isinstance(stream, RxStream):
            raise refusal(errno.EBADF)
        left, mask = whole(length), b"%08x\n" % stream.mask
        while left >= stream.sample_bytes:
            with self._board.lock:
                block = stream.next_block(self._faults.eager or self._hardware.stale_probability)
            if self._faults.repeat and self._last_read is not None:
                block = Block(self._last_read, block.full_s)
            self._last_read = block.data
            size = min(left, len(block.data)) // (2 if self._faults.short else 1)
            size -= size % stream.sample_bytes
            if not size:
                break
            asked_s = self._send_samples(memoryview(block.data)[:size], mask, max(asked_s, block.full_s))
            left, mask = left - size, b""
            if self._faults.short:
                break
        if left:
            self._status(0)

    def _send_samples(self, data: memoryview, mask: bytes, ready_s: float) -> float:
        """Keeps to the link's schedule, so that the time taken to emulate the samples is not added to it."""
        self._wait_until(ready_s)
        self._send(b"%d\n%s" % (len(data), mask))
        for start in range(0, len(data), SLICE_BYTES):
            part = data[start : start + SLICE_BYTES]
            self._wait_until(ready_s + self._transfer_s(start + len(part)))
            self._send(part)
        return ready_s + self._transfer_s(len(data))

    def _write_buffer(self, device: str, length: str) -> None:
        stream, asked_s = self._streams.get(self._device_id(device)), time.monotonic()
        if not isinstance(stream, TxStream):
            raise refusal(errno.EBADF)
        size = whole(length, 1, stream.count * stream.sample_bytes)
        self._status(0)
        self._trickle()
        data = self._take(size)
        self._wait_until(asked_s + self._transfer_s(size))
        with self._board.lock:
            start_s = stream.push(data)
        self._wait_until(start_s)
        self._status(size)


def _checked_call(command: Callable[..., None] | None, arguments: list[str]) -> None:
    if command is None:
        raise refusal()
    try:
        inspect.signature(command).bind(*arguments)
    except TypeError:
        raise refusal() from None
    command(*arguments)
