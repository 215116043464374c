"""What was released keeps working. Each JSON file here is a release's promises, and is never made again."""

import json
from pathlib import Path

import pytest

from tools.promises import broken, promises


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def test_every_released_name_command_key_topic_and_route_is_kept(release):
    assert broken(json.loads(release.read_text(encoding="utf-8")), promises()) == []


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
