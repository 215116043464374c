"""Live runs, as a user starts them. They assert outcomes; times belong to the benchmarks."""

import json
import os
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from hil.pipeline.messages import Event
from hil.pipeline.topics import Message
from hil.runtime.live.bus import Bus
from tests.flight.relay import Relay
from tests.support import HIL, hil, wait_for

pytestmark = pytest.mark.long


class LiveRun:
    def __init__(self, folder, sockets, *arguments):
        self.out, self.sockets, self._text = folder / "out", sockets, folder / "text"
        folder.mkdir()
        with self._text.open("w") as text:
            self.process = psutil.Popen(
                [*HIL, "run", "--out", self.out, *map(str, arguments)],
                stdout=text,
                stderr=subprocess.STDOUT,
                env=os.environ | {"TMPDIR": str(sockets)},
                start_new_session=True,
            )
        self.seen = set()

    def says(self, words, times=1):
        wait_for(
            lambda: self._text.read_text().count(words) >= times or self.process.poll() is not None, words
        )
        assert self._text.read_text().count(words) >= times, self._text.read_text()
        if self.process.poll() is None:
            self.seen.update(self.process.children())

    def child(self, name):
        return next(child for child in self.process.children() if name in child.cmdline())

    def ends_with(self, status):
        assert self.process.wait(120) == status, self._text.read_text()
        wait_for(lambda: not any(map(alive, self.seen)), "the children to end")
        summary = self.out / "summary.json"
        return json.loads(summary.read_text()) if summary.exists() else None


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def sockets():
    with tempfile.TemporaryDirectory(
        ignore_cleanup_errors=True
    ) as folder:  # pytest's own paths are too long for a socket
        yield Path(folder)


@pytest.fixture
def start(tmp_path, sockets):
    runs = []

    def start(*arguments):
        runs.append(LiveRun(tmp_path / str(len(runs)), sockets, "--set", "planner.kind=hold", *arguments))
        return runs[-1]

    yield start
    for run in runs:
        for process in filter(alive, [run.process, *run.seen]):
            process.kill()


def test_two_runs_at_once_do_not_collide_and_ctrl_c_leaves_nothing(start, sockets):
    short, endless = (
        start("--epochs", 16),
        start("--epochs", 9999, "--set", "target.position_m=[200, 180, 0]"),
    )
    for run in (short, endless):
        run.says("flying")
    assert len(endless.seen) == 6
    summary = short.ends_with(0)
    assert (summary["end_reason"], summary["limit_violations"]) == ("completed", 0)
    assert summary["position_rmse_m"] < 5
    assert summary["dropped_messages"] == {}
    os.killpg(endless.process.pid, signal.SIGINT)
    assert endless.ends_with(0)["end_reason"] == "interrupted"
    assert not list(sockets.iterdir())


def test_children_end_by_themselves_when_the_orchestrator_is_killed(start, sockets):
    run = start("--epochs", 9999)
    run.says("flying")
    run.process.kill()
    run.ends_with(-signal.SIGKILL)
    assert not list(sockets.iterdir())


def test_nothing_is_left_when_the_orchestrator_is_killed_in_mid_start(start, sockets):
    run = start("--epochs", 9999)
    wait_for(lambda: list(sockets.glob("*/autopilot")), "a child's socket")
    run.seen.update(run.process.children())
    run.process.kill()
    run.ends_with(-signal.SIGKILL)
    assert not list(sockets.iterdir())


def test_ctrl_z_ends_the_run_and_under_nohup_a_lost_terminal_does_not(start):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        run = start("--epochs", 9999)
    finally:
        signal.signal(signal.SIGHUP, before)
    run.says("flying")
    run.process.send_signal(signal.SIGHUP)
    run.child("planner").kill()
    run.says("started again")
    run.process.send_signal(signal.SIGTSTP)
    assert run.ends_with(0)["end_reason"] == "interrupted"


def test_restarts_are_bounded(start):
    run = start("--epochs", 9999, "--set", "run.restarts=1")
    run.says("track is confirmed")
    run.child("tracker").suspend()
    run.says("no sign of life")
    run.says("track is confirmed", times=2)
    run.child("tracker").kill()
    assert run.ends_with(1)["end_reason"] == "the tracker process was killed by SIGKILL"


def test_a_run_that_cannot_start_says_why_and_leaves_its_folder_free(tmp_path):
    (tmp_path / "mine.py").write_text("import nothing_of_this_name")
    done = hil(
        "run",
        "--out",
        "out",
        "--set",
        "planner.kind=custom",
        "--set",
        "planner.custom_file=mine.py",
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "nothing_of_this_name" in done.stderr
    assert not list((tmp_path / "out").iterdir())


def test_the_bus_loses_no_first_message_matches_topics_exactly_and_counts_gaps(sockets):
    sender, receiver = Bus(sockets, "a", "ab", []), Bus(sockets, "b", "ab", ["event", "tr"])
    try:
        wait_for(sender.everyone_listens, "the subscription")
        body = Event("info", "test", "text")
        sender.publish(
            [Message(topic, body, 0, seq=seq) for topic, seq in (("event", 0), ("track", 0), ("event", 4))]
        )
        received = []
        wait_for(lambda: received.extend(receiver.receive()) or len(received) >= 2, "the messages")
        assert [(message.topic, message.seq) for message in received] == [("event", 0), ("event", 4)]
        assert receiver.dropped == 3
    finally:
        sender.close()
        receiver.close()


@pytest.mark.parametrize(
    "damage", [lambda data: data.replace(b"a text", b"a test"), lambda data: b"\x02" + b"\x7f" * len(data)]
)
def test_the_bus_drops_a_damaged_message_and_works_again_afterwards(sockets, damage):
    def event(text):
        return [Message("event", Event("info", "kind", text), 0)]

    with ExitStack() as exits:
        sender = exits.enter_context(closing(Bus(sockets, "a", "ab", [])))
        listener = socket.create_server(str(sockets / "relay"), family=socket.AF_UNIX)
        relay = exits.enter_context(closing(Relay(listener, str(sockets / "a"))))
        receiver = exits.enter_context(closing(Bus(sockets, "b", ["relay", "b"], ["event"])))
        wait_for(sender.everyone_listens, "the subscription")
        damaged = []
        relay.alter = lambda data: damaged.append(data) or damage(data)
        sender.publish(event("a text"))
        wait_for(lambda: b"a text" in b"".join(damaged), "the damage")
        relay.mend()

        def next_text():
            receiver.pulse()
            sender.publish(event("later"))
            return [message.body.text for message in receiver.receive()]

        assert wait_for(next_text, "a message")[0] == "later"
