"""What a config can resolve and reach, worked out without a radio."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Real
from firmware_bridge.errors import InputError
from firmware_bridge.radio import limits
from hil.bench.aircraft_budget import emulated_flaws, lasting_error_m, uncovered_flaws
from hil.bench.link_budget import link_facts, link_warnings
from hil.config import Config
from hil.pipeline.burst_receiver import calibration_of, flight_calibration_of, receiver_of
from hil.pipeline.coded_link import check_payload
from hil.pipeline.hardware import antennas_of, modem_of, sounding_of, tuning_of
from hil.pipeline.levels import levels_of
from hil.pipeline.radio_time import (
    burst_bytes,
    check_link_keeps_up,
    check_meets_deadlines,
    link_s,
    radio_busy_s,
)
from hil.pipeline.reach import above_ground_m, hearing_of, height_advice
from hil.sensing.burst.receiver import BurstReceiver
from hil.sensing.in_flight.result import FlightCalibration
from hil.tracking.biases import BiasModel

T = TypeVar("T")

_RANGES_M = (5, 10, 20, 30, 40, 60, 80, 120, 200, 400, 800)
# The peaks of the leakage stand this far above its RMS.
_CREST_DB = 8.0
# Some 5 dB above the SNR at which the receiver refuses a burst.
_LEAST_LEAKAGE_SNR_DB = 45
# What the log takes without samples, as measured on the shipped configs.
_EPOCH_BYTES = 13_000
_BIASES_BYTES = 3 * 18**2 * 8  # two modes and the bound, with the whole state
_FLIGHT_BYTES_PER_S = 64_000


@dataclass(frozen=True)
class Reach:
    """A target on the boresight, in one burst, with no clutter."""

    range_m: float
    snr_db: float  # after all integration
    leakage_over_echo_db: float | None
    range_error_m: float
    cross_range_error_m: float | None


@dataclass(frozen=True)
class Budget:
    """What `hil budget` prints."""

    facts: list[tuple[str, str]]  # a name, and its value as text
    reach: list[Reach]
    problems: list[str]  # each one stops the config from working
    warnings: list[str]

    def note(self, name: str, value: str) -> None:
        self.facts.append((name, value))


def work_out(config: Config) -> Budget:
    """The levels are those that [channel] and [target] assume, on hardware too."""
    budget = Budget([], [], [], [])
    samples = sounding_of(config).capture_samples
    _add_resolution(config, samples, budget)
    _add_angles(config, budget)
    if modem := modem_of(config):
        size = modem.format.piece_bytes
        budget.note("Data rate", f"{8 * size / config.run.epoch_s:.0f} bit/s: {size} bytes an epoch")
    if config.communication.data_share:
        budget.facts.extend(link_facts(config))
        budget.warnings.extend(link_warnings(config))
    if not config.radio.long_bursts:
        _add_frame(config, budget)
    else:
        _add_radio(config, samples, budget)
        if receiver := _attempt(budget, lambda: receiver_of(config)):
            _add_ambiguities(config, receiver, budget)
            _add_levels(config, receiver, budget)
            _check_flight(config, receiver.comb.burst_s, budget)
            _add_aircraft(config, receiver, budget)
    if keys := ", ".join(uncovered_flaws(config, _flight_of(config) is not None)):
        budget.warnings.append(
            f"the scene is worse than [tracker.tolerances] allows, so the track will be too sure: {keys}"
        )
    _add_log_rate(config, samples, budget)
    _check_files(config, budget)
    return budget


def _attempt(budget: Budget, check: Callable[[], T]) -> T | None:
    try:
        return check()
    except InputError as error:
        budget.problems.append(str(error))
        return None


def _add_resolution(config: Config, samples: int, budget: Budget) -> None:
    w = config.waveform
    burst_s = samples / w.sample_rate_hz
    budget.note("Signal", f"{w.bandwidth_hz / 1e6:g} MHz at {w.carrier_hz / 1e6:g} MHz")
    budget.note("Burst", f"{1e3 * burst_s:.3g} ms at {w.sample_rate_hz / 1e6:g} MS/s")
    budget.note("Range resolution", f"{w.range_resolution_m:.1f} m")
    budget.note("Range-rate resolution", f"{w.wavelength_m / (2 * burst_s):.3g} m/s")


def _virtual_positions(config: Config) -> Real:
    """In wavelengths, (channels, 2)."""
    return antennas_of(config).virtual_positions_m.reshape(-1, 2) / config.waveform.wavelength_m


def _add_angles(config: Config, budget: Budget) -> None:
    widths = np.ptp(_virtual_positions(config), axis=0)
    if not widths.any():
        budget.note("Angle resolution", "none: range and range rate only")
        return
    spacing = (config.array.spacing_m or config.waveform.wavelength_m / 2) / config.waveform.wavelength_m
    clear_deg = math.degrees(math.asin(min(1, 0.5 / spacing)))
    if clear_deg < 60:
        budget.warnings.append(
            f"array.spacing_m makes directions beyond ±{clear_deg:.0f}° look like nearer ones"
        )
    beams = [f"{math.degrees(1 / (width + spacing)):.0f}°" if width else "none" for width in widths]
    budget.note("Angle resolution, x and y", " and ".join(beams))
    budget.note("Unambiguous angle", f"±{clear_deg:.0f}°")


def _start_range_m(config: Config) -> float:
    east_m, north_m, up_m = config.target.position_m
    target_m = east_m, north_m, up_m - above_ground_m(config, (east_m, north_m, 0.0))
    return max(math.dist(target_m, config.vehicle.position_m), 1.0)


def _reach(config: Config, range_m: float, snr_db: float, leakage_db: float | None) -> Reach:
    """The errors are the Cramér-Rao bounds at this SNR."""
    root = math.sqrt(2 * 10 ** (snr_db / 10))
    spread = float(np.std(_virtual_positions(config), axis=0).max())
    return Reach(
        range_m,
        snr_db,
        leakage_db,
        config.waveform.range_resolution_m * math.sqrt(3) / (math.pi * root),
        range_m / (2 * math.pi * spread * root) if spread else None,
    )


def _sensed_subcarriers(config: Config) -> list[int]:
    """The subcarrier of each resource element in a frame's echo."""
    subcarriers = [subcarrier for subcarrier, _ in config.waveform.sensing_set]
    if (modem := modem_of(config)) and config.communication.sense_with_data:
        subcarriers += modem.layout.elements.subcarriers.tolist()
    return subcarriers


