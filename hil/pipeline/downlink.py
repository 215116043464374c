"""What the radio sends in each burst, and the emulated user of the uncoded data in it."""

from pathlib import Path

from firmware_bridge.arrays import Complex
from firmware_bridge.errors import InputError
from hil.communication.modems import Modem
from hil.communication.packets import MAX_PIECES
from hil.config import Config
from hil.pipeline.hardware import modem_of, sounding_of
from hil.pipeline.messages import Delivery
from hil.pipeline.topics import Messages, event

__all__ = ["Sender"]

MAX_PAYLOAD_BYTES = 2**26


class Sender:
    """The sensing signal, with a packet on it if the waveform leaves room. It depends on the epoch alone."""

    def __init__(self, config: Config) -> None:
        """Raises `InputError` if the payload cannot be sent."""
        self._run, self.modem = config.run, modem_of(config)
        self._sounding = sounding_of(config)
        self.capture_samples = self._sounding.capture_samples
        self.changes_each_epoch = self._sounding.changes_each_epoch or self.modem is not None
        path = config.communication.payload_file
        self._payload = None
        if self.modem and path:  # the end's mark takes a byte
            most = min(MAX_PIECES * self.modem.format.piece_bytes - 1, MAX_PAYLOAD_BYTES)
            self._payload = read_payload(Path(path), most)

    def packet(self, epoch: int) -> bytes:
        """The packet that is on the air in this epoch. Empty if no data are sent."""
        if self.modem is None:
            return b""
        form = self.modem.format
        if self._payload is None:
            return form.pack(form.seeded_piece(self._run.seed, epoch))
        return form.pack(form.piece_of(self._payload, epoch))

    def samples(self, epoch: int) -> Complex:
        """What the radio repeats in this epoch, (tx, n)."""
        sensing = self._sounding.transmit_samples(epoch)
        return sensing if self.modem is None else self.modem.modulate(self.packet(epoch), sensing)

    def warnings(self, now_s: float) -> Messages:
        """An event for the start of a run, if the payload is too long to be sent in it."""
        if self.modem is None or self._payload is None:
            return []
        needed = self.modem.format.pieces_in(self._payload)
        if needed <= self._run.epoch_limit:
            return []
        return too_long(needed, self.modem.format.piece_bytes, self._run.epochs, now_s)


def too_long(needed: int, epoch_bytes: int, epochs: int, now_s: float) -> Messages:
    text = (
        f"communication.payload_file needs {needed} epochs of {epoch_bytes} bytes, "
        f"and the run has {epochs}: only its start is sent."
    )
    return [event("warning", "payload_too_long", text, now_s)]


def deliver(modem: Modem, heard: Complex, sent: bytes) -> Delivery:
    """What the user makes of the samples. `sent` serves only to count its errors."""
    decision = modem.receive(heard)
    piece = modem.format.unpack(decision.packet)
    return Delivery(
        packet=decision.packet,
        snr_db=decision.snr_db,
        intact=piece is not None,
        bits=8 * len(sent),
        bit_errors=wrong_bits(decision.packet, sent),
        good_bytes=len(piece.data) if piece and decision.packet == sent else 0,
    )


def wrong_bits(decided: bytes, sent: bytes) -> int:
    return (int.from_bytes(decided) ^ int.from_bytes(sent)).bit_count()


def read_payload(path: Path, most: int) -> bytes:
    """Raises `InputError` unless it is a file of 1 to `most` bytes."""
    name = f"communication.payload_file {path}"
    try:
        # A pipe would block the radio's start, and could not be read again after a restart.
        if path.exists() and not path.is_file():
            raise InputError(f"{name} is no regular file")
        with path.open("rb") as file:
            payload = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    if not 0 < len(payload) <= most:
        raise InputError(f"{name} is {'too long' if payload else 'empty'}: allowed are 1 to {most} bytes")
    return payload
