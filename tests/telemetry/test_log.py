import errno
import json
import os
import shutil
from contextlib import ExitStack
from dataclasses import replace

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

from firmware_bridge.errors import InputError, RunError
from hil import __version__
from hil.config import load_config
from hil.log import writer as log_writer
from hil.log.folder import run_folder
from hil.log.format import checksum
from hil.log.reader import open_log
from hil.pipeline.codec import decode
from hil.pipeline.topics import BURST, EVENT
from hil.runtime.node import NodeContext, RunSetup
from hil.runtime.nodes.logger import LoggerNode
from hil.telemetry.arrays import read_run
from hil.telemetry.replay import Replay
from tests.support import hil
from tests.telemetry.logs import VERSION_1, fast_run, messages_of, packed, said
from tests.telemetry.make_fixture import SMALL


def logger(folder, *overrides, restarts=0):
    return LoggerNode(NodeContext(RunSetup(load_config("paper", overrides), folder), True, restarts))


def feed(node, counts):
    """One numbered event each 0.1 s. Returns what the logger said."""
    out = []
    for count in counts:
        out += node.step(count / 10, [replace(said("tick", str(count), seq=count), sent_s=count / 10)])
    return out


def ticks(folder):
    return [int(message.body.text) for message in open_log(folder).read([EVENT])]


