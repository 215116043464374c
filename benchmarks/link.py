"""The coded link: its code, its speed, its cost to sensing, a least rate, and a live file transfer."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import bench
from benchmarks.closed_loop import rms
from benchmarks.field import over_seeds, summary
from benchmarks.rehearsal import served
from benchmarks.timing import print_table, side_by_side
from hil.config import load_config
from hil.pipeline import topics
from hil.pipeline.coded_link import link_range_of
from hil.pipeline.hardware import coded_modem_of
from tests.bench.served import options
from tests.communication import coded
from tests.flights import stepped_flight

SNRS_DB = {"qpsk": (1.25, 1.5, 1.75, 2.0), "16qam": (6.5, 6.75, 7.0, 7.5)}
BLOCKS = 1600
# The tag is raised, as in `trial`: on the soil, its own bounce would cancel it.
BOUNCE = ["channel.ground.permittivity=15", "target.position_m=[0,10,1]", "receiver.stand_height_m=1.5"]
LEAST_BIT_S, AWAY = 40e3, "communication.user_position_m=[-60,0,1.5]"


def block_errors(case):
    modulation, snr_db = case
    frames = BLOCKS // coded_modem_of(load_config("link")).layout.blocks(modulation)
    known = np.mean(
        [coded.lost_with_known_channel(modulation, snr_db, BLOCKS // 8, seed) for seed in range(8)]
    )
    return *case, float(known), coded.lost_with_estimated_channel(modulation, snr_db, frames)


def code():
    with ProcessPoolExecutor() as pool:
        rows = pool.map(block_errors, [(name, snr_db) for name, each in SNRS_DB.items() for snr_db in each])
        print_table(["Modulation", "Es/N0 (dB)", "Lost, channel known", "Estimated"], rows)


def speed():
    rows, rng = [], np.random.default_rng(0)
    for share, modulation, snr_db in (
        (0.1, "qpsk", 20),
        (0.1, "qpsk", 1),
        (0.5, "16qam", 20),
        (0.5, "16qam", 7),
    ):
        config = load_config("link", [f"communication.data_share={share}"])
        samples = coded.capture(config, modulation, snr_db, rng)[1]
        (took_s,) = side_by_side(partial(coded_modem_of(config).receive, samples), rounds=10)
        rows.append((share, modulation, snr_db, took_s / config.run.epoch_s))
    print_table(["Share", "Modulation", "Es/N0 (dB)", "Receiving a frame, over an epoch"], rows)


def flights():
    rows = []
    for name in ("field", "link"):
        runs = over_seeds(partial(summary, name, []))
        errors_m = (rms([run[key] for run in runs]) for key in ("position_rmse_m", "world_rmse_m"))
        link = (
            float(np.mean([run[key] or 0 for run in runs])) for key in ("goodput_bit_s", "packet_error_rate")
        )
        rows.append((f"`{name}`", *errors_m, *link))
    print_table(["Config", "RMSE (m)", "World RMSE (m)", "Goodput (bit/s)", "Packets lost"], rows)


def rate_met(overrides, seed):
    """The share of the epochs that carry the least rate, the tracked share, and the RMSE."""
    scores, messages = stepped_flight("link", AWAY, "run.epochs=120", *overrides, f"run.seed={seed}")
    bits = np.zeros(scores["epochs"])
    for message in topics.DELIVERY.among(messages):
        bits[message.epoch] += 8 * message.body.good_bytes
    rates_bit_s = bits / load_config("link", overrides).run.epoch_s
    return np.mean(rates_bit_s >= LEAST_BIT_S), scores["tracked_fraction"], scores["position_rmse_m"]


def least_rate():
    least = f"planner.least_rate_bit_s={LEAST_BIT_S}"
    cases = {"None": [], "40 kbit/s": [least], "The same, with a ground bounce": [least, *BOUNCE]}
    rows = []
    for title, overrides in cases.items():
        met, tracked, errors_m = np.array(over_seeds(partial(rate_met, overrides), 6), float).T
        rows.append((title, met.mean(), met.min(), tracked.mean(), rms(errors_m)))
    print(f"The link's range is {link_range_of(load_config('link', [AWAY])).radius_m(28.5):.0f} m.\n")
    print_table(["Least rate", "Epochs with 40 kbit/s", "Least", "Tracked", "RMSE (m)"], rows)


def flown_live(folder, settings):
    return bench.summary_in(folder / "run", "run", "link", "--transmit", "--fly", *options(settings))


def live():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sent").write_bytes(payload := np.random.default_rng(0).bytes(100_000))
        with (
            served("link", "px4", folder, *BOUNCE) as (settings, user),
            coded.listening(user, [], folder / "user") as listener,
        ):
            air = flown_live(folder, [*settings, f"communication.payload_file={folder / 'sent'}"])
            listener.terminate()
            listener.wait()
        heard, came = coded.summary_in(folder / "user"), folder / "user" / "received.bin"
        rows = [
            (f"`{key}`", air[key])
            for key in ("missed_deadlines", "latency_p99_ms", "tracked_fraction", "sent_bit_s")
        ]
        rows += [
            (f"Listener's `{key}`", heard[key])
            for key in ("goodput_bit_s", "packet_error_rate", "damaged_packets", "median_snr_db")
        ]
        rows.append(("100 kB arrived intact", came.exists() and came.read_bytes() == payload))
    print_table(["Live, through libiio", "Value"], rows)


def live_alone():
    """With nobody listening, the server has only one radio to emulate."""
    with tempfile.TemporaryDirectory() as name, served("link", "px4", Path(name), *BOUNCE) as (settings, _):
        air = flown_live(Path(name), settings)
    keys = ("missed_deadlines", "latency_p99_ms", "sent_bit_s")
    print_table(["Live, with no listener", "Value"], ((f"`{key}`", air[key]) for key in keys))


def main():
    for part in (code, speed, flights, least_rate, live_alone, live):
        part()