def _add_frame(config: Config, budget: Budget) -> None:
    w, start_m = config.waveform, _start_range_m(config)
    subcarriers = _sensed_subcarriers(config)
    step_hz = math.gcd(*(subcarrier - subcarriers[0] for subcarrier in subcarriers)) * w.subcarrier_spacing_hz
    unambiguous_m = speed_of_light / (2 * step_hz)
    prefix_m = speed_of_light * w.prefix_samples / (2 * w.sample_rate_hz)
    budget.note("Unambiguous range", f"{unambiguous_m:.0f} m; the prefix covers {prefix_m:.0f} m")
    budget.note("Unambiguous range rate", f"±{w.wavelength_m / (4 * w.symbol_s):.0f} m/s")
    if start_m > unambiguous_m:
        budget.problems.append(
            f"the target starts at {start_m:.0f} m, past the unambiguous range: "
            "lower waveform.subcarrier_spacing_hz"
        )
    elif start_m > prefix_m:
        budget.warnings.append(
            f"the target starts at {start_m:.0f} m, past the prefix, so symbols will overlap"
        )
    if config.channel.airframe.rotor_rcs_dbsm > -300:
        budget.warnings.append(
            "the ideal front end has no receiver that cancels propellers: they hide the target"
        )
    gain_db = 10 * math.log10(len(subcarriers) * config.channels[1])
    for share in (0.5, 1, 1.5, 2):
        snr_db = config.channel.ideal_snr_db + gain_db - 40 * math.log10(share)
        budget.reach.append(_reach(config, share * start_m, snr_db, None))


