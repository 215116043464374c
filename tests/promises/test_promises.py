"""What was released keeps working. Each JSON file here is a release's promises, and is never made again."""

import json
from pathlib import Path

import pytest

from hil.config import Config
from hil.pipeline.hardware import tuning_of
from tools.promises import broken, promises, under_old_names


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def test_every_released_name_command_key_topic_and_route_is_kept(release):
    released = json.loads(release.read_text(encoding="utf-8"))
    others = {name: value for name, value in promises().items() if not name.startswith("python ")}
    assert broken(released, others | under_old_names(released)) == []


def test_an_old_path_gives_the_very_same_object_and_a_name_that_is_gone_is_noticed():
    from hil.runtime.topics import Message

    from hil.pipeline import topics

    config = Config()
    assert Message is topics.Message
    assert (config.tuning, len(config.antennas.tx_positions_m)) == (tuning_of(config), 4)
    gone = ["hil.runtime.topics.NONE", "hil.runtime.nowhere.x", "hil.runtime.topics.Message.nothing"]
    assert under_old_names({f"python {name}": None for name in gone}) == {}


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ({"f": ["a", "b="], "g": None}, True),
        ({"f": ["a=", "b=", "c="]}, True),
        ({}, False),
        ({"f": None}, False),
        ({"f": ["a"]}, False),
        ({"f": ["a", "b"]}, False),
        ({"f": ["renamed", "b="]}, False),
        ({"f": ["a", "c=", "b="]}, False),
        ({"f": ["a", "*", "b="]}, False),
        ({"f": ["a", "b=", "*", "c"]}, False),
    ],
)
def test_only_changes_that_spare_every_caller_pass(now, kept):
    assert (broken({"f": ["a", "b="]}, now) == []) is kept


def test_a_module_inside_a_moved_package_is_found():
    from hil.telemetry.dashboard.timeline import Json

    from hil.runtime.dashboard import timeline

    assert Json is timeline.Json
