"""Raw IQ as a SigMF collection: one recording a receive channel, and one capture a burst."""

from contextlib import ExitStack
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any

from sigmf import SigMFCollection, SigMFFile

from firmware_bridge.errors import InputError
from hil.pipeline.topics import BURST
from hil.telemetry.arrays import Run

Fields = dict[str, Any]


def write_sigmf(run: Run, folder: Path, name: str | None) -> None:
    stem = Path(name).stem if name else "iq"
    config = run.config
    stems = [f"{stem}-rx{channel}" for channel in range(config.channels[1])]
    captures, annotations = _write_samples(run, [folder / f"{each}.sigmf-data" for each in stems])
    if not captures:
        raise InputError(f"{run.log.path} holds no raw IQ: to keep it, run with --set log.raw_iq=true")
    for channel, each in enumerate(stems):
        about = {
            "core:datatype": "cf32_le",
            "core:sample_rate": config.waveform.sample_rate_hz,
            "core:description": f"Receive channel {channel} of an OFDM radar; 1 is full scale.",
            "core:hw": config.radio.front_end + ("" if config.radio.real else ", emulated"),
            "core:recorder": f"isac-hil {run.log.software_version}",
            "core:collection": stem,
        }
        metadata = {"global": about, "captures": captures, "annotations": annotations}
        # Given the data, it adds the hash, without which a cut file would pass the validator.
        SigMFFile(metadata, folder / f"{each}.sigmf-data").tofile(folder / f"{each}.sigmf-meta")
    collection = SigMFCollection([f"{each}.sigmf-meta" for each in stems], base_path=folder)
    collection.tofile(folder / f"{stem}.sigmf-collection")


def _write_samples(run: Run, paths: list[Path]) -> tuple[list[Fields], list[Fields]]:
    waveform = run.config.waveform
    captures, annotations, written = [], [], 0
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for message in run.log.read([BURST]):
            samples = message.body.samples
            if samples is None or not samples.size:
                continue
            for file, channel in zip(files, samples, strict=True):
                file.write(channel.astype("<c8").tobytes())
            count = samples.shape[1]
            start_s = max(0.0, message.time_s - count / 2 / waveform.sample_rate_hz)
            capture = {
                "core:sample_start": written,
                "core:global_index": round(start_s * waveform.sample_rate_hz),
                "core:frequency": waveform.carrier_hz,
            }
            if run.start:
                moment = run.start.astimezone(UTC) + timedelta(seconds=start_s)
                capture["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            captures.append(capture)
            label = {"core:label": f"epoch {message.epoch}", "core:comment": " ".join(message.body.faults)}
            annotations.append({"core:sample_start": written, "core:sample_count": count} | label)
            written += count
    return captures, annotations
