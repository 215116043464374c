"""The [radio] section."""

import re
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from firmware_bridge.settings import NO_OPTIONS, Options, Section

TX_GAIN_MIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25

Frequency = Annotated[float, Field(ge=1e6, le=100e9)]

# An empty URI, or "ip:" without a host, would make libiio search the network and take any radio that answers.
_URI = re.compile(
    r"ip:(?:[\w][\w.%-]*|\[[0-9a-f:.]+(?:%\w+)?\])(?::(?P<port>\d+))?|usb:\d+\.\d+(?:\.\d+)?"
    r"|usb:serial=[\w-]+|local:",
    re.ASCII | re.IGNORECASE,
)


class RadioSettings(Section):
    """The radio, real or emulated."""

    custom_file: str | None = Field(default=None, min_length=1)
    """A Python file whose `build(settings, may_transmit)` returns a radio of your own, which counts as real.
    `uri` may then be any text, and `front_end` gives only the number of channels."""
    custom_options: Options = NO_OPTIONS
    """Any values that this file wants to read. `--set` and `--sweep` can change them."""
    uri: str | None = None
    """The libiio URI of a real radio: `ip:HOST[:PORT]`, `usb:serial=SERIAL`, `usb:BUS.ADDRESS.INTERFACE`
    or `local:`. Absent: the channel emulator."""
    front_end: FrontEndName = "ideal"
    """The kind of radio. `ideal` exists only in the emulator."""
    tx_gain_db: float = Field(default=-10.0, ge=TX_GAIN_MIN_DB, le=0)
    """Transmit gain, in steps of 0.25 dB; 0 is full power."""
    rx_gain_db: float = Field(default=30.0, ge=-100, le=150)
    """Receive gain, set manually. Unless the radio is your own: whole dB, from -3 to 71 at 2.4 GHz."""
    band_hz: tuple[Frequency, Frequency] = (2.4e9, 2.4835e9)
    """The lowest and highest frequency that a real radio may occupy. The default is the 2.4 GHz ISM band."""
    power_ceiling_dbm: float = Field(default=10.0, ge=-100, le=50)
    """The most that a real radio's transmitters may give together, with full-scale samples."""
    full_power_dbm: float = Field(default=7.0, ge=-50, le=50)
    """One transmitter's output at full scale and a gain of 0 dB. Add any amplifier and antenna gain."""
    link_timeout_s: float = Field(default=0.5, ge=0.1, le=60)
    """How late a real radio's answer may be before the link is reported lost."""
    boot_wait_s: float = Field(default=20.0, ge=0, le=3600)
    """How long a command that transmits waits for a radio that is not there yet."""
    buffer_mib: int | None = Field(default=None, ge=1, le=256)
    """The largest buffer that the radio's kernel allows. Absent: 64 on a Pluto, and 16 on other boards."""

    @property
    def long_bursts(self) -> bool:
        """False for the ideal front end, which sends the paper's short frames."""
        return FRONT_ENDS[self.front_end].long_bursts

    @property
    def real(self) -> bool:
        """Whether it is a device, as opposed to the channel emulator."""
        return self.uri is not None or self.custom_file is not None

    @property
    def name(self) -> str:
        """The key and value that make it a real one, for messages."""
        return (
            f'radio.custom_file = "{self.custom_file}"' if self.custom_file else f'radio.uri = "{self.uri}"'
        )

    @field_validator("uri")
    @classmethod
    def _check_uri(cls, uri: str | None, info: ValidationInfo) -> str | None:
        if uri is None or info.data.get("custom_file"):
            return uri
        scheme, colon, rest = uri.strip().partition(":")
        tidy = scheme.lower() + colon + rest.strip()
        match = _URI.fullmatch(tidy)
        if not match or not 0 < int(match["port"] or 1) < 2**16:
            raise ValueError(
                f'radio.uri = "{uri}" does not name one radio: allowed are ip:HOST, ip:HOST:PORT, '
                "usb:serial=SERIAL, usb:BUS.ADDRESS.INTERFACE and local: (leave the key out for the emulator)"
            )
        return tidy

    @model_validator(mode="after")
    def _check_steps_and_band(self) -> Self:
        if self.band_hz[0] >= self.band_hz[1]:
            raise ValueError(f"radio.band_hz = {list(self.band_hz)}: allowed is [lowest, highest]")
        if not (self.custom_file or -10 <= self.rx_gain_db <= 73):
            raise ValueError(f"radio.rx_gain_db = {self.rx_gain_db:g}: allowed is a number from -10 to 73")
        for key, step_db in (("tx_gain_db", TX_GAIN_STEP_DB), ("rx_gain_db", 1.0)):
            if self.long_bursts and not self.custom_file and getattr(self, key) % step_db:
                raise ValueError(
                    f"radio.{key} = {getattr(self, key):g}: {self.front_end} allows steps of {step_db:g} dB"
                )
        return self
