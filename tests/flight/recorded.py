"""Flies the emulated autopilot through the steps that were recorded on the real ones' simulators."""

import cmath
import math
import struct

import numpy as np

from tests.flight.peers import Client
from tests.support import OUTSIDE_DATA


def segment_errors_m_s(firmware, segment):
    """The rms error of the velocity in the level frame and the world. The segment must start at rest."""
    path = OUTSIDE_DATA / "flight" / f"{firmware}_steps.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="ascii")
    rows = table[table["segment"] == segment]
    client = Client(firmware, heading_rad=math.pi / 2 - rows["yaw"][0]).take_control()
    began_s, sent, sent_s, errors = client.now_s, None, 0.0, []
    for row in rows:
        twist = (row["cmd_vx"], row["cmd_vy"], row["cmd_yaw_rate"])
        if twist != sent or row["t_s"] >= sent_s + 0.25:  # it was recorded with setpoints at 4 Hz
            client.send_setpoint(*twist[:2], yaw_rate=twist[2])
            sent, sent_s = twist, row["t_s"]
        client.advance(began_s + row["t_s"] - client.now_s)
        world_m_s = client.body.velocity_m_s
        level_m_s = world_m_s * cmath.rect(1, -client.body.yaw_rad)
        errors.append(
            [level_m_s - complex(row["v_fwd"], row["v_right"]), world_m_s - complex(row["vn"], row["ve"])]
        )
    return np.sqrt(np.mean(np.abs(errors) ** 2, axis=0))


def tlog_frames(name):
    data, at = (OUTSIDE_DATA / "flight" / name).read_bytes(), 0
    while at < len(data):
        frame = data[at + 8 :][:300]
        length = frame[1] + (8 if frame[0] == 0xFE else 12)
        yield struct.unpack_from(">Q", data, at)[0] / 1e6, frame[:length]
        at += 8 + length
