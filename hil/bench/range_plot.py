"""A first look at what the radio sees."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from firmware_bridge.errors import RunError
from hil.config import Config
from hil.pipeline.calibration.checks import check_serial, leakage_warning
from hil.pipeline.captures import good_captures, sounding_radio
from hil.sensing.burst.receiver import BurstReceiver, BurstResult, UnusableBurstError


def look(
    config: Config, receiver: BurstReceiver, transmit: bool, bursts: int, warn: Callable[[str], None] = print
) -> list[BurstResult]:
    """One result an epoch, from a sensor that stands still. Raises `RunError` if no burst can be used."""
    results, failures = [], []
    with sounding_radio(config, transmit) as radio:
        if receiver.calibration is not None:
            check_serial(
                receiver.calibration, radio.serial, config.receiver.calibration_file or "the calibration"
            )
        for samples in good_captures(radio, config, bursts):
            try:
                results.append(receiver.receive(samples))
            except UnusableBurstError as error:
                failures.append(str(error))
    if not results:
        raise RunError(failures[-1])
    if failures:
        warn(f"{len(failures)} of {bursts} bursts were dropped: {failures[-1]}.")
    if changed := leakage_warning(max(result.background_change or 0.0 for result in results)):
        warn(changed)
    return results


def draw(results: list[BurstResult], receiver: BurstReceiver, path: Path) -> None:
    """The range profile and range-Doppler map of the burst with the strongest echo, and all detections."""
    best = max(results, key=lambda result: max((d.snr for d in result.detections), default=0))
    picture = best.picture
    figure = Figure(figsize=(14, 4.4), layout="constrained")
    profile, plane, history = figure.subplots(1, 3)

    inside = receiver.gate.split(best.static)[0]
    matched = inside @ receiver.gate.profiles(picture.ranges_m).conj().mT
    static_db = 10 * np.log10(np.mean(np.abs(matched) ** 2, axis=(0, 1)) / best.noise_power)
    profile.plot(picture.ranges_m, static_db, label="Leakage and all that stands still")
    profile.plot(picture.ranges_m, picture.power_db.max(axis=0), label="What moves")
    threshold_db = 10 * np.log10(receiver.threshold / np.prod(receiver.gate.channels))
    profile.axhline(threshold_db, color="grey", linestyle=":", label="Threshold")
    profile.set(title="Range profile", xlabel="Range (m)", ylabel="Above a channel's noise (dB)")
    profile.legend()

    mesh = plane.pcolormesh(picture.ranges_m, picture.range_rates_m_s, picture.power_db, vmin=0)
    figure.colorbar(mesh, label="dB")
    for detection in best.detections:
        plane.plot(detection.sighting[0], detection.sighting[3], "r+", markersize=12)
    plane.set(title="Range-Doppler map", xlabel="Range (m)", ylabel="Range rate (m/s, positive away)")

    found = [(index, d.sighting[0]) for index, result in enumerate(results) for d in result.detections]
    history.plot(*np.reshape(found, (-1, 2)).T, "o")
    history.set(title="Detections", xlabel="Burst", ylabel="Range (m)")
    history.set(xlim=(-1, len(results)), ylim=(0, picture.ranges_m[-1]))
    history.locator_params(axis="x", integer=True)
    figure.savefig(path, dpi=110)
