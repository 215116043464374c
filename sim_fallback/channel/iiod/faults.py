"""What can be made to go wrong in the server. Each may be switched while clients are connected."""

from dataclasses import dataclass, field


@dataclass
class Faults:
    """The ways in which the server misbehaves at present."""

    stall: bool = False  # requests wait and the transmitter carries on, as when a cable is pulled
    short: bool = False  # each read ends half way
    repeat: bool = False  # each read gives the samples of the one before
    # Attributes that accept a value and keep the old one; "kernel_buffers" stands for the count of those.
    ignored: set[str] = field(default_factory=set)
    refused: set[str] = field(default_factory=set)  # attributes whose writing fails
    trickle: bool = False  # requests are carried out, but the replies come a byte at a time
    # As iiod 1.0: it queues the next block at once, and does not report it as waiting (assumed).
    eager: bool = False
