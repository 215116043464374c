"""What `hil budget` says of the coded link."""

import math

from hil.config import Config
from hil.pipeline.coded_link import link_range_of
from hil.pipeline.hardware import coded_modem_of
from hil.pipeline.radio_time import link_s


def link_facts(config: Config) -> list[tuple[str, str]]:
    layout, rate = coded_modem_of(config).layout, config.qpsk_rate_bit_s
    frame_s = layout.samples / config.waveform.sample_rate_hz
    facts = [
        ("Data rate", f"{rate / 1e3:.1f} kbit/s with QPSK, and {2 * rate / 1e3:.1f} with 16-QAM"),
        (
            "Data frame",
            f"{layout.symbols} symbols in {1e3 * frame_s:.3g} ms; "
            f"it loads in {1e3 * link_s(config, layout.samples):.0f} ms",
        ),
    ]
    if not config.vehicle.fixed:
        facts.append(("Link range", f"{_radius_m(config):.0f} m aside of the user, from the starting height"))
    return facts


def link_warnings(config: Config) -> list[str]:
    away_m = math.dist(config.vehicle.position_m[:2], _user_m(config)[:2])
    if config.vehicle.fixed or away_m <= _radius_m(config):
        return []
    return [f"the vehicle starts {away_m:.0f} m aside of the ground user, beyond the link's range"]


def _user_m(config: Config) -> tuple[float, float, float]:
    return config.communication.user_position_m or config.target.position_m


def _radius_m(config: Config) -> float:
    return link_range_of(config).radius_m(config.vehicle.position_m[2] - _user_m(config)[2])
