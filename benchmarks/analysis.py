"""What smoothing gains, what it costs on a long log, and the memory that a large autopilot log takes."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.replay import measured
from benchmarks.timing import print_table

# The rest is imported late: a child's peak memory counts from its parent's, so the parent must stay small.
SEEDS, EPOCHS, LOG_BYTES = 20, (1800, 14400), 100e6
SCORES = ("world_rmse_m", "position_rmse_m", "world_nees", "position_nees")


def smoothed_scores(name, number):
    from hil.config import load_config
    from hil.log.reader import open_log
    from hil.runtime.node import RunSetup
    from hil.runtime.run import run
    from hil.study.trial import seed_of
    from hil.telemetry.replay import Replay

    config = load_config(name, [f"{key}.seed={seed_of(0, number)}" for key in ("run", "channel")])
    with tempfile.TemporaryDirectory() as folder:
        flown = run(RunSetup(config, Path(folder)), fast=True)
        smoothed = Replay(open_log(folder), smooth=True).run()
    return [[summary[score] for score in SCORES] for summary in (flown, smoothed)]


def smoothing_rows(pool):
    import numpy as np

    for name in ("field", "trial"):
        runs = np.array(list(pool.map(partial(smoothed_scores, name), range(SEEDS))))
        rmse_m, nees = np.sqrt(np.mean(runs[..., :2] ** 2, axis=0)), runs[..., 2:].mean(axis=0)
        for index, frame in enumerate(("in the world", "from the vehicle")):
            before_m, after_m = rmse_m[:, index]
            yield f"`{name}`, {frame}", before_m, after_m, f"{1 - after_m / before_m:.0%}", *nees[:, index]


def length_rows(folder):
    costs = []
    for epochs in EPOCHS:
        run = folder / str(epochs)
        measured("run", "--fast", "--epochs", epochs, "--out", run)
        costs.append(measured("replay", run, "--smooth", "--out", run / "smoothed"))
    for name, (short, long) in zip(("Time (s)", "Peak memory (MB)"), zip(*costs, strict=True), strict=True):
        yield name, short, long, long / short


def write_large_log(kind, path):
    """Fixes at 10 Hz, among an IMU's records at 400 Hz."""
    from firmware_bridge.autopilot.wire import mavlink
    from tests.telemetry.autopilot_files import dataflash, tlog, ulog

    ticks, unix_us = range(0, round(LOG_BYTES / 45 * 2500), 2500), 1748773800 * 10**6
    imu = "Qffffffff", "timestamp,a,b,c,d,e,f,g,h", [(us, *[1.0] * 8) for us in ticks]
    if kind == "BIN":
        fixes = [(us, 0, 3, 37818000 + us // 1000, 2369, 450000000, 90000000, 100) for us in ticks[::40]]
        data = dataflash({"IMU": imu, "GPS": ("QBBIHLLf", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt", fixes)})
    elif kind == "ulg":
        fields = "timestamp,time_utc_usec,latitude_deg,longitude_deg,altitude_msl_m,fix_type"
        fixes = [(us, unix_us + us, 45, 9, 100, 3) for us in ticks[::40]]
        data = ulog({"sensor_combined": imu, "sensor_gps": ("QQdddB", fields, fixes)})
    else:
        filler = tlog([(unix_us / 1e6, 1, mavlink.MAVLink_raw_imu_message(*[1] * 10))]) * 39
        fixes = (
            mavlink.MAVLink_global_position_int_message(us // 1000, 450000000, 90000000, 100000, *[1] * 5)
            for us in ticks[::40]
        )
        data = b"".join(tlog([(unix_us / 1e6 + fix.time_boot_ms / 1e3, 1, fix)]) + filler for fix in fixes)
    path.write_bytes(data)


def log_rows(folder, pool):
    measured("run", "--fast", "--epochs", 20, "--out", folder / "short")
    place = "--origin", "45,9,100", "--start-time", "2025-06-01T10:30:00Z"
    for kind in ("BIN", "ulg", "tlog"):
        pool.submit(write_large_log, kind, path := folder / f"large.{kind}").result()
        cost = measured("replay", folder / "short", "--truth", path, *place, "--out", folder / kind)
        yield f"`.{kind}`", round(path.stat().st_size / 1e6), *cost


def main():
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        print_table(["Log", "Size (MB)", "Time (s)", "Peak memory (MB)"], log_rows(Path(folder), pool))
        print_table(["`paper`", *(f"{n} epochs" for n in EPOCHS), "Ratio"], length_rows(Path(folder)))
        header = ["Scenario", "Filter's RMSE (m)", "Smoothed (m)", "Less by", "Filter's NEES", "Smoothed"]
        print_table(header, smoothing_rows(pool))
