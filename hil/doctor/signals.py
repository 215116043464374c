"""Judges captures: loopback, clipping, leakage and time."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.finding import Finding
from firmware_bridge.radio.interface import Capture
from firmware_bridge.radio.limits import BUSY_SHARE, BYTES_PER_SAMPLE
from firmware_bridge.radio.settings import RadioSettings
from hil.pipeline.levels import db
from hil.sensing.burst.comb import Comb

LOOPBACK_ERROR_DB = -40  # 12 bits give -65; a slipped sample or a stuck bit gives far more
HEADROOM_DB = 3
LEAKAGE_SNR_DB = 10  # in one tone, over the burst; noise alone gives 0
PORT_SPREAD_DB = 20


def loopback_pattern(channels: int) -> Complex:
    """Noise, different on each channel, that uses every bit of the data port."""
    rng = np.random.default_rng(0)
    return rng.uniform(-0.9, 0.9, (channels, 1024)) + 1j * rng.uniform(-0.9, 0.9, (channels, 1024))


def judge_loopback(sent: Complex, capture: Capture) -> Finding:
    fix = "the data port between chip and FPGA is at fault: restart the radio, and try a lower sample rate"
    period = sent.shape[1]
    if capture.samples.shape[1] < period:
        return Finding("digital loopback", "failed", "the capture was cut short", fix)
    errors_db, lags = [], []
    for row, received in zip(sent, capture.samples[:, -period:], strict=True):
        lag = np.abs(np.fft.ifft(np.fft.fft(received) * np.fft.fft(row).conj())).argmax()
        lags.append(int(lag))
        errors_db.append(db(np.mean(np.abs(received - np.roll(row, lag)) ** 2) / np.mean(np.abs(row) ** 2)))
    worst = int(np.argmax(errors_db))
    detail = f"error {errors_db[worst]:.0f} dB on the worst channel, number {worst + 1}"
    if errors_db[worst] > LOOPBACK_ERROR_DB:
        return Finding("digital loopback", "failed", detail, fix)
    # One sample between two channels is an error of direction that changes across the band.
    if skew := int(np.ptp((np.array(lags) - lags[0] + period // 2) % period)):
        detail = f"the channels are {skew} sample{'s' * (skew > 1)} apart"
        return Finding(
            "digital loopback", "failed", detail, "restart the radio; an FMComms5's chips need their sync"
        )
    return Finding("digital loopback", "ok", detail)


def judge_stream(captures: Sequence[Capture], starved: bool) -> Finding:
    faults = sorted({fault for capture in captures for fault in capture.faults} - {"clipped"})
    problems = [f"{fault} captures" for fault in faults] + ["the DAC ran out of samples"] * starved
    if problems:
        fix = "connect the radio without a hub, close other programs that use it, and restart it"
        return Finding("captures", "failed", ", ".join(problems), fix)
    return Finding("captures", "ok", f"{len(captures)} of {len(captures)} whole and fresh")


def judge_capture_time(time_s: float, epoch_s: float, capture: Capture) -> Finding:
    mib = capture.samples.size * BYTES_PER_SAMPLE / 2**20
    detail = f"{1e3 * time_s:.0f} ms for {mib:.2f} MiB, of an epoch of {1e3 * epoch_s:.0f} ms"
    if time_s <= BUSY_SHARE * epoch_s:
        return Finding("capture time", "ok", detail)
    fix = f"shorten waveform.burst_s, or raise run.epoch_s to {math.ceil(20 * time_s / BUSY_SHARE) / 20:g}"
    return Finding("capture time", "failed" if time_s > epoch_s else "warning", detail, fix)


def judge_clipping(captures: Sequence[Capture], settings: RadioSettings, transmitting: bool) -> Finding:
    peak = max(float(np.abs([c.samples.real, c.samples.imag]).max(initial=0)) for c in captures)
    headroom_db = -db(peak**2)
    state = "while transmitting" if transmitting else "with the transmitter off"
    if any("clipped" in capture.faults for capture in captures):
        fix = f"lower radio.rx_gain_db from {settings.rx_gain_db:g}, 10 dB at a time"
        if transmitting:
            fix += ", or part the antennas; a cable loop needs 10 dB of attenuation, or it harms the receiver"
        return Finding("clipping", "failed", f"the ADC clips {state}", fix)
    if peak == 0:
        return Finding(
            "clipping", "failed", "every sample is zero", "raise radio.rx_gain_db; restart the radio"
        )
    detail = f"peaks stay {headroom_db:.1f} dB below full scale {state}"
    if headroom_db < HEADROOM_DB:
        return Finding("clipping", "warning", detail, f"lower radio.rx_gain_db by {2 * HEADROOM_DB}")
    return Finding("clipping", "ok", detail)


def judge_leakage(comb: Comb, capture: Capture) -> Finding:
    """The receiver aligns each capture on the leakage, so every pair of ports must show some."""
    tones = comb.demodulate(capture.samples)
    gains = np.mean(np.abs(tones.response.mean(axis=0)) ** 2, axis=-1)  # (tx, rx)
    levels = gains * np.mean(np.abs(comb.buffer) ** 2, axis=1)[:, None]
    snr_db = db(gains.min() * comb.blocks) - db(tones.noise_power.mean())
    tx, rx = np.unravel_index(gains.argmin(), gains.shape)
    detail = (
        f"{db(levels.min()):.0f} to {db(levels.max()):.0f} dBFS; the weakest, Tx{tx + 1} to Rx{rx + 1}, "
        f"is {snr_db:.0f} dB above the noise in each tone"
    )
    cables = f"check the antennas and cables of Tx{tx + 1} and Rx{rx + 1}"
    if snr_db < LEAKAGE_SNR_DB:
        return Finding(
            "leakage", "failed", detail, f"{cables}, or raise radio.tx_gain_db or radio.rx_gain_db"
        )
    if db(gains.max() / gains.min()) > PORT_SPREAD_DB:
        return Finding("leakage", "warning", detail, cables)
    return Finding("leakage", "ok", detail)
