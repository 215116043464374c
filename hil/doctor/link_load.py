"""The load on the autopilot's link in flight, against what the link can carry."""

from dataclasses import dataclass

from firmware_bridge.autopilot.address import parse_address
from firmware_bridge.autopilot.firmware import PX4, Firmware
from firmware_bridge.autopilot.streams import POSE_STREAMS
from firmware_bridge.autopilot.wire import frame_bytes, mavlink
from firmware_bridge.finding import Finding
from hil.config import Config

_BITS_A_BYTE = 10  # with the start and stop bits
_COMFORTABLE = 0.7  # of the capacity; above this, messages queue behind each other
_THROTTLED = 0.8  # of the wanted rate of poses


@dataclass(frozen=True)
class Traffic:
    """As measured while the link probes as it does in flight, but sends no setpoints."""

    up_bytes_s: float
    down_bytes_s: float
    rates_hz: dict[int, tuple[float, float]]  # measured and wanted, by message id


def check_load(traffic: Traffic, firmware: Firmware, config: Config) -> Finding:
    signed = config.autopilot.signing_key_file is not None
    setpoint_bytes = frame_bytes(mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED, signed)
    up = traffic.up_bytes_s + config.safety.setpoint_rate_hz * setpoint_bytes
    shares = [
        measured_hz / wanted_hz for measured_hz, wanted_hz in map(traffic.rates_hz.__getitem__, POSE_STREAMS)
    ]
    # A link that is full slows both streams; one that is missing or slow alone has another cause.
    throttled = min(shares) > 0 and max(shares) < _THROTTLED
    if throttled and firmware is PX4:  # it slows all its streams alike, and has many that we did not ask for
        down = traffic.down_bytes_s / max(shares)
    else:
        missing = (
            max(wanted - hz, 0) * frame_bytes(i, signed) for i, (hz, wanted) in traffic.rates_hz.items()
        )
        down = traffic.down_bytes_s + sum(missing)

    detail = f"in flight {up:.0f} bytes/s up and {down:.0f} down"
    address = parse_address(config.autopilot.url or "")
    baud = address.number if address and address.scheme == "serial" else None
    fix = "use 921600 baud at both ends" + (", and set MAV_1_RATE to 0" if firmware is PX4 else "")
    if not (baud or throttled):
        return Finding("link load", "ok", f"{detail}, which a network link carries")
    capacity = baud / _BITS_A_BYTE if baud else traffic.down_bytes_s
    load = max(up, down) / capacity
    source = f"that {baud} baud carry" if baud else "that come through"
    detail += f": {load:.0%} of the {capacity:.0f} {source}"
    if load <= _COMFORTABLE and not throttled:
        return Finding("link load", "ok", detail)
    return Finding("link load", "failed" if load > 1 else "warning", detail, fix)
