"""`hil run bench`, live, through libiio and the iiod server, with USB held to 20 MiB/s."""

import json
import tempfile
from pathlib import Path

from benchmarks.timing import print_table
from hil.bench.best_waveform import best, candidates
from hil.config import load_config
from hil.runtime.radio_server import RadioServer
from tests.bench.served import calibrate_at_prompts, options
from tests.support import OUTSIDE_DATA, hil

EPOCHS = 200
WIFI = OUTSIDE_DATA / "wifi" / "dot11n_19.5mbps.dat"
# Some 20 dB above the strongest echo, for a third of the time.
INTERFERENCE = [
    f"channel.interference.{key}" for key in (f"recording_file={WIFI}", "power_dbm=-65", "duty=0.33")
]


def summary_in(folder, *arguments):
    done = hil(*arguments, "--out", folder)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "summary.json").read_text())


def row(front_end, calibrated, wifi=False, epochs=EPOCHS, waveform=()):
    scene = [f"radio.front_end={front_end}", *(INTERFERENCE if wifi else ()), *waveform]
    scene += ["waveform.burst_s=0.018"] * (
        front_end == "fmcomms5"
    )  # what a run advises in place of the config's
    config = load_config("bench", scene)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if calibrated:
            with RadioServer(config) as server:
                calibrate_at_prompts(
                    server, config, [*scene, f"radio.uri={server.uri}"], folder / "unit.json"
                )
            scene.append(f"receiver.calibration_file={folder / 'unit.json'}")
        # A new server is the same unit after a power cycle.
        with RadioServer(config, truth=folder / "truth.csv") as server:
            settings = options([*scene, f"radio.uri={server.uri}"])
            live = summary_in(folder / "run", "run", "bench", "--transmit", "--epochs", epochs, *settings)
        scored = summary_in(folder / "scored", "replay", folder / "run", "--truth", folder / "truth.csv")
    return (
        f"`{front_end}`" + (f", {config.waveform.bandwidth_hz / 1e6:g} MHz" if waveform else ""),
        "yes" if calibrated else "no",
        "yes" if wifi else "no",
        "no angle" if front_end == "pluto-1x1" else scored["position_rmse_m"],
        scored["delay_rmse_s"] * 299792458 / 2,
        scored["tracked_fraction"],
        live["missed_deadlines"],
    )


def rows():
    for front_end in ("pluto-2x2", "fmcomms5"):
        yield row(front_end, calibrated=True)
        yield row(front_end, calibrated=False)
    yield row("pluto-1x1", calibrated=False)
    yield row(
        "pluto-2x2",
        calibrated=True,
        waveform=best(candidates(load_config("bench"), "usb"), "resolve").overrides,
    )
    if WIFI.exists():
        yield row("pluto-2x2", calibrated=True, wifi=True)


def main():
    header = ["Front end", "Calibrated", "Wi-Fi", "RMSE (m)", "Range RMSE (m)", "Tracked", "Missed deadlines"]
    print_table(header, rows())
