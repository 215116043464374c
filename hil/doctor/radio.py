"""Takes the radio through its checks, from the config to the shut-off."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing

from firmware_bridge.errors import InputError, RunError
from firmware_bridge.finding import Finding
from firmware_bridge.radio import limits
from firmware_bridge.radio.connection import UNNUMBERED, check_front_end, describe, take
from firmware_bridge.radio.deadline import NoReplyError
from firmware_bridge.radio.driver import Ad9361Radio
from firmware_bridge.radio.interface import Radio
from firmware_bridge.radio.shut_off import TIMEOUT_S
from hil.config import Config
from hil.doctor import signals
from hil.doctor.motors import CAPTURES as MOTOR_CAPTURES
from hil.doctor.motors import judge_motors
from hil.pipeline.burst_receiver import calibration_of
from hil.pipeline.calibration.checks import check_serial, state_warning
from hil.pipeline.captures import comb_of
from hil.pipeline.hardware import tuning_of
from hil.pipeline.radio import Device, open_device, open_radio, state_of, turn_off
from hil.sensing.burst.comb import Comb

CAPTURES = 3
RETRY = "restart the radio, close other programs that use it, and try another cable or port"


def check_radio(config: Config, transmit: bool, motors: bool = False) -> list[Finding]:
    """Any real radio that answers is left off, whichever checks fail."""
    if not config.radio.long_bursts:
        ideal = Finding("radio", "ok", "emulated, with the ideal front end: there is no device to check")
        return [ideal, *[Finding("motors", "skipped", "it needs a real front end")] * motors]
    comb = comb_of(config)
    tuning, emission = _check_settings(config, comb), _check_emission(config)
    if config.radio.custom_file:
        return [emission, *_check_device(config, comb, transmit and emission.verdict == "ok", motors)]
    if config.radio.uri is None:
        with closing(open_radio(config, transmit=True)) as radio:
            emulated = Finding("connection", "ok", f"emulated {config.radio.front_end}, in this process")
            return [tuning, emission, emulated, *_check_captures(config, radio, comb, True, motors)]
    connection, *channels = _check_unit(config, config.radio.uri)
    findings = [tuning, emission, connection, *channels]
    if tuning.verdict == "ok" and all(finding.verdict != "failed" for finding in (connection, *channels)):
        return findings + _check_device(config, comb, transmit and emission.verdict == "ok", motors)
    findings.append(Finding("signals", "skipped", "they need the checks above to pass"))
    if connection.verdict == "ok":
        findings.append(_check_shut_off(config, None))
    return findings


def _failure(config: Config, check: str, error: Exception) -> Finding:
    """These errors end with their fix. What would stop a real radio is only a warning to the emulator."""
    detail, _, fix = str(error).rpartition(": ")
    return Finding(check, "failed" if config.radio.real else "warning", detail, fix)


def _check_settings(config: Config, comb: Comb) -> Finding:
    try:
        limits.check_tuning(config.radio, tuning_of(config))
        limits.check_buffer(comb.capture_samples)
    except InputError as error:
        return _failure(config, "waveform", error)
    tuning = tuning_of(config)
    return Finding(
        "waveform",
        "ok",
        f"{tuning.bandwidth_hz / 1e6:g} MHz at {tuning.carrier_hz / 1e6:g} MHz, "
        f"{tuning.sample_rate_hz / 1e6:g} MS/s, {comb.capture_samples} samples a burst",
    )


def _check_emission(config: Config) -> Finding:
    try:
        limits.check_emission(config.radio, tuning_of(config))
    except InputError as error:
        return _failure(config, "band and power", error)
    power_dbm = limits.peak_power_dbm(config.radio, config.radio.tx_gain_db)
    return Finding("band and power", "ok", f"inside radio.band_hz, with at most {power_dbm:.1f} dBm")


def _check_unit(config: Config, uri: str) -> Iterator[Finding]:
    try:
        unit = describe(take(uri, TIMEOUT_S)[0])
    except (InputError, RunError) as error:
        yield _failure(config, "connection", error)
        if isinstance(error, NoReplyError):  # something is there, and may yet hear
            yield _check_shut_off(config, None)
        return
    firmware = f", firmware {unit.firmware}" if unit.firmware else ""
    yield Finding("connection", "ok", f"{unit.model} at {uri}, serial {unit.serial}{firmware}")
    if unit.serial == UNNUMBERED:
        detail = "the board has none, so the calibration of another such board would pass for its own"
        yield Finding("serial", "warning", detail, "name each calibration file after its board")
    check = "2r2t mode" if config.radio.front_end == "pluto-2x2" else "channels"
    try:
        check_front_end(unit, config.radio.front_end)
    except InputError as error:
        yield _failure(config, check, error)
    else:
        yield Finding(check, "ok", f"{unit.channels} Tx + {unit.channels} Rx")


def _check_device(config: Config, comb: Comb, transmit: bool, motors: bool) -> list[Finding]:
    findings: list[Finding] = []
    radio: Device | None = None
    try:
        radio = open_device(config, transmit)
        if isinstance(radio, Ad9361Radio):
            findings.append(Finding("tuning", "ok", "LOs, rate, filters and receive gains read back as set"))
            pattern = signals.loopback_pattern(radio.channels)
            findings.append(signals.judge_loopback(pattern, radio.loop_back(pattern, 4 * pattern.shape[1])))
        else:
            findings.append(Finding("tuning", "ok", f"your radio, serial {radio.serial}, took the settings"))
        # One by one, so that those before an error are kept.
        for finding in _check_captures(config, radio, comb, transmit, motors):
            findings.append(finding)
    except InputError as error:
        findings.append(_failure(config, "tuning", error))
    except RunError as error:
        findings.append(Finding("tuning" if radio is None else "signals", "failed", str(error), RETRY))
    except BaseException:
        turn_off(config, radio)  # no finding will be shown, so a failure must be raised
        raise
    return [*findings, _check_shut_off(config, radio)]


def _check_shut_off(config: Config, radio: Device | None) -> Finding:
    try:
        turn_off(config, radio)
    except RunError as error:
        return Finding("transmitter off", "failed", str(error), "cut the radio's power")
    return Finding(
        "transmitter off",
        "ok",
        "it closed without an error"
        if config.radio.custom_file
        else "gains, tones, loopback and LO read back as off",
    )


def _check_captures(
    config: Config, radio: Radio, comb: Comb, transmit: bool, motors: bool
) -> Iterator[Finding]:
    real = radio if isinstance(radio, Ad9361Radio) else None
    if transmit:
        radio.transmit(comb.buffer)
    if real:
        real.transmitter_starved()  # it always has been, before its first buffer
    captures, times_s = [], []
    for epoch in range(MOTOR_CAPTURES if motors else CAPTURES):
        began_s = time.monotonic()
        captures.append(radio.capture(comb.capture_samples, epoch * config.run.epoch_s))
        times_s.append(time.monotonic() - began_s)
    if real:
        yield signals.judge_stream(captures, starved=transmit and real.transmitter_starved())
    if config.radio.real:
        yield signals.judge_capture_time(statistics.median(times_s), config.run.epoch_s, captures[-1])
    yield signals.judge_clipping(captures, config.radio, transmit)
    whole = [capture for capture in captures if "short" not in capture.faults]
    if not transmit:
        yield Finding("leakage", "skipped", "it needs --transmit, and the band and power to pass")
    elif whole:
        yield signals.judge_leakage(comb, whole[-1])
    if motors and transmit:
        yield judge_motors(config, captures)
    elif motors or not config.vehicle.fixed:
        yield Finding(
            "motors", "skipped", "it needs --motors and --transmit, while a pilot keeps them turning"
        )
    if config.radio.real or config.receiver.calibration_file:
        yield _check_calibration(config, radio)


def _check_calibration(config: Config, radio: Radio) -> Finding:
    fix = "run hil calibrate, and set receiver.calibration_file"
    try:
        calibration = calibration_of(config)
        if calibration is None:
            return Finding("calibration", "warning", "there is none, so positions will be wrong", fix)
        check_serial(calibration, radio.serial, str(config.receiver.calibration_file))
    except InputError as error:
        return Finding("calibration", "failed", str(error), fix)
    if changed := state_warning(calibration, state_of(radio)):
        return Finding("calibration", "warning", changed, fix)
    return Finding(
        "calibration",
        "ok",
        f"made {'in flight ' if calibration.flight else ''}for this radio and these settings",
    )
