"""Files, datagrams and tracks through packets, and all that must be dropped."""

import io
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from benchmarks.timing import peak_bytes
from firmware_bridge.errors import InputError
from firmware_bridge.radio.interface import Capture
from hil.communication.coded.inbox import Inbox
from hil.communication.coded.outbox import Outbox
from hil.communication.coded.records import (
    MAX_DATAGRAM_BYTES,
    MAX_FILE_BYTES,
    PAYLOAD_BYTES,
    Kind,
    Record,
    pack,
)
from hil.config import load_config
from hil.listener.display import panel
from hil.listener.station import Station
from hil.runtime.nodes.radio.data_turn import DataTurn
from tests.flight.peers import free_port

FILE = np.random.default_rng(0).bytes(6000)


@given(st.lists(st.binary(max_size=MAX_DATAGRAM_BYTES) | st.just(FILE[:MAX_DATAGRAM_BYTES]), max_size=8))
def test_datagrams_come_out_whole_in_order_and_once_beside_a_file(datagrams):
    outbox, inbox, wholes = Outbox(0, 10**5, FILE), Inbox(0), []
    for datagram in datagrams:
        outbox.offer(datagram)
    for _ in range(12):
        frame = outbox.packets(8)
        wholes += inbox.take(frame) + inbox.take(frame)
    assert wholes == [*((Kind.DATAGRAM, datagram) for datagram in datagrams), (Kind.FILE, FILE)]
    assert (inbox.counts.packets, inbox.counts.lost_packets, outbox.queued_bytes) == (96, 0, 0)


def test_a_later_round_fills_the_gaps_and_the_losses_are_counted():
    outbox, inbox = Outbox(0, 0, FILE), Inbox(0)
    first, _, third, *later = (outbox.packets(8) for _ in range(7))
    first[2] = b"\xff" + first[2][1:]
    assert inbox.take(first) + inbox.take(third) == []
    part = inbox.unfinished_file()
    assert part.gaps[:2] == tuple(range(a * PAYLOAD_BYTES, b * PAYLOAD_BYTES) for a, b in ((2, 3), (8, 16)))
    assert part.data[:400] == FILE[:400]
    assert [whole for frame in later for whole in inbox.take(frame)] == [(Kind.FILE, FILE)]
    assert (inbox.counts.lost_packets, inbox.counts.damaged_packets) == (9, 1)


def test_a_sender_that_starts_again_loses_nothing():
    inbox = Inbox(0)
    for frames in (3, 2):
        outbox = Outbox(0, 0, test_seed=0)
        for _ in range(frames):
            inbox.take(outbox.packets(8))
    assert (inbox.counts.packets, inbox.counts.lost_packets) == (40, 0)


def test_foreign_packets_are_dropped_and_counted():
    foreign = [
        pack(7, 0, [Record(Kind.DATAGRAM, 0, 0, 2, b"hi")]),
        pack(0, 1, [Record(Kind.DATAGRAM, 0, 0, MAX_DATAGRAM_BYTES + 1, b"hi")]),
        pack(0, 2, [Record(Kind.FILE, 0, 0, MAX_FILE_BYTES + 1, b"hi")]),
        pack(0, 3, [Record(Kind.FILE, 0, 9, 10, b"hi")]),
        pack(0, 4, [Record(9, 0, 0, 2, b"hi")]),
    ]
    inbox = Inbox(0)
    assert inbox.take(foreign) == []
    assert (inbox.counts.foreign_packets, inbox.counts.packets) == (5, 0)
    assert inbox.take([pack(0, 5, [Record(Kind.FILE, 123, 0, 2, b"hi")])]) == []  # not its checksum


def test_pieces_that_never_end_take_bounded_memory():
    inbox = Inbox(0)

    def flood():
        for n in range(2000):
            inbox.take(
                [pack(0, n, [Record(Kind.DATAGRAM, n, 0, 1400, b"x"), Record(Kind.FILE, n, 0, 10**5, b"x")])]
            )

    assert peak_bytes(flood) < 10**6
    assert inbox.counts.broken_datagrams == 2000 - 16


def test_a_flood_and_oversized_datagrams_are_dropped_and_counted():
    port, sent = free_port(), []
    config = load_config("link", [f"communication.udp_in_port={port}"])
    turn, inbox = DataTurn(config), Inbox(0)
    with pytest.raises(InputError, match="cannot be opened"):
        DataTurn(config)
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        for size in (MAX_DATAGRAM_BYTES + 1, 60_000, *[1000] * 3000):
            client.sendto(bytes(size), ("127.0.0.1", port))
        for epoch in range(12):
            frame, (link, *events) = turn.take(epoch, epoch / 4)
            sent.append((link.body, len(inbox.take(frame.packets)), [event.body.kind for event in events]))
    turn.close()
    frames, came, kinds = zip(*sent, strict=True)
    assert sum(frame.oversized for frame in frames) == 2
    assert sum(frame.overflowed for frame in frames) + sum(came) == 3000
    assert max(frame.queued_bytes for frame in frames) <= 2 * config.qpsk_rate_bit_s / 8
    assert [kind for each in kinds for kind in each] == ["datagrams_dropped"]


def test_received_text_is_shown_and_never_obeyed(tmp_path):
    station, outbox = Station(load_config("link"), tmp_path), Outbox(0, 0)
    outbox.offer(b"\x1b[2J[red]<b>x</b>[/red]\x07\xff")
    samples = station.modem.modulate(outbox.packets(8), "qpsk")
    assert station.take(Capture(np.resize(samples, (1, station.modem.heard_samples)), 0.0))
    station.close()
    screen = io.StringIO()
    Console(file=screen, width=200).print(panel(station, 0.0))
    assert r"\x1b[2J[red]<b>x</b>[/red]\x07\xff" in screen.getvalue()
    assert screen.getvalue().count("#") >= 4  # the constellation's four points
