"""Names an export's files, and puts them in place whole or not at all."""

import errno
import tempfile
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.files import expanded, writable_ancestor
from hil.log.format import number_in_name
from hil.telemetry.arrays import Run
from hil.telemetry.export.foxglove import write_foxglove
from hil.telemetry.export.iq import write_sigmf
from hil.telemetry.export.maps import write_geojson, write_kml
from hil.telemetry.export.payload import write_payload
from hil.telemetry.export.tables import write_csv, write_mat


def export_run(run: Run, kind: str, out: Path, overwrite: bool = False) -> list[Path]:
    """Writes `run` as "csv", "mat", "sigmf", "foxglove", "geojson", "kml" or "bytes", and returns the files.

    `out` is a folder, or a file's name. Where a format has several files, the others go beside it.
    Raises `InputError` if the run holds nothing for that format, if `out` cannot be written, or if a file
    exists and `overwrite` is not set.
    """
    writers = {
        "csv": write_csv,
        "mat": write_mat,
        "sigmf": write_sigmf,
        "foxglove": write_foxglove,
        "geojson": write_geojson,
        "kml": write_kml,
        "bytes": write_payload,
    }
    if kind not in writers:
        raise InputError(f"there is no format {kind}: allowed are {', '.join(writers)}")
    out = expanded(out)
    several = kind in ("csv", "sigmf")
    names_a_file = not out.is_dir() and (not several or out.suffix.lower().startswith(f".{kind}"))
    folder, name = (out.parent, out.name) if names_a_file else (out, None)
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=writable_ancestor(folder)) as staging:
            writers[kind](run, Path(staging), name)
            files = sorted(Path(staging).iterdir())
            for file in files:
                check_replaceable(folder / file.name, run, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            return [file.replace(folder / file.name) for file in files]
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        raise InputError(f"cannot write to {out}: {error.strerror}") from error


def check_replaceable(path: Path, run: Run, overwrite: bool) -> None:
    is_segment = path.exists() and any(path.samefile(segment) for segment in run.log.segments)
    if is_segment or number_in_name(path) is not None or path.name == "summary.json":
        raise InputError(
            f"{path} is named as a run's own file, which is never overwritten: give another --out"
        )
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device, which is never replaced: give another --out")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: give another --out, or --force")