def _add_radio(config: Config, samples: int, budget: Budget) -> None:
    radio = config.radio
    _attempt(budget, lambda: limits.check_tuning(radio, tuning_of(config)))
    _attempt(budget, lambda: limits.check_emission(radio, tuning_of(config)))
    _attempt(budget, lambda: limits.check_buffer(samples))
    _attempt(budget, lambda: check_link_keeps_up(config, samples))
    try:
        check_meets_deadlines(config)
    except InputError as error:
        (budget.problems if radio.uri else budget.warnings).append(f"on a real link, {error}")
    if radio.front_end == "pluto-2x2" and config.waveform.sample_rate_hz > limits.MAX_SAMPLE_RATE_HZ / 2:
        budget.warnings.append(
            "with two channels a Pluto reaches only 30.72 MS/s; an FMComms board does this"
        )
    busy_s = radio_busy_s(config, samples)
    and_data = " and the data" if config.communication.data_share else ""
    budget.note("Transmit power, peak", f"{limits.peak_power_dbm(radio, radio.tx_gain_db):.1f} dBm")
    budget.note(
        "USB time",
        f"{1e3 * link_s(config, samples):.0f} ms for {burst_bytes(config, samples) / 2**20:.1f} MiB; "
        f"with the burst{and_data}, {busy_s / config.run.epoch_s:.0%} of an epoch",
    )


def _add_ambiguities(config: Config, receiver: BurstReceiver, budget: Budget) -> None:
    w, searched = config.waveform, config.receiver
    range_m = speed_of_light / (2 * config.channels[0] * w.subcarrier_spacing_hz)
    rate_m_s = w.wavelength_m / (4 * receiver.comb.block_s)
    budget.note("Unambiguous range", f"{range_m:.0f} m; searched to {searched.max_range_m:g}")
    budget.note(
        "Unambiguous range rate", f"±{rate_m_s:.0f} m/s; searched to ±{searched.max_range_rate_m_s:g}"
    )


def _add_levels(config: Config, receiver: BurstReceiver, budget: Budget) -> None:
    levels = levels_of(config, receiver.comb.burst_s)
    isolation_db = config.channel.hardware.isolation_db
    budget.note("Leakage", f"{levels.leakage_dbfs:.0f} dBFS, with {isolation_db:g} dB of isolation")
    if (peak_dbfs := levels.leakage_dbfs + _CREST_DB) > 0:
        budget.problems.append(f"the leakage will clip: lower radio.rx_gain_db by {math.ceil(peak_dbfs)} dB")
    if levels.leakage_dbfs - levels.noise_dbfs < _LEAST_LEAKAGE_SNR_DB:
        budget.problems.append(
            "the leakage is too weak to align on: raise radio.tx_gain_db or radio.rx_gain_db"
        )

    def reach(range_m: float) -> Reach:
        echo_dbfs = levels.echo_dbfs(range_m)
        return _reach(config, range_m, echo_dbfs - levels.noise_dbfs, levels.leakage_dbfs - echo_dbfs)

    nearest_m, searched_m = config.receiver.min_range_m, config.receiver.max_range_m
    budget.reach.extend(reach(range_m) for range_m in _RANGES_M if range_m <= searched_m)
    if levels.airframe_dbc is not None:
        cost_db = levels.noise_dbfs - levels.quiet_dbfs
        budget.note(
            "Airframe", f"lines of {levels.airframe_dbc:.0f} dBc; cancelled, they cost {cost_db:.1f} dB"
        )
    needed_db = hearing_of(config, receiver).needed_db
    farthest_m = min(10 ** ((reach(1).snr_db - needed_db) / 40), searched_m)
    budget.note("Detection", f"from {needed_db:.0f} dB of SNR, which is out to {farthest_m:.0f} m")
    if (start_m := _start_range_m(config)) > farthest_m:
        budget.problems.append(
            f"the target starts at {start_m:.0f} m, and can be detected only to {farthest_m:.0f} m: "
            "move it nearer, or check receiver.max_range_m, the gains and waveform.burst_s"
        )
    elif start_m < nearest_m:
        budget.warnings.append(
            f"the target starts at {start_m:.0f} m, and nothing nearer than "
            f"receiver.min_range_m = {nearest_m:g} is reported"
        )


