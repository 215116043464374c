"""Bodies of the messages that belong to no library package."""

from dataclasses import dataclass
from typing import Literal

from firmware_bridge.arrays import Complex, Real
from firmware_bridge.finding import Finding

# The texts of the event that ends a run, and so its `end_reason`. Any other names a failure.
COMPLETED = "completed"
INTERRUPTED = "interrupted"
# The kinds of event that tell of an error in a user's own stage.
RECEIVER_FAILED, TRACKER_FAILED = "receiver_failed", "tracker_failed"
# The kind of event that marks a run which was made from a recording.
IMPORTED = "imported"
# The kind of event whose text ends in what the driver has set and found on a real radio, as JSON.
RADIO_STATE = "radio_state"
# The kinds of event that say why there is no track start with this.
NO_TRACK_PREFIX = "no_track_"


@dataclass(frozen=True)
class Burst:
    """One capture. The message's time is that of its middle."""

    samples: Complex | None  # (rx, n); they leave the radio's process only if log.raw_iq is set
    faults: tuple[str, ...]
    serial: str
    packet: bytes = b""  # the data that were on the air, which the receiver needs in order to sense with them


@dataclass(frozen=True)
class Delivery:
    """One packet at the emulated ground user."""

    packet: bytes  # as the user decided it, right or wrong
    snr_db: float  # the user's own estimate
    intact: bool  # its checksum holds
    # The rest compares it with what was sent.
    bits: int
    bit_errors: int
    good_bytes: int  # of the payload; 0 unless the whole packet is right


@dataclass(frozen=True)
class SentFrame:
    """One frame of the coded link, as it is made."""

    modulation: str
    packets: int
    payload_bytes: int
    queued_bytes: int  # of datagrams that still wait
    # Datagrams that were dropped since the last frame: as too long, and because the queue was full.
    oversized: int
    overflowed: int


@dataclass(frozen=True)
class Setpoint:
    """What the supervisor let through. The message's epoch is that of the latest plan."""

    twist: Real  # (6,), in the level frame
    heading_rad: float  # of that frame
    sent: bool  # False while the autopilot is only observed, or the pilot flies
    issued_s: float  # when the supervisor made it; the envelope's `sent_s` is after the wire


@dataclass(frozen=True)
class SafetyStatus:
    """The supervisor's state, and why it is in it."""

    state: str
    reason: str
    checklist: tuple[Finding, ...] = ()  # before a hand-over: what is ready, and what stands in its way


@dataclass(frozen=True)
class TrueMover:
    """Something that moves, besides the target."""

    number: int  # from 1: its place in `channel.movers`, or among the files of `--truth` after the first
    position_world_m: Real
    velocity_world_m_s: Real


@dataclass(frozen=True)
class Truth:
    """The emulated world at a burst's time."""

    T_world_body: Real
    T_world_target: Real
    target_velocity_world_m_s: Real
    movers: tuple[TrueMover, ...] = ()
    present: bool = True  # False: the target gives no echo
    accuracy_m: float = 0.0  # of a GPS track: its rms level error, as far as that is known


@dataclass(frozen=True)
class Event:
    """Something that happened, for the terminal, the dashboard and the report."""

    level: Literal["info", "warning", "error"]
    kind: str  # a short fixed name, for programs
    text: str  # a sentence, for people

    @property
    def no_track_cause(self) -> str:
        """The phrase in an event that says why there is no track; otherwise nothing."""
        return (
            self.text.removeprefix("No track: ").rstrip(".") if self.kind.startswith(NO_TRACK_PREFIX) else ""
        )


@dataclass(frozen=True)
class Health:
    """A process's sign of life. The message's source is the process."""

    pid: int
    nodes: tuple[str, ...]
    load: float  # the share of its time that it spent computing since its last sign
    dropped: int  # messages for it that the bus has lost, in all