def test_the_mcap_library_reads_the_log(flight):
    with (flight / "log-0000.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        opening = next(reader.iter_metadata()).metadata
        records = list(reader.iter_messages(log_time_order=False))
    assert (opening["format_version"], opening["software_version"]) == ("1", __version__)
    assert json.loads(opening["config"]) == open_log(flight).config.model_dump(mode="json")
    assert all(schema and channel.message_encoding == "msgpack" for schema, channel, _ in records)
    assert all(msgpack.unpackb(record.data)["topic"] == channel.topic for _, channel, record in records)
    assert [record.data for *_, record in records] == packed(messages_of(flight))


def test_a_whole_log_gives_the_runs_own_summary(flight):
    run = read_run(flight)
    assert run.notes == ()
    assert run.summary == json.loads((flight / "summary.json").read_text())


def test_all_but_the_last_second_is_on_disk_at_any_time(tmp_path, monkeypatch):
    node, on_disk = logger(tmp_path), tmp_path / "disk"
    on_disk.mkdir()
    monkeypatch.setattr(os, "fsync", lambda _: shutil.copy(tmp_path / "log-0000.mcap", on_disk))
    for count in range(30):
        feed(node, [count])
        if count >= 10:
            assert ticks(on_disk)[: count - 8] == list(range(count - 8))
    node.step(node.due_s(), [])  # no further message is needed to get the last ones out
    assert ticks(on_disk) == list(range(30))


def test_segments_follow_each_other_and_a_restart(tmp_path):
    first = logger(tmp_path, "log.segment_s=1")
    feed(first, range(30))
    first.close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    second = logger(tmp_path, "log.segment_s=1", restarts=1)
    feed(second, range(34, 40))
    second.close()
    assert len(before) == 3
    assert all(path.read_bytes() == data for path, data in before.items())
    assert ticks(tmp_path) == [*range(30), *range(34, 40)]
    assert ticks(tmp_path / "log-0003.mcap") == list(range(34, 40))
    (tmp_path / "log-0001.mcap").unlink()
    shutil.copy(tmp_path / "log-0002.mcap", tmp_path / "a copy.mcap")
    run = read_run(tmp_path)
    assert run.summary["dropped_messages"] == {"event": 40 - len(ticks(tmp_path))}
    assert "Segments are missing: log-0001.mcap." in run.notes
    assert any(note.startswith("a copy.mcap was passed over") for note in run.notes)


def test_a_stray_file_with_a_huge_number_is_no_burden(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    (folder / "log-20250601103000.mcap").write_text("another program's")
    run = read_run(folder)
    assert run.summary["epochs"] == 8
    assert run.notes[0].endswith(", ...")


def test_only_regular_files_are_copied_into_the_log(tmp_path):
    logger(tmp_path, f"planner.custom_file={os.devnull}").close()
    assert open_log(tmp_path).stored_file("planner.custom_file") is None


def test_a_full_disk_is_told_once_and_counted(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    node = logger(tmp_path)
    assert feed(node, range(12)) == []
    with monkeypatch.context() as patch:
        patch.setattr(log_writer.Writer, "flush", full)
        (failure,) = feed(node, range(12, 100))
        assert "No space left" in failure.body.text
        assert len(list(tmp_path.iterdir())) == 1
        with pytest.raises(RunError, match="No space left"):
            logger(tmp_path)
    (resumed,) = feed(node, range(100, 150))
    node.close()
    lost = 150 - len(ticks(tmp_path))
    assert f" {lost} messages" in resumed.body.text
    assert read_run(tmp_path).summary["dropped_messages"] == {"event": lost}


def test_raw_iq_gives_way_when_space_is_short(tmp_path):
    fast_run(tmp_path, "paper", *SMALL, "log.raw_iq=true", "log.raw_iq_reserve_mb=1e9")
    messages = messages_of(tmp_path)
    assert [m.body.kind for m in EVENT.among(messages)].count("log_without_iq") == 1
    kept = [burst.body.samples is not None for burst in BURST.among(messages)]
    assert (kept[0], kept[-1], len(kept)) == (True, False, 8)
    assert Replay(open_log(tmp_path)).run()["max_track_difference_m"] == 0


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = fast_run(tmp_path_factory.mktemp("small"), "paper", *SMALL)
    with (folder / "log-0000.mcap").open("rb") as file:
        reader = make_reader(file)
        chunks, opening = reader.get_summary().chunk_indexes, reader.get_summary().metadata_indexes[0]
        times = [record.log_time for *_, record in reader.iter_messages(log_time_order=False)]
    return {
        "data": (folder / "log-0000.mcap").read_bytes(),
        "messages": packed(messages_of(folder)),
        "opening_end": opening.offset + opening.length,
        # Where each chunk ends, with the number of messages that are surely in it or before it.
        "chunks": [
            (c.chunk_start_offset + c.chunk_length, sum(time < c.message_end_time for time in times))
            for c in chunks
        ],
        "copy": tmp_path_factory.mktemp("copy") / "log-0000.mcap",
    }


def test_samples_are_logged_only_when_asked(small):
    bursts = BURST.among([decode(message) for message in small["messages"]])
    assert [burst.body.samples for burst in bursts] == [None] * 8


@settings(max_examples=60)
@given(st.data())
def test_a_log_cut_at_any_byte_gives_what_was_synced(small, data):
    edges = [small["opening_end"], *(end for end, _ in small["chunks"])]
    near_an_edge = st.builds(int.__add__, st.sampled_from(edges), st.integers(-2, 12))
    size = data.draw(st.integers(0, len(small["data"])) | near_an_edge)
    small["copy"].write_bytes(small["data"][:size])
    if size < small["opening_end"]:
        with pytest.raises(InputError, match=r"empty|cut or damaged"):
            open_log(small["copy"])
        return
    read = packed(messages_of(small["copy"]))
    assert read == small["messages"][: len(read)]
    assert len(read) >= max((count for end, count in small["chunks"] if end <= size), default=0)
    summary = Replay(open_log(small["copy"])).run()
    assert summary["max_track_difference_m"] == (0 if summary["replayed"]["track"] else None)
    assert summary["missing"] or len(read) == len(small["messages"])


@settings(max_examples=80)
@given(st.data(), st.binary(min_size=1, max_size=40))
@pytest.mark.long
def test_damage_anywhere_costs_its_chunks_and_gives_no_wrong_data(small, data, noise):
    whole = small["data"]
    edges = [0, *(end for end, _ in small["chunks"])]
    near_an_edge = st.builds(int.__add__, st.sampled_from(edges), st.integers(0, 60))
    at = data.draw(st.integers(0, len(whole) - len(noise)) | near_an_edge)
    small["copy"].write_bytes(whole[:at] + noise + whole[at + len(noise) :])
    log = open_log(small["copy"])
    reading = log.read()
    read, remaining = packed(reading), iter(small["messages"])
    assert all(message in remaining for message in read)
    assert len(read) >= len(small["messages"]) * (1 - 2.5 / len(small["chunks"]))
    assert reading.missing or read == small["messages"]
    assert Replay(log).run()["max_track_difference_m"] in (0, None)


def test_zeros_after_a_power_cut_are_not_data(small):
    small["copy"].write_bytes(small["data"][: len(small["data"]) // 2] + bytes(2**21))
    run = read_run(small["copy"])
    assert len(run.tables["vehicle"]["time_s"]) > 20
    assert "is cut off after" in run.notes[0]
    assert run.summary["end_reason"] == "log_cut_short"


def mcap_file(path, profile, opening=None):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start(profile)
        if opening:
            writer.add_metadata("isac-hil", opening | {"crc32": checksum(opening)})
        writer.finish()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such run folder"),
        (lambda path: path.mkdir(), "holds no .mcap log"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("time,lat,lon\n" * 99), "no MCAP file"),
        (lambda path: mcap_file(path, "ros2"), "not a log of isac-hil"),
        (lambda path: mcap_file(path, "isac-hil", {"format_version": "2"}), "format version 2"),
    ],
)
def test_what_is_no_log_is_named(tmp_path, make, cause):
    make(tmp_path / "x.mcap")
    with pytest.raises(InputError, match=cause):
        open_log(tmp_path / "x.mcap")


def test_the_command_says_so_in_one_line_and_leaves_nothing(tmp_path):
    mcap_file(tmp_path / "new.mcap", "isac-hil", {"format_version": "2"})
    done = hil("replay", "new.mcap", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["new.mcap"]


def test_keys_of_a_later_release_are_passed_over(tmp_path):
    config = json.dumps({"run": {"epochs": 7, "colour": "red"}})
    opening = {"format_version": "1", "software_version": "9", "segment": "0", "topics": "[]"}
    mcap_file(tmp_path / "x.mcap", "isac-hil", opening | {"config": config})
    log = open_log(tmp_path)
    assert log.config.run.epochs == 7
    assert "run.colour" in log.faults[0]


def test_logs_of_two_runs_are_not_mixed(tmp_path, flight, small):
    shutil.copy(flight / "log-0000.mcap", tmp_path)
    (tmp_path / "other.mcap").write_bytes(small["data"])
    with pytest.raises(InputError, match="different runs"):
        open_log(tmp_path)


def test_version_1_stays_readable():
    run, then = read_run(VERSION_1), json.loads((VERSION_1 / "summary.json").read_text())
    assert run.notes == ()
    for name in ("epochs", "end_reason", "setpoints_sent", "position_rmse_m", "position_bound_m"):
        assert run.summary[name] == pytest.approx(then[name])
    summary = Replay(run.log).run()
    assert summary["replayed"] == {"echo": 8, "track": 8, "plan": 8}
    # A later filter may differ from the one that was logged, but not by more than its own error.
    assert summary["max_track_difference_m"] < then["position_bound_m"]


def test_a_run_is_never_overwritten(tmp_path, flight, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "file").touch()
    request.addfinalizer((claims := ExitStack()).close)
    assert len({claims.enter_context(run_folder(None)) for _ in range(3)}) == 3
    assert claims.enter_context(run_folder(tmp_path / "empty")) == tmp_path / "empty"
    refusals = {flight: "holds a run", "empty": "in use", "file": "is a file", "file/below": "cannot write"}
    for path, cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            claims.enter_context(run_folder(tmp_path / path))
