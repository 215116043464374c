"""What a replay leaves behind: its summary, a comparison for the terminal, and a log if asked."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.log.writer import LogWriter
from hil.pipeline.topics import event
from hil.scoring.labels import score_rows
from hil.telemetry.replay.pipeline import SMOOTHED, Replay

_CHUNK_S = 5.0


def run_into_log(replay: Replay, folder: Path) -> dict[str, Any]:
    """Runs the replay, writes its messages as a log like any other, and returns the summary."""
    config = replay.config
    text = "This log is a replay: echoes, tracks and plans are new; the path, events and pictures are not."
    without_iq = config.model_copy(update={"log": config.log.model_copy(update={"raw_iq": False})})
    with closing(LogWriter(folder, without_iq, with_files=False, files=replay.files)) as writer:
        writer.write([replace(event("info", "replay", text, 0.0), source="replay")], 0.0)
        if replay.smooth:
            text = "The tracks are smoothed. The bounds and the plans are those of the filter."
            writer.write([replace(event("info", SMOOTHED, text, 0.0), source="replay", seq=1)], 0.0)
        now_s = synced_s = 0.0
        for message in replay.messages():
            now_s = max(now_s, message.sent_s)
            writer.write([message], now_s)
            if now_s - synced_s >= _CHUNK_S:
                writer.sync(synced_s := now_s, to_disk=False)
    return replay.summary()


def comparison(summary: Mapping[str, Any]) -> list[str]:
    """The scores with the logged settings beside those with the new ones."""
    if "logged" not in summary:
        return []
    new = dict(score_rows(summary))
    rows = [
        ("", "logged", "smoothed" if summary.get("smoothed") else "replayed"),
        *((name, old, new[name]) for name, old in score_rows(summary["logged"])),
    ]
    return [
        "",
        *(f"{name:32} {old:>12} {now:>12}" for name, old, now in rows if (old, now) != ("n/a", "n/a")),
    ]
