"""The config of a replay: the logged one, with those changes that a replay can honour."""

from collections.abc import Sequence
from typing import Any

from firmware_bridge.errors import InputError
from hil.config import Config, with_overrides
from hil.config.schema import values_by_key
from hil.pipeline.user_code import NOT_GIVEN, STAGES
from hil.runtime.preflight import check_runnable

_RECEIVER_KEYS = ("receiver.", "target.tag_offset_hz")
_ARRAY_KEYS = ("array.position_m", "array.rotation_rad", "array.spacing_m")
_PLANNER_KEYS = ("planner.", "limits.")


def replay_config(logged: Config, overrides: Sequence[str]) -> tuple[Config, dict[str, Any]]:
    """The config to replay with, and the values in it that differ from the log's, by key."""
    sections = {stage: getattr(logged, stage) for stage in STAGES}
    base = logged.model_copy(
        update={
            stage: section.model_copy(update={"custom_file": NOT_GIVEN})
            for stage, section in sections.items()
            if section.custom_file
        }
    )
    config = with_overrides(base, overrides)
    before = values_by_key(base)
    changes = {key: value for key, value in values_by_key(config).items() if value != before.get(key)}
    for stage, section in sections.items():
        if section.custom_file and getattr(config, stage).custom_file == section.custom_file:
            changes.pop(f"{stage}.custom_file", None)  # the user has given the same file again
    for key in changes:
        if not key.startswith((*_RECEIVER_KEYS, *_ARRAY_KEYS, "tracker.", *_PLANNER_KEYS)):
            raise InputError(
                f"--set {key}: the run has settled that; a replay can change [receiver], [tracker], "
                "[planner], [limits], and the array's mount and spacing"
            )
        if key.startswith(_RECEIVER_KEYS) and not logged.log.raw_iq:
            raise InputError(
                f"--set {key}: the receiver runs again only on a run made with log.raw_iq = true"
            )
    if "planner.kind" in changes and lacks_planner(config):
        raise InputError("--set planner.kind=custom needs --set planner.custom_file=FILE as well")
    for stage in ("receiver", "tracker"):
        if lacks(config, stage) and (own := next((k for k in changes if k.startswith(f"{stage}.")), None)):
            raise InputError(
                f"--set {own} needs --set {stage}.custom_file=FILE as well, since a log's is never run"
            )
    check_runnable(config, fast=False)
    return config, changes


def lacks(config: Config, stage: str) -> bool:
    """Whether the run had a user's code for this stage, which the replay has not been given."""
    return bool(getattr(config, stage).custom_file == NOT_GIVEN)


def lacks_planner(config: Config) -> bool:
    return config.planner.kind == "custom" and lacks(config, "planner")


def changes_tracks(changes: dict[str, Any]) -> bool:
    return any(not key.startswith(_PLANNER_KEYS) for key in changes)
