"""What a calibration flight tells its user: a table, and a picture."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from firmware_bridge.arrays import Real
from hil.sensing.in_flight.coverage import FIELD_OF_VIEW_RAD
from hil.sensing.in_flight.fit import FlightFit
from hil.sensing.in_flight.result import GRID, GRID_DIRECTIONS
from hil.sensing.in_flight.verdict import refusal

_WIDEST_SHOWN_DEG = 4.0


def flight_table(fit: FlightFit) -> Iterator[str]:
    flight, held, deg = fit.flight, fit.held_out, math.degrees(1)
    moved_deg = deg * math.sqrt(np.mean(fit.corrections[fit.covered] ** 2)) if fit.covered.any() else math.nan
    cone = f"within {deg * FIELD_OF_VIEW_RAD:.0f}° of the boresight"
    noise = f"where their SNR explains {deg * held.noise_rad:.1f}"
    rows = {
        "Bursts fitted": f"{len(fit.directions)} of the {len(fit.path_m)} that heard the tag",
        "Tag: east, north, up (m)": _spread(fit.tag_m, fit.tag_deviation_m, 1, 2) + ", and the GPS's error",
        "Wander of GPS and height (m)": f"{fit.wander_m:.1f} rms",
        "Heading bias, anticlockwise (°)": _spread(flight.heading_rad, flight.heading_deviation_rad, deg, 1),
        "Mount: roll, pitch, yaw (°)": _spread(flight.mount_rad, flight.mount_deviation_rad, deg, 1),
        "Pose delay (ms)": _spread(flight.pose_delay_s, flight.pose_delay_deviation_s, 1e3, 0),
        "Directions covered": f"{fit.covered_share:.0%} of those {cone}",
        "Their error (°)": f"{moved_deg:.1f} taken out, and {deg * fit.deviation_rad:.1f} still uncertain",
        "Held-out residual: range (m)": f"{held.range_rms_m:.2f} rms",
        "Held-out residual: direction (°)": f"{deg * held.direction_rms_rad:.1f} rms, {noise}",
        "Its means over 3 s": f"{held.surprise:.1f} times what the fit expects",
    }
    return (f"{name:<34}{value}" for name, value in rows.items())


def _spread(values: Real | float, deviations: Real | float, scale: float, digits: int) -> str:
    pairs = scale * np.c_[values, deviations]
    return ", ".join(f"{value:z.{digits}f} ± {deviation:.{digits}f}" for value, deviation in pairs)


def draw_flight(fit: FlightFit, path: Path) -> None:
    """The path, the directions covered, the errors found, and the held-out residual."""
    figure = Figure(figsize=(11, 9.5), layout="constrained")
    figure.suptitle(f"Refused: {cause}" if (cause := refusal(fit)) else "Calibration flight", wrap=True)
    (plan, coverage), (errors, residual) = figure.subplots(2, 2)
    plan.plot(*fit.path_m[:, :2].T, ".", markersize=3, label="Vehicle, while it heard the tag")
    plan.plot(*fit.tag_m[:2], "r*", markersize=12, label="Tag")
    plan.set(title="Path", xlabel="East (m)", ylabel="North (m)")
    plan.set_aspect("equal", "datalim")
    plan.margins(0.15)
    plan.legend(loc="upper right")

    deviations_deg = np.degrees(np.sqrt(np.mean(fit.flight.direction_deviations**2, axis=-1)))
    mesh = coverage.pcolormesh(GRID, GRID, deviations_deg.T, vmin=0, vmax=_WIDEST_SHOWN_DEG, cmap="YlOrRd")
    figure.colorbar(mesh, label="Uncertainty (°)", extend="max")
    coverage.plot(*fit.directions.T, "k.", markersize=2)
    _as_directions(coverage, f"Directions covered: {fit.covered_share:.0%} of the circle")

    if fit.covered.any():
        places, moves = GRID_DIRECTIONS[fit.covered], fit.corrections[fit.covered]
        errors.quiver(*places.T, *moves.T, angles="xy", scale_units="xy", scale=1, color="C0")
    _as_directions(errors, "How the array had moved each direction, to scale")

    held = fit.held_out
    residual.plot(held.times_s, np.degrees(held.direction_errors), ".", markersize=3, label=["u", "v"])
    residual.set(title="Residual of bursts that were held out", xlabel="Time (s)", ylabel="Direction (°)")
    residual.legend(loc="upper right")
    figure.savefig(path, dpi=100, format="png")


def _as_directions(axes: Axes, title: str) -> None:
    axes.add_patch(Circle((0, 0), math.sin(FIELD_OF_VIEW_RAD), fill=False, linestyle="--", color="grey"))
    axes.set(
        title=title, xlabel="u, along the array's x", ylabel="v, along its y", xlim=(-1, 1), ylim=(-1, 1)
    )
    axes.set_aspect("equal")
