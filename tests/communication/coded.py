"""The coded link through plain noise, through the channel emulator, and between two served radios."""

import json
import subprocess
from contextlib import contextmanager

import numpy as np

from hil.communication.coded import ldpc
from hil.communication.coded.constellations import log_ratios_of, symbols_of
from hil.communication.coded.records import PACKET_BYTES
from hil.config import load_config
from hil.pipeline.hardware import coded_modem_of
from hil.sensing.ofdm import TRANSMIT_RMS
from tests.bench.served import options
from tests.support import HIL


def noise(rng, count, snr_db):
    return rng.standard_normal(2 * count).view(complex) * np.sqrt(0.5 / 10 ** (snr_db / 10))


def lost_with_known_channel(modulation, snr_db, blocks, seed=0):
    """The share of the blocks."""
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 2, (blocks, ldpc.DATA_BITS), np.uint8)
    symbols = symbols_of(ldpc.encode(data), modulation)
    symbols += noise(rng, len(symbols), snr_db)
    ratios = log_ratios_of(symbols, np.full(len(symbols), 10 ** (snr_db / 10)), modulation)
    return float(np.mean((ldpc.decode(ratios.reshape(blocks, -1)) != data).any(axis=1)))


def capture(config, modulation, snr_db, rng, ppm=25.0, paths=((0.0, 1.0, 0.0),)):
    """Random packets, and the samples of a user whose crystal is `ppm` fast, from a random start.

    Each path is a delay in samples, an amplitude and a Doppler. The SNR is that of a path of amplitude 1.
    """
    modem, w = coded_modem_of(config), config.waveform
    packets = [rng.bytes(PACKET_BYTES) for _ in range(modem.layout.blocks(modulation))]
    spectrum = np.fft.fft(modem.modulate(packets, modulation))
    cycles, index = np.fft.fftfreq(len(spectrum)), np.arange(modem.heard_samples)
    places, samples = rng.uniform(0, len(spectrum)) + index / (1 + ppm * 1e-6), 0
    whole = np.rint(places).astype(int)
    for delay, amplitude, doppler_hz in paths:
        # Between its samples, by a Taylor series.
        term, shares, path = spectrum * np.exp(-2j * np.pi * cycles * delay), 1.0, 0
        for order in range(1, 8):
            path = path + shares * np.fft.ifft(term).take(whole, mode="wrap")
            term, shares = term * 2j * np.pi * cycles / order, shares * (places - whole)
        turns = (doppler_hz - ppm * 1e-6 * w.carrier_hz) * index / w.sample_rate_hz + rng.random()
        samples = samples + amplitude * path * np.exp(2j * np.pi * turns)
    per_element = TRANSMIT_RMS * np.sqrt(w.fft_size / len(modem.layout.bins))
    return packets, samples + per_element * noise(rng, len(samples), snr_db)


def lost_with_estimated_channel(modulation, snr_db, frames, *overrides, seed=0, **channel):
    config, rng, lost = load_config("link", overrides), np.random.default_rng(seed), []
    for _ in range(frames):
        packets, samples = capture(config, modulation, snr_db, rng, **channel)
        heard = coded_modem_of(config).receive(samples)
        lost += [not heard or packet not in heard.packets for packet in packets]
    return float(np.mean(lost))


@contextmanager
def running(*arguments, **more):
    """A command that is ended on the way out."""
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*HIL, *map(str, arguments)], text=True, **pipes | more) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate(timeout=60)


@contextmanager
def two_radios(settings, *flags):
    """The URIs of the aircraft's and of the user's."""
    with running(
        "emulate", "radio", "link", "--port=0", "--listener-port=0", *flags, *options(settings)
    ) as server:
        yield [server.stdout.readline().strip() for _ in range(2)]


@contextmanager
def listening(uri, settings, folder, *flags):
    with running(
        "listen", "link", "--out", folder, *flags, *options([*settings, f"radio.uri={uri}"])
    ) as process:
        assert process.stderr.readline() == "Listening.\n"
        yield process


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())
