"""Reads a run's log: all that is intact, and an account of what is not."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from mcap.records import Attachment, Header, Metadata
from mcap.writer import MCAP0_MAGIC
from pydantic import ValidationError

from firmware_bridge.errors import InputError
from hil.config import Config
from hil.config.explain import explain_error
from hil.files import expanded
from hil.log.format import FORMAT_VERSION, PROFILE, checksum, number_in_name, segment_name
from hil.log.salvage import Checked, Cut, Damage, intact_records
from hil.pipeline.codec import decode
from hil.pipeline.topics import BURST, EVENT, HEALTH, SETPOINT, TOPICS, TRACK, Message, Topic
from hil.scoring.scorecard import Scorecard

__all__ = ["Reading", "RunLog", "open_log"]

CUT_SHORT = "log_cut_short"  # the end_reason of a log that does not say how its run ended
_OPENING_WITHIN_RECORDS = 200
# Only the message itself tells which of their several sources it is from.
_SHARED_TOPICS = (EVENT.name, HEALTH.name)


@dataclass(frozen=True)
class RunLog:
    """An opened log: its config, and a way to read its messages."""

    path: Path
    config: Config
    software_version: str
    segments: tuple[Path, ...]
    topics: tuple[str, ...]  # by channel, from 1
    faults: tuple[str, ...]  # what was found amiss on opening

    @property
    def folder(self) -> Path:
        return self.path if self.path.is_dir() else self.path.parent

    def read(self, topics: Iterable[Topic[Any]] | None = None) -> "Reading":
        """One pass over the messages of these topics, or of all, in the order in which they were logged."""
        return Reading(self, set(TOPICS) if topics is None else {topic.name for topic in topics})

    def stored_file(self, key: str) -> bytes | None:
        """What the file named by this config key held during the run. None if the log has no copy."""
        for path in self.segments:
            for record in intact_records(path):
                if isinstance(record, Checked):
                    break
                if isinstance(record, Attachment) and record.name == key:
                    return record.data
        return None


class Reading:
    """One pass over a log's messages, from `RunLog.read`.

    Iterate over it once. Its attributes then tell how the run ended, and what the log lacks.
    """

    def __init__(self, log: RunLog, wanted: set[str]) -> None:
        self._log, self._wanted = log, wanted
        self._faults = list(log.faults)
        self._next_seq: dict[tuple[str, str], int] = {}
        self._undecodable = 0
        self.dropped: Counter[str] = Counter()  # by topic, from gaps in the sequence numbers
        self.end_reason = CUT_SHORT  # as in summary.json
        self.duration_s = 0.0  # on the run's clock, as far as the log has been read

    def __iter__(self) -> Iterator[Message[Any]]:
        for path in self._log.segments:
            try:
                yield from self._segment(path)
            except OSError as error:
                self._faults.append(
                    f"{path.name} cannot be read past {self.duration_s:.2f} s: {error.strerror}."
                )

    @property
    def missing(self) -> list[str]:
        """A sentence for each thing that the log lacks. It is empty for a whole log."""
        lines = list(self._faults)
        if self.dropped:
            counts = ", ".join(f"{count} {topic}" for topic, count in self.dropped.most_common())
            lines.append(f"{self.dropped.total()} messages were dropped or lost: {counts}.")
            lines.append("The scores and counts are of the messages that remain.")
        if self._undecodable:
            lines.append(f"{self._undecodable} messages could not be decoded.")
        if self.end_reason == CUT_SHORT:
            lines.append(f"The end of the run is missing: the log stops at {self.duration_s:.2f} s.")
        return lines

    def summary(self, scorecard: Scorecard) -> dict[str, Any]:
        """The summary of a scorecard that has observed this reading."""
        summary = scorecard.summary(self.end_reason) | {"dropped_messages": dict(self.dropped)}
        if any(self.dropped[topic.name] for topic in (BURST, TRACK, SETPOINT)):
            summary["missed_deadlines"] = None  # a message that the log lacks may well have been in time
        return summary

    def _segment(self, path: Path) -> Iterator[Message[Any]]:
        damaged_bytes, damaged_at_s = 0, 0.0
        for record in intact_records(path):
            if isinstance(record, Checked):
                yield from self._chunk(record)
            elif isinstance(record, Damage):
                damaged_at_s = damaged_at_s if damaged_bytes else self.duration_s
                damaged_bytes += record.size_bytes
            elif isinstance(record, Cut):
                self._faults.append(f"{path.name} is cut off after {self.duration_s:.2f} s.")
        if damaged_bytes:
            self._faults.append(
                f"{path.name} is damaged: {damaged_bytes} bytes were passed over, "
                f"the first after {damaged_at_s:.2f} s."
            )

    def _chunk(self, chunk: Checked) -> Iterator[Message[Any]]:
        topics = dict(enumerate(self._log.topics, 1))
        for channel, seq, log_time_ns, data in chunk.messages():
            topic = topics.get(channel, "")
            self.duration_s = max(self.duration_s, log_time_ns / 1e9)
            if topic not in _SHARED_TOPICS:
                self._count(topic, "", seq)
                if topic not in self._wanted:
                    continue
            try:
                message = decode(bytes(data))
            except ValueError:
                self._undecodable += 1
                continue
            if topic in _SHARED_TOPICS:
                self._count(topic, message.source, seq)
            if topic == EVENT.name and message.body.kind == "end":
                self.end_reason = message.body.text
            if topic in self._wanted:
                yield message

    def _count(self, topic: str, source: str, seq: int) -> None:
        expected = self._next_seq.get((topic, source), 0)
        if lost := seq - expected if seq >= expected else seq:  # a restarted source counts from 0 again
            self.dropped[topic] += lost
        self._next_seq[topic, source] = seq + 1


def open_log(path: str | Path) -> RunLog:
    """Opens a run's folder, or one segment by itself. Raises `InputError` if there is no log to read."""
    path = expanded(path)
    try:
        if not path.is_dir() and not path.is_file():
            raise InputError(f"{path}: there is no such run folder or log file")
        files = sorted(filter(_is_mcap, path.iterdir())) if path.is_dir() else [path]
        openings = {file: _opening(file) for file in files}
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
    first = next((opening for opening in openings.values() if isinstance(opening, dict)), None)
    if first is None:
        raise InputError(f"{files[0]} {openings[files[0]]}" if files else _no_log_in(path))
    segments, faults = _in_order(openings, first)
    config = _logged_config(first["config"], path, faults)
    topics = tuple(json.loads(first["topics"]))
    return RunLog(path, config, first["software_version"], segments, topics, tuple(faults))


