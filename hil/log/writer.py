"""Writes messages to MCAP segments, so that a crash loses only what came after the last sync."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcap.writer import Writer

from hil import __version__
from hil.config import Config
from hil.config.schema import values_by_key
from hil.log.format import FORMAT_VERSION, PROFILE, checksum, next_segment_number, segment_name
from hil.pipeline.codec import encode
from hil.pipeline.topics import TOPICS, Message
from hil.pipeline.user_code import STAGES

_STORED_FILES = ("receiver.calibration_file", *(f"{stage}.custom_file" for stage in STAGES))


class LogWriter:
    """Any method may raise `OSError`. The segment is then given up, and the next write begins another."""

    def __init__(
        self, folder: Path, config: Config, with_files: bool = True, files: dict[str, bytes] | None = None
    ) -> None:
        """`with_files` stores the files that the config names. Leave it off for a config out of a log.

        `files` are stored in any case, each by its config key.
        """
        self._folder, self._config = folder, config
        self._files = (dict(_named_files(config)) if with_files else {}) | (files or {})
        self._segment: _Segment | None = None

    def begin(self, now_s: float) -> None:
        """Begins a segment, unless one is open."""
        self._segment = self._segment or _Segment(self._folder, self._config, self._files, now_s)

    def write(self, messages: list[Message[Any]], now_s: float) -> None:
        self.begin(now_s)
        assert self._segment
        try:
            for message in messages:
                self._segment.add(message, now_s)
        except OSError:
            self._give_up()
            raise

    def sync(self, now_s: float, to_disk: bool = True) -> None:
        """Makes all so far survive a kill, and with `to_disk` a power cut. Closes a segment that is full."""
        if not (segment := self._segment):
            return
        limits = self._config.log
        try:
            segment.sync(to_disk)
        except OSError:
            self._give_up()
            raise
        if now_s - segment.begun_s >= limits.segment_s or segment.size_bytes >= limits.segment_mb * 1e6:
            self.close()

    def close(self) -> None:
        try:
            if self._segment:
                self._segment.finish()
        finally:
            self._give_up()

    def _give_up(self) -> None:
        if self._segment:
            self._segment.release()
        self._segment = None


class _Segment:
    def __init__(self, folder: Path, config: Config, files: dict[str, bytes], now_s: float) -> None:
        self.begun_s = now_s
        number = next_segment_number(folder)
        path = folder / segment_name(number)
        self._spare_opening: dict[str, str] | None = None
        self._file = path.open("xb")
        try:
            self._writer = Writer(self._file)
            self._open(number, config, files)
            _sync_folder(folder)
        except OSError:
            self.release()
            path.unlink(missing_ok=True)  # it holds no message, and a full disk would collect thousands
            raise

    def _open(self, number: int, config: Config, files: dict[str, bytes]) -> None:
        opening = {
            "format_version": str(FORMAT_VERSION),
            "software_version": __version__,
            "segment": str(number),
            "config": config.model_dump_json(),
            # The channels' own records lie in the first chunk, and would be lost with it.
            "topics": json.dumps(list(TOPICS)),
        }
        self._writer.start(PROFILE, f"isac-hil {__version__}")
        opening["crc32"] = checksum(opening)
        self._writer.add_metadata(PROFILE, opening)
        for key, data in files.items():
            self._writer.add_attachment(0, 0, key, "application/octet-stream", data)
        # msgpack needs no schema, but PlotJuggler passes over channels that have no schema record.
        self._channels = {
            name: self._writer.register_channel(
                name, "msgpack", self._writer.register_schema(topic.body_type.__name__, "", b"")
            )
            for name, topic in TOPICS.items()
        }
        self.sync(to_disk=True)
        self._spare_opening = opening

    @property
    def size_bytes(self) -> int:
        return self._file.tell()

    def add(self, message: Message[Any], now_s: float) -> None:
        self._writer.add_message(
            self._channels[message.topic],
            log_time=_nanoseconds(now_s),
            data=encode(message),
            publish_time=_nanoseconds(message.sent_s),
            sequence=message.seq % 2**32,
        )

    def sync(self, to_disk: bool) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        if self._spare_opening:  # without the config, nothing in the segment could be replayed
            self._writer.add_metadata(PROFILE, self._spare_opening)
            self._spare_opening = None
            self._file.flush()
        if to_disk:
            os.fsync(self._file.fileno())

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._file.flush()
        os.fsync(self._file.fileno())

    def release(self) -> None:
        with suppress(OSError):
            self._file.close()


def _nanoseconds(time_s: float) -> int:
    return max(0, round(time_s * 1e9))


def _sync_folder(folder: Path) -> None:
    """A new file survives a power cut only once its folder is synced. Some file systems cannot do that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _named_files(config: Config) -> Iterator[tuple[str, bytes]]:
    """What a replay needs of the files that the config names. Their users report one that is missing."""
    values = values_by_key(config)
    for key in _STORED_FILES:
        with suppress(OSError):
            if values[key] and Path(values[key]).is_file():  # a pipe or a device might never end
                yield key, Path(values[key]).read_bytes()
