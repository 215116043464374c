"""Where a radio is. One on USB is found by its serial in the kernel's own list, so nothing is scanned."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

USB_DEVICES = Path("/sys/bus/usb/devices")
BY_SERIAL = "usb:serial="
IIOD_PORT = 30431


def host_and_port(uri: str) -> tuple[str, int] | None:
    """None unless it is on a network."""
    if not uri.startswith("ip:"):
        return None
    host, colon, port = uri[3:].rpartition(":")
    return (host.strip("[]"), int(port)) if colon and port.isdecimal() else (uri[3:].strip("[]"), IIOD_PORT)


def lasting(uri: str) -> str:
    """A USB address changes at each replug and reboot, so it gives way to the serial that is there now."""
    place, radios = uri.split(".")[:2], list(_usb_radios())
    serials = [serial for _, serial in radios]  # those of clones may be blank, or all the same
    found = (serial for address, serial in radios if address.split(".")[:2] == place)
    return next((BY_SERIAL + serial for serial in found if serial and serials.count(serial) == 1), uri)


def present(uri: str) -> str | None:
    """The URI for libiio. None if no radio on USB has its serial."""
    if not uri.startswith(BY_SERIAL):
        return uri
    return next((address for address, serial in _usb_radios() if BY_SERIAL + serial == uri), None)


def _usb_radios() -> Iterator[tuple[str, str]]:
    """The URI and the serial of each device that has an interface named IIO."""
    for name in sorted(USB_DEVICES.glob("*/*/interface")):
        with suppress(OSError, ValueError):  # it may be unplugged meanwhile
            if name.read_text().strip() == "IIO":
                interface, device = name.parent, name.parents[1]
                bus, address, serial = (
                    (device / key).read_text().strip() for key in ("busnum", "devnum", "serial")
                )
                number = int((interface / "bInterfaceNumber").read_text(), 16)
                yield f"usb:{bus}.{address}.{number}", serial
