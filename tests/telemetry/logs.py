"""Makes logs for the tests, and changed copies of them."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from hil.config import load_config
from hil.log.reader import open_log
from hil.log.writer import LogWriter
from hil.pipeline.codec import encode
from hil.pipeline.topics import event
from hil.runtime.node import RunSetup
from hil.runtime.run import run

VERSION_1 = Path(__file__).parent / "data" / "version-1"
ORIGIN = (45.0, 9.0, 100.0)
START = "2025-06-01T10:30:00+00:00"


def fast_run(folder, name, *overrides):
    folder.mkdir(exist_ok=True)
    run(RunSetup(load_config(name, overrides), folder), fast=True)
    return folder


def messages_of(folder):
    return list(open_log(folder).read())


def packed(messages):
    return [encode(message) for message in messages]


def write_log(folder, config, messages):
    folder.mkdir(exist_ok=True)
    with closing(LogWriter(folder, config)) as writer:
        writer.begin(0.0)
        for count, message in enumerate(messages):
            writer.write([message], message.sent_s)
            if count % 100 == 99:
                writer.sync(message.sent_s, to_disk=False)
    return folder


def copy_without(source, folder, unwanted, extra=()):
    kept = [message for message in messages_of(source) if not unwanted(message)]
    return write_log(folder, open_log(source).config, [*extra, *kept])


def said(kind, text, source="test", seq=0, level="info"):
    return replace(event(level, kind, text, 0.0), source=source, seq=seq)


def field_trial(source, folder):
    """As a real run leaves it: with a wall-clock start, and no truth."""
    start = said("start", f"The run began at {START}")
    return copy_without(source, folder, lambda m: m.topic in ("truth", "true_vehicle"), [start])