def with_stored_calibration(log: RunLog, config: Config, folder: Path) -> Config | None:
    """`config` with the log's copy of its calibration, which is put in `folder`. None if that is lost."""
    if config.receiver.calibration_file is None:
        return config
    if (data := log.stored_file("receiver.calibration_file")) is None:
        return None
    path = folder / "logged-calibration.json"
    path.write_bytes(data)
    receiver = config.receiver.model_copy(update={"calibration_file": str(path)})
    return config.model_copy(update={"receiver": receiver})


def _is_mcap(path: Path) -> bool:
    return path.suffix.lower() == ".mcap" and path.is_file() and not path.name.startswith("._")


def _no_log_in(folder: Path) -> str:
    inside = sorted(path.parent for path in folder.glob("*/log-*.mcap"))
    return f"{folder} holds no .mcap log" + (f"; did you mean {inside[-1]}?" if inside else "")


def _opening(path: Path) -> dict[str, str] | str:
    """A segment's opening record, or else why it has none."""
    version, profile = "", None
    for record in islice(intact_records(path), _OPENING_WITHIN_RECORDS):
        if isinstance(record, Header):
            profile = record.profile
        elif isinstance(record, Metadata) and record.name == PROFILE:
            version = record.metadata.get("format_version", "")
            if version == str(FORMAT_VERSION) and record.metadata.get("crc32") == checksum(record.metadata):
                return record.metadata
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} is a log of format version {version}, and this isac-hil reads up to {FORMAT_VERSION}: "
            "update it"
        )
    with path.open("rb") as file:
        start = file.read(len(MCAP0_MAGIC))
    if not start:
        return "is empty, and so no log"
    if not MCAP0_MAGIC.startswith(start):
        return "is not a log: it is no MCAP file"
    if profile not in (None, PROFILE):
        return "is an MCAP file, but not a log of isac-hil"
    return "is cut or damaged in its opening, which holds the config: no message can be read"


def _in_order(
    openings: dict[Path, dict[str, str] | str], first: dict[str, str]
) -> tuple[tuple[Path, ...], list[str]]:
    segments: dict[int, Path] = {}
    faults = []
    # A file under its own name goes before a copy of it.
    for path, opening in sorted(openings.items(), key=lambda item: number_in_name(item[0]) is None):
        if isinstance(opening, dict) and opening["config"] != first["config"]:
            raise InputError(f"{path.parent} holds logs of different runs: give one file, or sort them apart")
        number = int(opening["segment"]) if isinstance(opening, dict) else number_in_name(path)
        if number is not None and segments.setdefault(number, path) != path:
            faults.append(
                f"{path.name} was passed over: it is segment {number}, as {segments[number].name} is."
            )
    # A stray file's number may be a date, so the missing ones are never all listed.
    gaps = (segment_name(number) for number in range(max(segments)) if number not in segments)
    if absent := list(islice(gaps, 6)):
        faults.append(f"Segments are missing: {', '.join(absent[:5])}{', ...' if absent[5:] else '.'}")
    return tuple(segments[number] for number in sorted(segments)), faults


def _logged_config(text: str, path: Path, faults: list[str]) -> Config:
    """A later release may log keys that this one does not know, without a new format."""
    table = json.loads(text)
    while True:
        try:
            return Config.model_validate(table)
        except ValidationError as error:
            unknown = [detail["loc"] for detail in error.errors() if detail["type"] == "extra_forbidden"]
            if not unknown:
                raise InputError(f"the config in {path}: {explain_error(error, table)}") from error
        for *sections, key in unknown:
            parent = table
            for section in sections:
                parent = parent[section]
            del parent[key]
            faults.append(
                f"This version does not know the logged key {'.'.join(map(str, [*sections, key]))}."
            )
