"""The waveforms that a link can carry for a config's job, and the best of them."""

import math
from dataclasses import dataclass
from typing import Literal

from firmware_bridge.errors import InputError
from firmware_bridge.radio.tuning import AD9363_BANDWIDTH_HZ
from hil.bench.budget import work_out
from hil.config import Config, with_overrides
from hil.pipeline.captures import comb_of
from hil.pipeline.radio_time import longest_burst_s

Job = Literal["follow", "resolve"]
# In MiB/s: the slow end of a Pluto's USB, and of what users report for Pluto+, AntSDR and LibreSDR.
LINKS = {"usb": 20.0, "ethernet": 44.0}
WIDTHS_HZ = (7.68e6, 11.52e6, 15.36e6, 19.2e6, 23.04e6)
_HEADROOM_DB = 2  # more tones have higher peaks, with which the leakage would clip
# The shortest burst, without what needs a longer one.
_SHORTEST = (
    *("waveform.burst_s=0.002", "receiver.other_tags_hz=[]", "planner.also_follow_hz=[]"),
    *("communication.data_share=0", "communication.send_track=false", "communication.udp_in_port="),
    "planner.least_rate_bit_s=0",
)
_EDGE_HZ = 1e6  # left free to the band's edge, for the skirts


@dataclass(frozen=True)
class Candidate:
    """A waveform, as changes to the config."""

    overrides: list[str]
    bandwidth_hz: float
    burst_s: float
    range_resolution_m: float
    rate_resolution_m_s: float
    snr_db: float  # against the config's own waveform
    problem: str  # why it cannot be used, or nothing


def link_mib_s(link: str) -> float:
    try:
        if 0 < (rate := float(LINKS.get(link.lower(), link))) <= 1e5:
            return rate
    except ValueError:
        pass
    raise InputError(f"--link {link}: allowed are {', '.join(LINKS)}, or a number of MiB/s")


def candidates(config: Config, link: str | None) -> list[Candidate]:
    """Each has the config's burst, or the longest that fits. Without `link`, the config's own is taken."""
    own_s, found = comb_of(config).burst_s / (1 - config.communication.data_share), []
    linked = [f"channel.hardware.usb_throughput_mib_s={link_mib_s(link):g}"] if link else []
    (low_hz, high_hz), w = config.radio.band_hz, config.waveform
    for width_hz in WIDTHS_HZ:
        half_hz = width_hz / 2 + _EDGE_HZ
        carrier_hz = min(
            max(w.carrier_hz, math.ceil((low_hz + half_hz) / 1e6) * 1e6), (high_hz - half_hz) // 1e6 * 1e6
        )
        overrides = [*linked, f"waveform.carrier_hz={carrier_hz / 1e6:.10g}e6"]
        overrides.append(f"waveform.subcarriers={4 * round(width_hz / w.subcarrier_spacing_hz / 4)}")
        if width_hz > w.bandwidth_hz:
            overrides.append(f"radio.rx_gain_db={config.radio.rx_gain_db - _HEADROOM_DB:g}")
        try:
            shortest = with_overrides(config, [*overrides, *_SHORTEST])
            burst_s = max(min(w.burst_s, longest_burst_s(shortest)), 0.002)
            overrides.append(f"waveform.burst_s={burst_s:g}")
            problem = "; ".join(work_out(with_overrides(config, overrides)).problems)
        except InputError as error:
            burst_s, problem = w.burst_s, str(error)
        if width_hz > AD9363_BANDWIDTH_HZ and config.radio.front_end != "fmcomms5":
            problem = problem or "it needs an AD9361; a Pluto's AD9363 is specified to 20 MHz"
        resolutions = w.range_resolution_m * w.bandwidth_hz / width_hz, w.wavelength_m / (2 * burst_s)
        found.append(
            Candidate(overrides, width_hz, burst_s, *resolutions, 10 * math.log10(burst_s / own_s), problem)
        )
    return found


def best(found: list[Candidate], job: Job) -> Candidate | None:
    """To `resolve` is the widest that works. To `follow` is the narrowest with the most SNR.

    The error of a lone target lies in its direction, which width does not help.
    """
    usable = [each for each in found if not each.problem]
    return max(usable, key=lambda each: each.bandwidth_hz if job == "resolve" else each.snr_db, default=None)


def describe(found: list[Candidate], chosen: Candidate | None) -> list[str]:
    lines = ["  Width (MHz)  Burst (ms)  Resolves (m)  and (m/s)  SNR (dB)"]
    lines += [
        f"{'*' if each is chosen else ' '} {each.bandwidth_hz / 1e6:11g}  {1e3 * each.burst_s:10.0f}  "
        f"{each.range_resolution_m:12.1f}  {each.rate_resolution_m_s:9.1f}  {each.snr_db:+z8.1f}"
        + f"  {each.problem}".rstrip()
        for each in found
    ]
    if chosen:
        lines += ["", " ".join(f"--set {override}" for override in chosen.overrides)]
        lines.append("Calibrate again after a change. Below 2473 MHz the signal shares Wi-Fi's channel 11.")
    return lines
