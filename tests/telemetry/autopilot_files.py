"""Writes small logs in the autopilots' own formats."""

import struct

from firmware_bridge.autopilot.wire import mavlink

_DATAFLASH_TYPES = {"Q": "Q", "B": "B", "I": "I", "H": "H", "L": "i", "f": "f"}
_ULOG_TYPES = {"Q": "uint64_t", "B": "uint8_t", "f": "float", "d": "double"}


def dataflash(kinds):
    """ArduPilot's .BIN, from {name: (types, fields, rows)}. Each row begins with its time."""

    def declared(number, size, *texts):
        return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, size, *map(str.encode, texts))

    header, records = declared(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns"), []
    for number, (name, (types, fields, rows)) in enumerate(kinds.items(), 1):
        layout = struct.Struct("<" + "".join(_DATAFLASH_TYPES[each] for each in types))
        header += declared(number, layout.size + 3, name, types, fields)
        records += [(row[0], bytes([0xA3, 0x95, number]) + layout.pack(*row)) for row in rows]
    return header + b"".join(record for _, record in sorted(records))


def ulog(topics):
    """PX4's .ulg, from the same. A field may be an array, as q[4]."""

    def record(kind, content):
        return struct.pack("<Hc", len(content), kind) + content

    formats, data = b"", b""
    for number, (name, (types, fields, rows)) in enumerate(topics.items()):
        declared, layout = "", "<"
        for kind, field in zip(types, fields.split(","), strict=True):
            bare, bracket, count = field.partition("[")
            declared += f"{_ULOG_TYPES[kind]}{bracket}{count} {bare};"
            layout += count.rstrip("]") + kind
        formats += record(b"F", f"{name}:{declared}".encode())
        data += record(b"A", struct.pack("<BH", 0, number) + name.encode())
        data += b"".join(record(b"D", struct.pack("<H", number) + struct.pack(layout, *row)) for row in rows)
    return b"ULog\x01\x12\x35\x01" + bytes(8) + formats + data


def tlog(packets):
    """A ground station's log, from rows of its Unix time, the sender's system, and a packet."""
    return b"".join(
        struct.pack(">Q", round(unix_s * 1e6)) + packet.pack(mavlink.MAVLink(None, system, 1))
        for unix_s, system, packet in packets
    )
