"""Reads a config from TOML as people save it, and applies --set."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from firmware_bridge.errors import InputError
from hil.config.explain import explain_error
from hil.config.schema import Config, values_by_key
from hil.config.site import (
    as_typed,
    refuse_degrees_as_metres,
    site_keys,
    with_emulator_at_site,
    with_site_file,
)
from hil.config.sizes import FILES_READ_WHOLE, MAX_NAMED_FILE_BYTES
from hil.files import expanded, first_bytes, wide_encoding

MAX_CONFIG_BYTES = 2**20
_TEXT_KEYS = ("run.label", "run.notes")
_UNDECODED = re.compile("[\udc80-\udcff]")


def shipped_configs() -> dict[str, Path]:
    """The configs that come with the package, by name."""
    # A wheel carries them beside this file, and a checkout in configs/.
    here = Path(__file__).parent
    folder = here / "shipped" if (here / "shipped").is_dir() else here.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_config(source: str | Path = "paper", overrides: Iterable[str] = ()) -> Config:
    """Loads a shipped config by name, or a file, then applies each `section.key=value`.

    Raises `InputError` with one line that names the cause.
    """
    path = _find(str(source))
    table = _read_toml(path)
    _anchor_paths(table, path.parent)
    config = _validated(table, overrides)
    refuse_degrees_as_metres(config)
    return _at_site(config)


def with_overrides(config: Config, overrides: Iterable[str]) -> Config:
    """A copy of `config` with each `section.key=value` applied. Raises `InputError` as `load_config` does."""
    overrides = list(overrides)
    changed = _validated(config.model_dump(exclude_unset=True), overrides)
    if changed.limits != config.limits:
        refuse_degrees_as_metres(changed)
    file = config.limits.site_file
    from_a_log = file and file == changed.limits.site_file and not Path(file).is_file()
    if from_a_log or site_keys(changed) == site_keys(config):
        return changed
    # What came from the old site goes with it, and the rest is as if it had been loaded so.
    return _at_site(_validated(as_typed(config), overrides))


def _at_site(config: Config) -> Config:
    return with_emulator_at_site(
        _validated(with_site_file(config), ()) if config.limits.site_file else config
    )


def _find(source: str) -> Path:
    shipped = shipped_configs()
    if (path := expanded(source)).is_file():
        return path
    if source.lower() in shipped:
        return shipped[source.lower()]
    close = difflib.get_close_matches(source.lower(), shipped, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    raise InputError(f"config {source} is no file{hint}; the shipped ones are {', '.join(shipped)}")


def _read_toml(path: Path) -> dict[str, Any]:
    data = first_bytes(path, MAX_CONFIG_BYTES + 1)
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is larger than a config may be, {MAX_CONFIG_BYTES} bytes")
    try:
        text = _decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_stray_character(text, error)}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    if _UNDECODED.search("".join(_strings(table))):
        raise InputError(f"{path} has a key or value in an unknown code page: save it as UTF-8")
    if not table:
        raise InputError(f"{path} sets nothing: hil init prints a config to start from")
    return table


def _stray_character(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Names what pasting from a page or a word processor left at the fault, since it looks right."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    return "" if character.isascii() else f"; retype the {unicodedata.name(character, 'character')} there"


def _decode(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding)
    # Bytes of a legacy code page do no harm in a comment; they stay marked so that a value cannot hold one.
    return data.decode("utf-8-sig", errors="surrogateescape")


def _strings(value: Any) -> list[str]:
    if isinstance(value, dict):
        return _strings([*value, *value.values()])
    if isinstance(value, list):
        return [text for item in value for text in _strings(item)]
    return [value] if isinstance(value, str) else []


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif key.endswith("_file") and isinstance(value, str) and value:
            if "\0" in value:
                raise InputError(f'{key} = "{value}": allowed is a path with no null character')
            table[key] = str((folder / expanded(value)).absolute())


def _apply(table: dict[str, Any], override: str) -> None:
    name, equals, text = (part.strip() for part in override.partition("="))
    *sections, key = name.split(".")
    if not equals or not sections:
        raise InputError(f"--set {override}: write it as section.key=value")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {override}: {section} is a key, not a section")
    if name in _TEXT_KEYS:  # so that a label may be 12 or true
        table[key] = _as_text(text)
        return
    if not text:
        table[key] = None  # the way to make a key absent again
        return
    try:
        table[key] = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        table[key] = text  # the shell has usually eaten the quotes


def _as_text(text: str) -> str:
    with suppress(ValueError, RecursionError):
        if isinstance(quoted := tomllib.loads(f"value = {text}")["value"], str):
            return quoted
    return text


def _validated(table: dict[str, Any], overrides: Iterable[str]) -> Config:
    for override in overrides:
        _apply(table, override)
    _anchor_paths(table, Path.cwd())
    try:
        config = Config.model_validate(table)
    except ValidationError as error:
        raise InputError(explain_error(error, table)) from error
    _check_file_sizes(config)
    return config


def _check_file_sizes(config: Config) -> None:
    """A file that is missing is left to its user, since some commands never read it, and one writes it."""
    values = values_by_key(config)
    for key in FILES_READ_WHOLE:
        with suppress(OSError):
            if values[key] and Path(values[key]).stat().st_size > MAX_NAMED_FILE_BYTES:
                raise InputError(
                    f'{key} = "{values[key]}" is too large: allowed are {MAX_NAMED_FILE_BYTES >> 20} MiB'
                )
