"""The [communication] section."""

from ipaddress import ip_address
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from firmware_bridge.settings import Point3, Section, ip_address_in


class CommunicationSettings(Section):
    """Data for the ground user. With `data_share` they go over the coded link. Otherwise they go uncoded, on
    the resource elements that the `waveform.sensing_` keys leave free."""

    payload_file: str | None = Field(default=None, min_length=1)
    """Any file. It is sent over and over. Absent: test bytes from `run.seed`, unless `udp_in_port` is set."""
    pilot_fraction: float = Field(default=0.125, ge=0.01, le=0.5)
    """The share of the data's resource elements that are pilots."""
    sense_with_data: bool | None = None
    """Whether sensing also uses the echo of uncoded data and pilots. Absent: false with the `ideal` front
    end, and true with the others, which allow nothing else."""
    data_share: float = Field(default=0.0, ge=0, le=0.75)
    """The share of `waveform.burst_s` that becomes a coded data frame. Sensing keeps the rest. 0: none."""
    modulation: Literal["qpsk", "16qam", "auto"] = "qpsk"
    """Of the coded link. `auto` takes 16-QAM wherever the user's predicted SNR allows it."""
    link_id: int = Field(default=0, ge=0, le=255)
    """`hil listen` drops the packets of any other. Give each aircraft on a site its own."""
    send_track: bool = False
    """Each frame also carries the followed track."""
    udp_in_port: int | None = Field(default=None, ge=1, le=65535)
    """`hil run` sends each UDP datagram that comes to this port, up to 1472 bytes."""
    udp_in_address: str = "127.0.0.1"
    """Where that port is open. With 0.0.0.0, anyone on the network can send."""
    udp_out_port: int | None = Field(default=None, ge=1, le=65535)
    """`hil listen` passes the datagrams on to this port."""
    udp_out_address: str = "127.0.0.1"
    """The IP address to which it passes them."""
    listener_gain_db: int = Field(default=45, ge=-3, le=71)
    """The receive gain of `hil listen`'s radio."""
    user_position_m: Point3 | None = None
    """Where the user's antenna stands: east, north, up. Absent: on the target."""
    user_snr_db: float | None = Field(default=None, ge=-50, le=100)
    """The user's SNR 100 m in front of the array, for `auto` and `planner.least_rate_bit_s`. Absent: from
    [radio]'s power and `planner.array_gain_dbi`, for an isotropic antenna and a noise figure of 7 dB."""
    margin_db: float = Field(default=3.0, ge=0, le=40)
    """What both keep in hand for fading."""

    @field_validator("udp_in_address", "udp_out_address")
    @classmethod
    def _check_address(cls, address: str, info: ValidationInfo) -> str:
        return ip_address_in(f"communication.{info.field_name}", address)

    @model_validator(mode="after")
    def _check_link_is_on(self) -> Self:
        for key in ("send_track", "udp_in_port"):
            if getattr(self, key) and not self.data_share:
                raise ValueError(f"communication.{key} needs the coded link: set communication.data_share")
        is_near = self.udp_out_address == self.udp_in_address or ip_address(self.udp_out_address).is_loopback
        if self.udp_in_port and self.udp_in_port == self.udp_out_port and is_near:
            raise ValueError(
                f"communication.udp_out_port = {self.udp_out_port} is udp_in_port too, so on one computer "
                "each datagram would go round for ever: allowed is another port"
            )
        return self
