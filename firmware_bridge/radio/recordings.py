"""IQ samples that some program has saved: SigMF, .npy, .mat, or raw int16 or float32."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError

RAW_FORMATS = {"int16": "<i2", "float32": "<f4", "float64": "<f8"}
MAX_MAT_BYTES = 2**30  # such a file is read whole
_MOST_CHANNELS = 16
_SNIFFED_WORDS = 2**18


@dataclass(frozen=True)
class Recording:
    """Its samples stay on the disk until they are read."""

    channels: int
    length: int  # of each channel
    read: Callable[[int, int], Complex]  # from a start and a count to (channels, count), in the file's units
    burst_samples: int | None = None  # if the shape of its array tells
    sample_format: str = ""  # of a raw file
    # SigMF's own records.
    about: dict[str, Any] = field(default_factory=dict)
    captures: list[dict[str, Any]] = field(default_factory=list)


def open_recording(path: Path, channels: int = 1, sample_format: str = "", variable: str = "") -> Recording:
    """Raises `InputError` with the rest of a sentence, which the caller begins with the file's name.

    A raw file has `channels` interleaved, in `sample_format`, or else in whichever its bytes look like.
    """
    try:
        if (sigmf_path := _sigmf_path(path)) is not None:
            return _from_sigmf(sigmf_path)
        if path.exists() and not path.is_file():
            raise InputError("is no plain file")
        with path.open("rb") as file:
            start = file.read(6)
        if start == b"\x93NUMPY":
            return _from_array(np.load(path, mmap_mode="r", allow_pickle=False), bursts_first=True)
        if start == b"MATLAB":
            return _from_array(_mat_variable(path, variable), bursts_first=False)
        if start.startswith((b"PK\x03\x04", b"\x1f\x8b\x08", b"RIFF", b"\x89HDF")):
            raise InputError("is an archive, WAV or HDF5: allowed are SigMF, .npy, .mat, int16 and float32")
        return _from_raw(path, channels, sample_format)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from error
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"cannot be read: {error}") from error


def _sigmf_path(path: Path) -> Path | None:
    """A folder, or one channel of a collection, stands for that collection."""
    if path.is_dir():
        found = sorted(path.glob("*.sigmf-collection")) or sorted(path.glob("*.sigmf-meta"))
        if len(found) != 1:
            raise InputError(f"is a folder with {len(found)} SigMF recordings: name one file")
        return found[0]
    if ".sigmf" not in path.name.lower():
        return None
    collection = path.with_name(re.sub(r"-rx\d+\.sigmf-\w+$", ".sigmf-collection", path.name))
    return collection if collection.is_file() else path


def _from_sigmf(path: Path) -> Recording:
    import sigmf

    path.stat()
    with warnings.catch_warnings(action="ignore"):
        opened = sigmf.fromfile(path)
        several = isinstance(opened, sigmf.SigMFCollection)
        files = [opened.get_SigMFFile(stream_index=i) for i in range(len(opened))] if several else [opened]
    about = files[0].get_global_info()
    if not about["core:datatype"].startswith("c"):
        raise InputError(f"holds {about['core:datatype']}, which is real: allowed are I and Q")
    # The library scales whole numbers to their type's range, but a 12-bit converter uses only part of it.
    bits = re.match(r"c[iu](\d+)", about["core:datatype"])
    scale = 2.0 ** (int(bits[1]) - 1) if bits else 1.0

    def read(start: int, count: int) -> Complex:
        return np.vstack([scale * file.read_samples(start, count).reshape(count, -1).T for file in files])

    length = min(file.sample_count for file in files)
    if not length:
        raise InputError("is empty, or its .sigmf-data is missing")
    return Recording(len(read(0, 1)), length, read, about=about, captures=files[0].get_captures())


def _mat_variable(path: Path, variable: str) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        shapes = {name: shape for name, shape, _ in whosmat(path)}
    except NotImplementedError:
        raise InputError("is of MATLAB's version 7.3: save it with -v7") from None
    variable, *members = variable.split(".")
    names = [variable] if variable else [name for name, shape in shapes.items() if np.prod(shape) > 64]
    if len(names) != 1 or names[0] not in shapes:
        raise InputError(f"has the variables {', '.join(shapes)}: name the samples, as --variable does")
    if max(path.stat().st_size, 8 * int(np.prod(shapes[names[0]]))) > MAX_MAT_BYTES:
        raise InputError(f"holds more than {MAX_MAT_BYTES >> 20} MiB: save it as SigMF, .npy or raw")
    array = loadmat(path, variable_names=names)[names[0]]
    for member in members:
        array = array[member].item()
    if array.dtype.names:
        raise InputError(
            f"has a struct {variable}: name a member, as in --variable {variable}.{array.dtype.names[0]}"
        )
    return array


def _from_array(array: Any, bursts_first: bool) -> Recording:
    """The longest axis is time. Of two more, numpy's first counts the bursts, and MATLAB's last."""
    paired = array.dtype.kind in "if" and array.ndim > 1 and array.shape[-1] == 2
    axes = array.ndim - paired
    if not (paired or array.dtype.kind == "c") or not 1 <= axes <= 3 or not array.size:
        raise InputError(
            f"holds {array.dtype} of shape {array.shape}: allowed are complex numbers, or I and Q on the "
            "last axis, by time and perhaps by channel and by burst"
        )
    time = int(np.argmax(array.shape[:axes]))
    others = [axis for axis in range(axes) if axis != time][:: 1 if bursts_first else -1]
    array = array.transpose(*others, time, *[axes] * paired)[(None,) * (3 - axes)]
    if axes == 2 and array.shape[1] > _MOST_CHANNELS:  # bursts of one channel
        array = array.swapaxes(0, 1)
    bursts, channels, size = array.shape[:3]

    def read(start: int, count: int) -> Complex:
        spanned = range(start // size, (start + count - 1) // size + 1)
        parts = [array[k, :, max(start - k * size, 0) : start + count - k * size] for k in spanned]
        samples = np.concatenate(parts, axis=1)
        return np.asarray(samples[..., 0] + 1j * samples[..., 1] if paired else samples, np.complex64)

    return Recording(channels, bursts * size, read, size if axes == 3 or bursts > 1 else None)


def _from_raw(path: Path, channels: int, sample_format: str) -> Recording:
    if not (size := path.stat().st_size):
        raise InputError("is empty")
    sample_format = sample_format or _sniffed(np.fromfile(path, "<u4", _SNIFFED_WORDS))
    step = 2 * channels * np.dtype(RAW_FORMATS[sample_format]).itemsize
    if size % step:
        raise InputError(
            f"has {size} bytes: allowed are whole pairs of {sample_format} for {channels} channels, "
            f"{step} bytes each"
        )
    pairs = np.memmap(path, RAW_FORMATS[sample_format], "r").reshape(-1, channels, 2)
    return replace(_from_array(pairs, bursts_first=True), sample_format=sample_format)


def _sniffed(words: Any) -> str:
    """Pairs of integers, read as floats, are scattered over all exponents; real floats are not.

    Of a float64, only the second word looks like one.
    """
    first, second = (_like_floats(words[start::2]) for start in (0, 1))
    return "int16" if not second else "float32" if first else "float64"


def _like_floats(words: Any) -> bool:
    exponents = words[words << 1 != 0] >> 23 & 0xFF
    return bool(len(exponents) and np.mean(abs(exponents.astype(int) - 127) < 50) > 0.99)
