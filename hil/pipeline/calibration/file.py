"""Calibrations as JSON files."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from firmware_bridge.errors import InputError
from firmware_bridge.front_ends import FRONT_ENDS
from hil.pipeline.calibration.flight_section import FlightSection
from hil.sensing.burst.calibration import Calibration, RadioSetup

__all__ = ["load_calibration", "save_calibration"]

# Version 2 adds `flight`. A calibration without it is still written as version 1, which 0.2.0 reads too.
FORMAT_VERSION = 2
# A whole calibration, or its first step alone.
Kind = Literal["calibration", "background"]
_MAX_BYTES = 2**24
_Part = Annotated[float, Field(ge=-1e3, le=1e3)]


class _Channel(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    tx: int
    rx: int
    gain_db: float = Field(ge=-60, le=60)
    phase_rad: float
    delay_s: float = Field(ge=-1e-5, le=1e-5)
    background: list[tuple[_Part, _Part]]  # real and imaginary part of each tone


class _File(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    kind: Kind
    serial: str
    setup: RadioSetup
    channels: list[_Channel]
    flight: FlightSection | None = None
    radio_state: dict[str, str] = {}


def save_calibration(calibration: Calibration, path: Path, kind: Kind = "calibration") -> None:
    """Writes the file whole or not at all. One that was there is kept, with `.previous` added to its name.

    A `background` is the first half of a calibration, whose gains and delays mean nothing yet.
    """
    channels = [
        {
            "tx": tx,
            "rx": rx,
            "gain_db": 20 * np.log10(abs(gain)),
            "phase_rad": np.angle(gain),
            "delay_s": calibration.delays_s[tx, rx],
            "background": [[tone.real, tone.imag] for tone in calibration.background[tx, rx]],
        }
        for (tx, rx), gain in np.ndenumerate(calibration.gains)
    ]
    content = {
        "format_version": FORMAT_VERSION if calibration.flight else 1,
        "kind": kind,
        "serial": calibration.serial,
        "setup": asdict(calibration.setup),
        "channels": channels,
    }
    if calibration.radio_state:
        content["radio_state"] = calibration.radio_state
    if calibration.flight:
        content["flight"] = FlightSection.of(calibration.flight).model_dump()
    partial = path.with_name(path.name + ".partial")
    try:
        partial.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        if path.is_file():
            shutil.copy2(path, previous_path(path))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def previous_path(path: Path) -> Path:
    """Where `save_calibration` keeps the file that it replaces."""
    return path.with_name(path.name + ".previous")


def load_calibration(path: Path, kind: Kind = "calibration") -> Calibration:
    """Reads a file of `save_calibration`. Raises `InputError` with one line that names the cause."""
    file = _validated(_read_json(path), path)
    if file.kind != kind:
        raise InputError(f"{path} holds a {file.kind}, where a {kind} from hil calibrate is needed")
    front_end = {str(name): value for name, value in FRONT_ENDS.items()}.get(file.setup.front_end)
    if front_end is None:
        raise InputError(f'{path} is for the unknown front end "{file.setup.front_end}"')
    shape = (front_end.channels, front_end.channels)
    channels = sorted(file.channels, key=lambda channel: (channel.tx, channel.rx))
    tones = file.setup.subcarriers // front_end.channels
    if [(c.tx, c.rx, len(c.background)) for c in channels] != [(*pair, tones) for pair in np.ndindex(shape)]:
        raise _damaged(path, f"it needs {shape[0]} × {shape[1]} channels of {tones} tones each")
    background = np.array([c.background for c in channels]).reshape(*shape, tones, 2) @ np.array([1, 1j])
    if not background.any(axis=2).all():
        raise _damaged(path, "a channel's background is all zeros")
    gains = np.array([10 ** (c.gain_db / 20) * np.exp(1j * c.phase_rad) for c in channels])
    delays_s = np.array([c.delay_s for c in channels])
    if file.flight and len(file.flight.ports) != sum(shape):
        raise _damaged(path, f"flight.ports needs {sum(shape)} entries")
    flight = file.flight.calibration() if file.flight else None
    return Calibration(
        file.serial,
        file.setup,
        gains.reshape(shape),
        delays_s.reshape(shape),
        background,
        flight,
        file.radio_state,
    )


def _read_json(path: Path) -> object:
    try:
        # A pipe would block a run's start, and could not be read again after a restart.
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is no regular file; hil calibrate makes the one that is needed")
        with path.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; hil calibrate makes such a file") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is not a file from hil calibrate: it is over {_MAX_BYTES // 2**20} MiB")
    if not data.strip(b"\0 \r\n"):  # as a loss of power can leave it
        raise _damaged(path, "it is empty")
    try:
        return json.loads(data)  # which knows UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and '"format_version"' in error.doc:
            raise _damaged(path, f"its JSON breaks off or goes wrong at line {error.lineno}") from error
        raise InputError(f"{path} is not a file from hil calibrate: it is not JSON") from error


def _validated(content: object, path: Path) -> _File:
    version = content.get("format_version") if isinstance(content, dict) else None
    if version is None:
        raise InputError(f"{path} is not a file from hil calibrate: it has no format_version")
    # Tools that turn numbers into text do so with all of them, and the others are read either way.
    if version not in (1, 2, "1", "2"):
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads 1 and {FORMAT_VERSION}"
        )
    try:
        file = _File.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    if int(version) > 1 and file.flight is None:
        raise _damaged(path, "it lacks flight")
    return file


def _damaged(path: Path, cause: str) -> InputError:
    older = f", or go back to {previous_path(path).name}" if previous_path(path).is_file() else ""
    return InputError(f"{path} is damaged: {cause}. Calibrate again{older}")
