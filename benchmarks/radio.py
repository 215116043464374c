"""The driver against the iiod server on loopback: its cost over bare pyadi-iio, and how quickly it reacts."""

import select
import statistics
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from firmware_bridge.radio.libraries import load_libraries
from hil.config import load_config, with_overrides
from hil.pipeline.radio import open_device
from hil.pipeline.topics import BURST, EVENT
from hil.runtime.node import NodeContext, RunSetup
from hil.runtime.nodes.radio import build
from hil.runtime.radio_server import RadioServer
from hil.sensing.burst.comb import Comb

CAPTURES = 15
OUTAGES = 8


@contextmanager
def served(front_end):
    """In a process of its own, as a device would be."""
    setting = f"radio.front_end={front_end}"
    command = [sys.executable, "-m", "hil", "emulate", "radio", "bench", "--set", setting, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield load_config("bench", [setting, f"radio.uri={server.stdout.readline().strip()}"])
        finally:
            server.terminate()


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def capture_row(front_end, adi_class):
    with served(front_end) as config:
        comb = Comb(config.waveform, len(config.antennas.tx_positions_m))
        with closing(open_device(config, transmit=True)) as radio:
            radio.transmit(comb.buffer)
            sdr = getattr(load_libraries()[1], adi_class)(config.radio.uri)
            sdr.rx_buffer_size = comb.capture_samples
            bare_s = seconds(sdr.rx, CAPTURES)
            sdr.rx_destroy_buffer()
            driver_s = seconds(lambda: radio.capture(comb.capture_samples, 0), CAPTURES)
            close_s = seconds(radio.close)
    times = f"{1e3 * bare_s:.0f} | {1e3 * driver_s:.0f} | {driver_s / bare_s:.2f} | {1e3 * close_s:.0f}"
    return f"| {front_end} | {times} |"


def outage_row(kind):
    """Outages begin at phases spread over an epoch."""
    config = load_config("bench", ["run.epochs=10000"])
    with RadioServer(config) as server:
        setup = RunSetup(with_overrides(config, [f"radio.uri={server.uri}"]), Path(), transmit=True)
        with closing(build(NodeContext(setup, live=True))) as node:
            zero_s = time.monotonic()

            def run(done, limit_s=np.inf):
                began_s = time.monotonic()
                while (left_s := began_s + limit_s - time.monotonic()) > 0:
                    select.select(
                        [node], [], [], np.clip(node.due_s() + zero_s - time.monotonic(), 0, min(left_s, 1))
                    )
                    if done(node.step(time.monotonic() - zero_s, [])):
                        break
                return time.monotonic() - began_s

            def good_burst(messages):
                return any(burst.valid for burst in BURST.among(messages))

            def lost(messages):
                return any(event.body.kind == "radio_link_lost" for event in EVENT.among(messages))

            run(good_burst)
            reports, returns = [], []
            for outage in range(OUTAGES):
                run(lambda messages: False, config.run.epoch_s * outage / OUTAGES)
                server.faults.stall = kind == "stall"
                if kind == "die":
                    server.stop()
                reports.append(run(lost))
                server.faults.stall = False
                server.start()
                returns.append(run(good_burst))
    return f"| {kind} | {max(reports):.2f} | {max(returns):.2f} |"


def main() -> None:
    print("| Front end | Bare `rx()` (ms) | Checked capture (ms) | Ratio | Shut-off, read back (ms) |")
    print("|---|---|---|---|---|")
    for front_end, adi_class in (("pluto-1x1", "Pluto"), ("pluto-2x2", "ad9361"), ("fmcomms5", "FMComms5")):
        print(capture_row(front_end, adi_class))
    print(f"\n| Outage, worst of {OUTAGES} | Reported after (s) | First good burst after its end (s) |")
    print("|---|---|---|")
    for kind in ("stall", "die"):
        print(outage_row(kind))