def _check_flight(config: Config, burst_s: float, budget: Budget) -> None:
    if config.vehicle.fixed:
        return
    # The ground's Doppler, as much again for the tag's own, and the edge of the notch.
    clear_hz = 4 * config.limits.speed_m_s / config.waveform.wavelength_m + 3 / burst_s
    if 0 < config.target.tag_offset_hz < clear_hz:
        budget.warnings.append(
            f"at limits.speed_m_s a sideband of the tag can fall in the ground's Doppler: "
            f"a target.tag_offset_hz of {clear_hz:.0f} or more stays clear"
        )
    if not config.target.tag_offset_hz and config.radio.front_end == "pluto-2x2":
        budget.warnings.append("from the air, pluto-2x2 seldom tells an untagged target from the ground")


def _add_aircraft(config: Config, receiver: BurstReceiver, budget: Budget) -> None:
    if config.vehicle.fixed:
        return
    hearing, height_m = hearing_of(config, receiver), above_ground_m(config, config.vehicle.position_m)
    greatest_m = hearing.greatest_height_m(levels_of(config, receiver.comb.burst_s).noise_dbfs)
    budget.note(
        "Height", f"{height_m:.0f} m; {hearing.aside_m:g} m aside of the target, {height_advice(greatest_m)}"
    )
    if greatest_m is None or height_m > greatest_m:
        budget.warnings.append(
            f"the echo is too weak to follow from {height_m:.0f} m: {height_advice(greatest_m)}"
        )
    scene_m, stated_m = (
        lasting_error_m(config, flaws, height_m, hearing.aside_m, _flight_of(config))
        for flaws in (emulated_flaws(config), config.tracker.tolerances)
    )
    if scene_m or stated_m:
        budget.note(
            "Error that no SNR removes", f"{scene_m:.1f} m in the scene, {stated_m:.1f} m by the tolerances"
        )


def _flight_of(config: Config) -> FlightCalibration | None:
    try:
        return flight_calibration_of(config)
    except InputError:
        return None  # `_check_files` tells of it


def _add_log_rate(config: Config, samples: int, budget: Budget) -> None:
    transmitters, receivers = config.channels
    rate = _EPOCH_BYTES / config.run.epoch_s + (0 if config.vehicle.fixed else _FLIGHT_BYTES_PER_S)
    if len(BiasModel(config.tracker.tolerances, antennas_of(config)).variances):
        rate += _BIASES_BYTES / config.run.epoch_s
    if not config.radio.long_bursts:  # its echo is the whole frame
        rate += 16 * (transmitters + receivers + 1) * len(_sensed_subcarriers(config)) / config.run.epoch_s
    raw = receivers * samples * 8 / config.run.epoch_s
    budget.note(
        "Log rate, before compression", f"{rate / 1e6:.2f} MB/s, and {raw / 1e6:.2f} more with log.raw_iq"
    )


def _check_files(config: Config, budget: Budget) -> None:
    """These only warn, since a budget is often worked out before the files are made."""
    checks: list[Callable[[Config], object]] = [check_payload]
    if config.receiver.calibration_file:
        checks.append(calibration_of)
    for check in checks:
        try:
            check(config)
        except InputError as error:
            budget.warnings.append(f"a run would not start: {error}")
