"""The bytes that the emulated ground user received."""

from itertools import groupby
from pathlib import Path

from firmware_bridge.errors import InputError
from hil.communication.coded.inbox import Inbox
from hil.communication.coded.records import Kind
from hil.communication.packets import Assembly, assemble
from hil.pipeline.topics import DELIVERY
from hil.telemetry.arrays import Run

_GAPS_NAMED = 5


def write_payload(run: Run, folder: Path, name: str | None) -> None:
    (folder / (name or "received.bin")).write_bytes(_received(run).data)


def payload_faults(run: Run) -> list[str]:
    """A sentence for each way in which the received bytes are not the whole payload."""
    received, lines = _received(run), []
    if gaps := received.gaps:
        named = ", ".join(f"{gap[0]} to {gap[-1]}" for gap in gaps[:_GAPS_NAMED])
        more = ", ..." if gaps[_GAPS_NAMED:] else "."
        lines.append(
            f"{sum(map(len, gaps))} bytes were not received, and are written as zeros: {named}{more}"
        )
    if run.config.communication.payload_file and not received.ended:
        lines.append(f"The end of the file was not received: the bytes stop after {len(received.data)}.")
    settings, lost = run.config.communication, int((~run.tables[DELIVERY.name]["intact"]).sum())
    if settings.data_share and lost and not settings.payload_file:
        lines.append(f"{lost} packets were lost. Their bytes are left out, so what follows them is shifted.")
    return lines


def _received(run: Run) -> Assembly:
    if DELIVERY.name not in run.tables:
        raise InputError(
            f"{run.log.path} holds no received data: they need the emulated radio and its user, "
            "and communication.data_share, or room as with waveform.sensing_subcarrier_step = 4"
        )
    if run.config.communication.data_share:
        received = _from_coded_link(run)
    else:
        received = assemble(message.body.packet for message in run.log.read([DELIVERY]))
    if not received.data:
        raise InputError(f"{run.log.path} holds no packet with data that passed its checksum")
    return received


def _from_coded_link(run: Run) -> Assembly:
    """The file, if one was sent. Otherwise the datagrams or the test bytes, one after another."""
    inbox, stream = Inbox(run.config.communication.link_id), bytearray()
    for _, frame in groupby(run.log.read([DELIVERY]), lambda message: message.epoch):
        for kind, data in inbox.take([message.body.packet for message in frame]):
            if kind == Kind.FILE:
                return Assembly(data, (), ended=True)
            stream += data * (kind != Kind.TRACK)
    return inbox.unfinished_file() or Assembly(bytes(stream), (), ended=False)
