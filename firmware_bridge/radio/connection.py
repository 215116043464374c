"""Connects to a radio, and finds out what answered."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.front_ends import FrontEndName
from firmware_bridge.radio import addresses
from firmware_bridge.radio.claims import Claim, claim
from firmware_bridge.radio.deadline import LinkError, NoReplyError, deadline
from firmware_bridge.radio.libraries import load_libraries

PHY = "ad9361-phy"
DAC = "cf-ad9361-dds-core"
TX_LO = "altvoltage1"
UNNUMBERED = "unnumbered"
ANSWER_S = 5.0  # for a few dozen requests together

# What a working link says when the device turns a request down. After any other error a late reply may
# still be on its way, and would be taken for the answer to the next request.
_REFUSALS = {errno.EINVAL, errno.ERANGE, errno.ENOMEM, errno.ENOENT, errno.EOPNOTSUPP, errno.EACCES}

TWO_CHANNEL_SET_UP = (
    "on a Pluto Rev C or D with firmware 0.39 or later, run fw_setenv attr_name compatible, "
    "fw_setenv attr_val ad9361, fw_setenv compatible ad9361 and fw_setenv mode 2r2t, then reboot it"
)


class AbsentError(LinkError):
    """Nothing is at the address, as while a radio boots."""


@dataclass(frozen=True)
class Unit:
    """What a radio says about itself."""

    model: str
    serial: str
    firmware: str
    chip: str  # such as "ad9363a"; empty where the board does not say
    channels: int

    @property
    def front_end(self) -> FrontEndName:
        """The largest front end that it can be."""
        return "fmcomms5" if self.channels == 4 else "pluto-2x2" if self.channels == 2 else "pluto-1x1"


def _cause(error: OSError) -> str:
    # libiio reports a timeout, too, as a broken pipe.
    if error.errno == errno.EPIPE:
        return "no reply"
    return error.strerror if error.errno and error.strerror else "no such host or device"


@contextmanager
def device_errors(doing: str) -> Iterator[None]:
    """Turns whatever libiio and pyadi-iio raise into `RunError`, or `LinkError` if the link is gone."""
    try:
        yield
    except (InputError, RunError):
        raise
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise RunError(
                f"the radio refused {doing}, as it is busy: close the program that uses it"
            ) from error
        if error.errno in _REFUSALS:
            raise RunError(f"the radio refused {doing}: {error.strerror}") from error
        kind = NoReplyError if error.errno in (errno.EPIPE, errno.ETIMEDOUT) else LinkError
        raise kind(f"the radio did not answer while {doing}: {_cause(error)}") from error
    except Exception as error:  # pyadi-iio raises the bare class
        raise RunError(f"the radio failed at {doing}: {error}") from error


def connect(uri: str, timeout_s: float) -> Any:
    """A libiio context. `uri` must have passed `RadioSettings`, which keeps out those that start a search."""
    iio, _ = load_libraries()
    if (address := addresses.present(uri)) is None:
        serial = uri.removeprefix(addresses.BY_SERIAL)
        raise AbsentError(
            f"no radio on USB has the serial {serial}: check its power, its cable and radio.uri"
        )
    try:
        with deadline(uri, ANSWER_S, "connecting"):
            context = iio.Context(address)
            context.set_timeout(round(1000 * timeout_s))
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise LinkError(f"the radio at {uri} is busy: close the program that uses it") from error
        raise AbsentError(
            f"no radio answers at {uri} ({_cause(error)}): check its power, its cable and radio.uri"
        ) from error
    if context.find_device(PHY) is None:
        raise InputError(f"the device at {uri} has no AD936x transceiver: check radio.uri")
    return context


def take(uri: str, timeout_s: float) -> tuple[Any, list[Claim]]:
    """`connect`, with the claims to keep for as long as the radio is used. Raises `InUseError`."""
    claims = claim(uri)
    context = connect(uri, timeout_s)
    return context, claims + claim(uri, _serial(context))


def _serial(context: Any) -> str:
    return str(context.attrs.get("hw_serial", "")).strip()


def devices_named(context: Any, prefix: str) -> list[Any]:
    """The first chip's device, then the second's if there is one."""
    found = [device for device in context.devices if (device.name or "").startswith(prefix)]
    return sorted(found, key=lambda device: device.name.endswith("-B"))


def describe(context: Any) -> Unit:
    """Raises `RunError` if the unit could not stream samples."""
    adc = context.find_device("cf-ad9361-lpc") or context.find_device("cf-ad9361-A")
    if adc is None:
        raise RunError("the radio has no receive core: load ADI's reference design into its FPGA")
    attributes = context.attrs
    return Unit(
        model=attributes.get("hw_model", "AD936x board"),
        serial=_serial(context) or UNNUMBERED,
        firmware=attributes.get("fw_version", ""),
        chip=attributes.get(f"{PHY},model", ""),
        channels=sum(channel.scan_element for channel in adc.channels) // 2,
    )


def check_front_end(unit: Unit, wanted: FrontEndName) -> None:
    """pyadi-iio takes any unit for any class, and fails only at the first capture."""
    if wanted == unit.front_end or (wanted, unit.front_end) == ("pluto-1x1", "pluto-2x2"):
        return
    fix = f'set radio.front_end = "{unit.front_end}"'
    if (wanted, unit.front_end) == ("pluto-2x2", "pluto-1x1"):
        fix = f"{TWO_CHANNEL_SET_UP}; or {fix}"
    raise InputError(
        f'radio.front_end = "{wanted}", but the radio has {unit.channels} Tx + {unit.channels} Rx: {fix}'
    )
