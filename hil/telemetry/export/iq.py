"""Raw IQ as SigMF: a collection with one recording a receive channel, and beside it what was transmitted."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from sigmf import SigMFCollection, SigMFFile

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError
from hil.pipeline.hardware import modem_of, sounding_of
from hil.pipeline.messages import Burst
from hil.pipeline.topics import BURST, ECHO, Message
from hil.telemetry.arrays import Run
from hil.telemetry.sigmf_fields import EXTENSION, Noted, Pose, Site

Fields = dict[str, Any]
# Samples (channels, n), with the fields of their capture and of its annotation.
_Capture = tuple[Complex, Fields, Fields]


def write_sigmf(run: Run, folder: Path, name: str | None) -> None:
    stem, (transmitters, receivers) = Path(name).stem if name else "iq", run.config.channels
    if not any(islice(_bursts(run), 1)):
        raise InputError(f"{run.log.path} holds no raw IQ: to keep it, run with --set log.raw_iq=true")
    site = Site(seed=run.config.run.seed)
    if (setting := run.setting) and setting.firmware and setting.origin:
        place = {"firmware": setting.firmware, "origin": setting.origin, "geoid_m": setting.geoid_m}
        site = site.model_copy(update=place)
    about = {"core:collection": stem, "core:extensions": [EXTENSION], **site.fields()}
    stems = [f"{stem}-rx{channel}" for channel in range(receivers)]
    _write(run, [folder / each for each in stems], _received(run), "Receive channel {}", about)
    sent = [folder / f"{stem}-tx{channel}" for channel in range(transmitters)]
    _write(run, sent, _transmitted(run), "The buffer that is repeated on transmit channel {}", {})
    collection = SigMFCollection([f"{each}.sigmf-meta" for each in stems], base_path=folder)
    collection.tofile(folder / f"{stem}.sigmf-collection")


def _bursts(run: Run) -> Iterator[Message[Burst]]:
    return (m for m in run.log.read([BURST]) if m.body.samples is not None and m.body.samples.size)


def _received(run: Run) -> Iterator[_Capture]:
    rate_hz = run.config.waveform.sample_rate_hz
    poses = {m.epoch: Pose.of(m.body.vehicle) for m in run.log.read([ECHO]) if m.body.vehicle}
    for message in _bursts(run):
        burst, epoch = message.body, message.epoch
        assert burst.samples is not None
        start_s = max(0.0, message.time_s - burst.samples.shape[1] / 2 / rate_hz)
        noted = Noted(
            epoch=epoch,
            start_s=start_s,
            faults=burst.faults,
            serial=burst.serial or "unknown",
            packet=burst.packet.hex(),
            pose=poses.get(epoch),
        )
        capture = {"core:global_index": round(start_s * rate_hz), **noted.fields()}
        if run.start:
            moment = run.start.astimezone(UTC) + timedelta(seconds=start_s)
            capture["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        yield burst.samples, capture, {"core:label": f"epoch {epoch}", "core:comment": " ".join(burst.faults)}


def _transmitted(run: Run) -> Iterator[_Capture]:
    sounding, modem = sounding_of(run.config), modem_of(run.config)
    if not (sounding.changes_each_epoch or modem):
        yield sounding.transmit_samples(0), {}, {"core:label": "every epoch"}
        return
    for message in _bursts(run):
        samples, packet = sounding.transmit_samples(message.epoch), message.body.packet
        samples = modem.modulate(packet, samples) if modem and packet else samples
        yield samples, {}, {"core:label": f"epoch {message.epoch}"}


def _write(run: Run, stems: list[Path], parts: Iterable[_Capture], what: str, extra: Fields) -> None:
    """One recording for each channel."""
    config, waveform = run.config, run.config.waveform
    edges = {
        "core:freq_lower_edge": waveform.carrier_hz - waveform.bandwidth_hz / 2,
        "core:freq_upper_edge": waveform.carrier_hz + waveform.bandwidth_hz / 2,
    }
    captures, annotations, written = [], [], 0
    with ExitStack() as stack:
        files = [stack.enter_context(Path(f"{stem}.sigmf-data").open("wb")) for stem in stems]
        for samples, capture, label in parts:
            for file, channel in zip(files, samples, strict=True):
                file.write(channel.astype("<c8").tobytes())
            start = {"core:sample_start": written}
            captures.append(start | {"core:frequency": waveform.carrier_hz} | capture)
            annotations.append(start | {"core:sample_count": samples.shape[1]} | edges | label)
            written += samples.shape[1]
    for channel, stem in enumerate(stems):
        about = {
            "core:datatype": "cf32_le",
            "core:sample_rate": waveform.sample_rate_hz,
            "core:description": f"{what.format(channel)} of an OFDM radar; 1 is full scale.",
            "core:hw": config.radio.front_end + ("" if config.radio.real else ", emulated"),
            "core:recorder": f"isac-hil {run.log.software_version}",
        }
        metadata = {"global": about | extra, "captures": captures, "annotations": annotations}
        # Given the data, it adds the hash, without which a cut file would pass the validator.
        SigMFFile(metadata, f"{stem}.sigmf-data").tofile(f"{stem}.sigmf-meta")
