"""`trial` with one flaw made worse until tracking fails. It also draws docs/images/envelope.png."""

from concurrent.futures import ProcessPoolExecutor
from math import radians
from statistics import fmean

from matplotlib.figure import Figure

from benchmarks.closed_loop import rms
from benchmarks.timing import print_table
from firmware_bridge.errors import InputError
from hil.config import load_config, with_overrides
from hil.study.trial import run_trial, seed_of
from tests.support import ROOT

SEEDS, EPOCHS = 3, 100
LEAST_TRACKED, MOST_ERROR_M, MOST_NEES = 0.9, 5.0, 9.0
# Each flaw: its unit, the override for a size, `trial`'s own size, and the worse ones.
FLAWS = {
    "Propellers": ("dBsm", "channel.airframe.rotor_rcs_dbsm={}".format, -30, (-15, -8, 0)),
    "Vibration": ("dBc", "channel.airframe.vibration_dbc={}".format, -50, (-30, -20)),
    "Coupling": ("dB", "channel.antennas.coupling_db={}".format, -18, (-12, -9, -6)),
    "Ripple": ("°", lambda d: f"channel.antennas.phase_ripple_rad={radians(d)}", 4, (8, 15, 25)),
    "Channel drift": ("°", lambda d: f"channel.hardware.phase_drift_rad={radians(d)}", 0, (10, 20, 35)),
    "Mount": ("°", lambda d: f"channel.antennas.mount_error_rad=[{radians(d)},0,0]", 2, (6, 12, 20)),
    "Heading": ("°", lambda d: f"vehicle.heading_bias_rad={radians(d)}", 4, (15, 25, 40)),
    "Pose delay": ("ms", lambda ms: f"vehicle.pose_delay_s={ms / 1e3}", 20, (150, 300, 500)),
    "Height drift": ("m", "vehicle.height_drift_m={}".format, 1, (3, 5, 8)),
    "Ground lower by": ("m", lambda m: f"channel.ground.height_m={-m}", 2, (15, 25, 35)),
    "Slope": ("°", lambda d: f"channel.ground.slope_rad=[{radians(d)},0]", 3, (8, 13)),
    "Tag's gain": ("dBi", "target.tag_gain_dbi={}".format, 6, (-3, 0, 10, 13)),
    "Tag's height": ("m", lambda m: f"target.position_m=[0,10,{m}]", 0.3, (2, 5)),
    "Wall away by": (
        "m",
        lambda m: f"channel.walls=[{{ends_m=[[22,{10 + m}],[56,{10 + m}]]}}]",
        None,
        (1, 3, 8),
    ),
}


def scores_of(overrides):
    """World RMSE, world NEES and the share tracked; None if an aircraft's calibration is refused."""
    config = load_config("trial", [f"run.epochs={EPOCHS}", *overrides])
    try:
        runs = [
            run_trial(with_overrides(config, [f"channel.seed={seed_of(0, number)}"]), number).summary
            for number in range(SEEDS)
        ]
    except InputError:
        return None
    errors_m, nees = (
        [run[key] for run in runs if run[key]] or [0.0] for key in ("world_rmse_m", "world_nees")
    )
    return rms(errors_m), fmean(nees), fmean(run["tracked_fraction"] for run in runs)


def measure():
    """The scores of each flaw, by its size."""
    jobs = [[override(size)] for _, override, _, sizes in FLAWS.values() for size in sizes]
    with ProcessPoolExecutor() as pool:
        found = pool.map(scores_of, [[], *jobs])
        usual = next(found)
        return {
            name: ({} if own is None else {own: usual}) | {size: next(found) for size in sizes}
            for name, (_, _, own, sizes) in FLAWS.items()
        }


def failure(scores):
    if scores is None:
        return "not calibrated"
    error_m, nees, tracked = scores
    if tracked < LEAST_TRACKED:
        return "lost"
    return "far off" if error_m > MOST_ERROR_M else "too sure" if nees > MOST_NEES else ""


def rows(results):
    for name, by_size in results.items():
        unit = FLAWS[name][0] if FLAWS[name][0] == "°" else f" {FLAWS[name][0]}"
        failures = {size: failure(scores) for size, scores in by_size.items()}
        holds = ", ".join(f"{size}" for size, kind in failures.items() if not kind)
        fails = ", ".join(f"{size}{unit} ({kind})" for size, kind in failures.items() if kind)
        yield name, holds and holds + unit, fails or "none of these"


def draw(results, path):
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    panels = figure.subplots(3, 5, sharey=True).ravel()
    for axes, (name, by_size) in zip(panels, results.items(), strict=False):
        sizes = sorted(by_size)
        errors_m, nees, _ = zip(
            *([value or float("nan") for value in by_size[size] or (0, 0, 0)] for size in sizes), strict=True
        )
        axes.plot(sizes, errors_m, "o-", color="#0072B2", label="world RMSE (m)")
        axes.plot(sizes, nees, "s--", color="#E69F00", markersize=4, label="world NEES")
        lost = [size for size in sizes if failure(by_size[size]) in ("lost", "not calibrated")]
        axes.plot(
            lost, [0.6] * len(lost), "x", color="#D55E00", markersize=9, label="lost, or not calibrated"
        )
        axes.axhline(MOST_ERROR_M, color="0.5", linewidth=0.8, label=f"{MOST_ERROR_M:g} m")
        axes.set(xlabel=f"{name} ({FLAWS[name][0]})", xticks=sizes, yscale="log", ylim=(0.45, 150))
        axes.set_xticklabels(map(str, sizes))
        axes.set_yticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
        axes.grid(color="0.9")
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(path, dpi=100)


def main():
    results = measure()
    print_table(["Flaw", "Holds at", "Fails at"], rows(results))
    draw(results, ROOT / "docs" / "images" / "envelope.png")
