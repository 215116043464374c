"""Smooths the tracks in a stream of messages. The stream waits on the disk, so that hours of it fit."""

import tempfile
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

from hil.pipeline.codec import decode, encode
from hil.pipeline.topics import TRACK
from hil.telemetry.replay.stage import AnyMessage
from hil.tracking.smoother import Smoother


def smoothed(messages: Iterable[AnyMessage], smoother: Smoother) -> Iterator[AnyMessage]:
    """The same messages in the same order. The first comes only once the last has been read."""
    with tempfile.TemporaryFile() as file:
        places, tracks, later = array("q"), array("q"), None
        for index, message in enumerate(messages):
            places.append(_append(file, message))
            if message.topic == TRACK.name:
                tracks.append(index)
        for index in reversed(tracks):
            message = _read(file, places[index])
            later = smoother.step(message.body, later)
            file.seek(0, 2)
            places[index] = _append(file, replace(message, body=later))
        yield from (_read(file, place) for place in places)


def _append(file: IO[bytes], message: AnyMessage) -> int:
    place, data = file.tell(), encode(message)
    file.write(len(data).to_bytes(4) + data)
    return place


def _read(file: IO[bytes], place: int) -> AnyMessage:
    file.seek(place)
    return decode(file.read(int.from_bytes(file.read(4))))
