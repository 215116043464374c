"""Where in a recording each epoch's burst lies, and when it was taken."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError
from firmware_bridge.radio.recordings import Recording
from hil.config import Config
from hil.pipeline.hardware import sounding_of
from hil.telemetry.importing.options import ImportOptions
from hil.telemetry.sigmf_fields import Noted, read_noted

# Scaled samples, the counts of the AD9361's 12 bits, and those of 16.
_FULL_SCALES = (1.0, 2048.0, 32768.0)
# Leakage makes one transmit buffer this like the next, as long as the capture is unbroken.
_UNBROKEN = 0.9
_PROBES = 8


@dataclass(frozen=True)
class Cut:
    """One burst."""

    first: int  # sample in the recording
    count: int
    start_s: float  # on the run's clock
    epoch: int
    noted: Noted = field(default_factory=Noted)


@dataclass(frozen=True)
class _Stretch:
    """Samples without a break."""

    first: int
    count: int
    start_s: float  # from the recording's first sample
    noted: Noted | None = None


def check_tuning(recording: Recording, config: Config) -> None:
    if recording.channels != config.channels[1]:
        raise InputError(
            f'has {recording.channels} channels, but radio.front_end = "{config.radio.front_end}" '
            f"receives on {config.channels[1]}"
        )
    stated = [("sample_rate_hz", recording.about.get("core:sample_rate"))]
    stated += [("carrier_hz", capture.get("core:frequency")) for capture in recording.captures]
    for key, value in stated:
        if value is not None and not math.isclose(value, ours := getattr(config.waveform, key), rel_tol=1e-6):
            raise InputError(f"was taken at {value:g} Hz, but waveform.{key} is {ours:g}")


def cuts_of(recording: Recording, config: Config, options: ImportOptions) -> list[Cut]:
    """As in any run, the first burst begins one epoch after time 0. An export of ours keeps its times."""
    count, epoch_s = sounding_of(config).capture_samples, config.run.epoch_s
    rate_hz, cuts = config.waveform.sample_rate_hz, list[Cut]()
    for stretch in _stretches(recording, config, options):
        if (noted := stretch.noted) and noted.epoch is not None and noted.start_s is not None:
            if stretch.count != count and not noted.faults:
                raise InputError(f"has bursts of {stretch.count} samples, but this config's have {count}")
            cuts.append(Cut(stretch.first, stretch.count, noted.start_s, noted.epoch, noted))
            continue
        for skipped in range(0, stretch.count - count + 1, round(epoch_s * rate_hz)):
            since_s = stretch.start_s + skipped / rate_hz
            if cuts and epoch_s + since_s <= cuts[-1].start_s:
                raise InputError(
                    "has captures whose times do not rise: give --burst-samples to do without them"
                )
            epoch = max(round(since_s / epoch_s), cuts[-1].epoch + 1 if cuts else 0)
            cuts.append(Cut(stretch.first + skipped, count, epoch_s + since_s, epoch))
    if not cuts:
        raise InputError(f"has no unbroken stretch of {count} samples, which waveform.burst_s asks for")
    return cuts


def _stretches(recording: Recording, config: Config, options: ImportOptions) -> Iterator[_Stretch]:
    captures, size = recording.captures, options.burst_samples or recording.burst_samples
    lone = len(captures) == 1 and not size and not read_noted(captures[0]).serial
    # SigMF takes one capture for unbroken, but a script that saves bursts seldom lists them.
    if options.continuous or (lone and _doubt_of_bursts(recording, config)):
        yield _Stretch(0, recording.length, 0.0)
    elif captures and not (size or lone):
        firsts = [int(capture.get("core:sample_start", 0)) for capture in captures]
        for index, (first, end) in enumerate(zip(firsts, [*firsts[1:], recording.length], strict=True)):
            since_s = _between_s(captures[0], captures[index], config)
            start_s = index * config.run.epoch_s if since_s is None else since_s
            yield _Stretch(first, min(end, recording.length) - first, start_s, read_noted(captures[index]))
    else:
        if not size and (doubt := _doubt_of_bursts(recording, config)):
            raise InputError(
                f"{doubt}: give --continuous, or the length of each capture with --burst-samples"
            )
        size = size or sounding_of(config).capture_samples
        for index in range(recording.length // size):
            yield _Stretch(index * size, size, index * config.run.epoch_s)


def _between_s(first: dict[str, Any], later: dict[str, Any], config: Config) -> float | None:
    if "core:global_index" in first and "core:global_index" in later:
        return float(later["core:global_index"] - first["core:global_index"]) / config.waveform.sample_rate_hz
    before, after = moment_of(first), moment_of(later)
    return (after - before).total_seconds() if before and after else None


def moment_of(capture: dict[str, Any]) -> datetime | None:
    if "core:datetime" not in capture:
        return None
    moment = datetime.fromisoformat(capture["core:datetime"])
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def start_of(recording: Recording, first: Cut, options: ImportOptions) -> datetime | None:
    """When the run's clock read 0."""
    moment = options.start or (moment_of(recording.captures[0]) if recording.captures else None)
    return moment and moment - timedelta(seconds=first.start_s)


def _doubt_of_bursts(recording: Recording, config: Config) -> str:
    """Why the file does not look like bursts of the config's length, back to back; or nothing."""
    sounding = sounding_of(config)
    size, period = sounding.capture_samples, sounding.transmit_samples(0).shape[1]
    if recording.length % size:
        return f"has {recording.length} samples, which is no whole number of bursts of {size}"
    joints = range(size, min(recording.length, (_PROBES + 1) * size), size)
    unbroken = (
        config.radio.long_bursts and len(joints) > 1 and all(_unbroken(recording, k, period) for k in joints)
    )
    return f"has no break after each {size} samples" * unbroken


def _unbroken(recording: Recording, joint: int, period: int) -> bool:
    before, after = recording.read(joint - period, period), recording.read(joint, period)
    return bool(abs(np.vdot(before, after)) > _UNBROKEN * np.linalg.norm(before) * np.linalg.norm(after))


def full_scale_of(recording: Recording, cuts: list[Cut]) -> float:
    """The least of the usual ones that holds the samples."""
    probed = cuts[:: len(cuts) // _PROBES + 1]
    peak = max(_peak(recording.read(cut.first, cut.count)) for cut in probed)
    if not 0 < peak <= _FULL_SCALES[-1]:
        raise InputError(f"has samples up to {peak:g}: " + ("give --full-scale" if peak else "it is silent"))
    return next(scale for scale in _FULL_SCALES if peak <= scale)


def faults_of(cut: Cut, samples: Complex) -> tuple[str, ...]:
    """An export tells its faults. Of other samples, those at the converter's limit are clipped."""
    if cut.noted.serial:
        return cut.noted.faults
    return ("damaged",) if not np.isfinite(samples).all() else ("clipped",) * (_peak(samples) >= 2047 / 2048)


def _peak(samples: Complex) -> float:
    parts = np.abs([samples.real, samples.imag])
    return float(parts.max(initial=0.0, where=np.isfinite(parts)))
