"""An open buffer of the ADC or the DAC core, with the kernel's queue behind it."""

import errno
import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from sim_fallback.channel.iiod.board import Board
from sim_fallback.channel.iiod.cores import AdcCore, Core
from sim_fallback.channel.iiod.tree import refusal

MAX_SAMPLES = 2**23
DMA_MEMORY_BYTES = 2**28
RX_OVERFLOW, TX_UNDERFLOW = 0x4, 0x1


class Stream:
    """`mask` has a bit for each I and each Q. Hold the board's lock for every call."""

    def __init__(self, board: Board, core: Core, count: int, mask: int) -> None:
        if not count or not 0 < mask < 4**core.streams:
            raise refusal()
        size = count * 2 * mask.bit_count()
        if (
            count > MAX_SAMPLES
            or size > board.max_block_bytes
            or size * core.kernel_buffers > DMA_MEMORY_BYTES
        ):
            raise refusal(errno.ENOMEM)
        if core.in_use:
            raise refusal(errno.EBUSY)
        self.board, self.core, self.count, self.mask = board, core, count, mask
        self.parts = [bit for bit in range(2 * core.streams) if mask >> bit & 1]
        self.sample_bytes = 2 * len(self.parts)
        core.in_use = True

    def close(self) -> None:
        self.core.in_use = False


@dataclass(frozen=True)
class Block:
    data: bytes
    full_s: float  # when its last sample is taken, on time.monotonic()


class RxStream(Stream):
    """The kernel fills each block as soon as it has it, so with several the oldest is stale."""

    def __init__(self, board: Board, core: AdcCore, count: int, mask: int) -> None:
        super().__init__(board, core, count, mask)
        self._queue: deque[Block] = deque()
        self._full_s = time.monotonic()
        self._blocks = core.kernel_buffers
        core.bytes_waiting = self._bytes_waiting
        try:
            self._top_up(self._full_s)
        except BaseException:
            self.close()  # or the core would stay busy for every later client
            raise

    def next_block(self, stale_probability: float) -> Block:
        if self.board.tdd.enable:
            raise refusal(errno.ETIMEDOUT)
        if len(self._queue) < self._blocks and time.monotonic() > self._full_s:
            self.core.registers.flag(RX_OVERFLOW)  # samples had nowhere to go
        self._top_up(time.monotonic())
        block = self._queue.popleft()
        if self.board.rng.random() < stale_probability:
            self._top_up(self._full_s)
        return block

    def close(self) -> None:
        self._queue.clear()
        super().close()

    def _bytes_waiting(self) -> int:
        return sum(len(block.data) for block in self._queue if block.full_s <= time.monotonic())

    def _top_up(self, time_s: float) -> None:
        while len(self._queue) < self._blocks:
            start_s = max(time_s, self._full_s)
            self._full_s = start_s + self.count / self.core.rate_hz
            # Each I and Q pair moves as one word, which is far quicker than moving its halves.
            pairs = np.ascontiguousarray(self.board.receive(self.count, start_s)).view(np.int32)[..., 0]
            codes = np.ascontiguousarray(pairs.T).view(np.int16)
            if len(self.parts) < codes.shape[1]:
                codes = codes[:, self.parts]
            self._queue.append(Block(codes.astype("<i2", copy=False).tobytes(), self._full_s))


class TxStream(Stream):
    def __init__(self, board: Board, core: Core, count: int, mask: int, cyclic: bool) -> None:
        super().__init__(board, core, count, mask)
        self._cyclic = cyclic
        self._empty_s: float | None = None

    def push(self, data: bytes) -> float:
        """Returns when the DAC starts on `data`, on time.monotonic()."""
        if self._empty_s == math.inf:
            raise refusal(errno.EBUSY)
        words = np.frombuffer(data, "<i2", count=len(data) // 8 * 4)  # the DMA moves 8 bytes at a time
        count = len(words) // len(self.parts)
        if not count:
            raise refusal()
        codes = np.zeros((count, 2 * self.core.streams), np.int16)
        codes[:, self.parts] = words[: count * len(self.parts)].reshape(count, -1)
        now_s = time.monotonic()
        if self._empty_s is not None and self._empty_s < now_s:
            self.core.registers.flag(TX_UNDERFLOW)
        start_s = max(now_s, self._empty_s or now_s)
        self._empty_s = math.inf if self._cyclic else start_s + count / self.core.rate_hz
        self.board.play(codes.reshape(count, -1, 2).transpose(1, 0, 2), self._empty_s)
        return start_s

    def close(self) -> None:
        self.board.end_playing()
        super().close()
