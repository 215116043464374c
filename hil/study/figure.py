"""The paper's figure: for each planner the paths, and RMSE against the CPCRB."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.scoring.errors import SCORE_NAMES
from hil.study.campaign import Outcome
from hil.study.trial import Trial

# Title, the column of the RMSE, the column of its bound, and the scale to the title's unit.
_PANELS = (
    ("Position (m)", "position_rmse_m", "position_bound_m", 1.0),
    ("Delay (ns)", "delay_rmse_s", "delay_bound_s", 1e9),
    ("Azimuth (rad)", "azimuth_rmse_rad", "azimuth_bound_rad", 1.0),
    ("Polar angle (rad)", "polar_rmse_rad", "polar_bound_rad", 1.0),
)


def draw_study(outcomes: dict[str, Outcome], path: Path) -> None:
    figure = Figure(figsize=(16, 0.4 + 2.9 * len(outcomes)), layout="constrained")
    rows = figure.subplots(
        len(outcomes), 1 + len(_PANELS), squeeze=False, width_ratios=[1.4] + [1] * len(_PANELS)
    )
    for row, (name, outcome) in zip(rows, outcomes.items(), strict=True):
        _draw_paths(row[0], name, outcome.first_trial)
        columns = dict(zip(SCORE_NAMES, outcome.per_epoch.T, strict=True))
        epochs = np.arange(1, len(outcome.per_epoch) + 1)
        for axes, above, (title, error, bound, scale) in zip(row[1:], rows[0, 1:], _PANELS, strict=True):
            axes.semilogy(epochs, scale * columns[error], label=f"RMSE of {outcome.scores['runs']} runs")
            axes.semilogy(epochs, scale * columns[bound], "k--", linewidth=1, label="√CPCRB")
            axes.set(title=title, xlabel="Epoch")
            axes.grid(which="both", alpha=0.25)
            if axes is not above:
                axes.sharey(above)
                above.autoscale()
    rows[0, 0].legend(fontsize="small")
    rows[0, 1].legend(fontsize="small")
    figure.savefig(path, dpi=100)


def _draw_paths(axes: Axes, name: str, trial: Trial) -> None:
    axes.plot(*trial.estimate_m[:, :2].T, ".", color="C1", markersize=4, label="Estimate")
    axes.plot(*trial.target_m[:, :2].T, "k-o", linewidth=1, markevery=[0], markersize=5, label="Target")
    axes.plot(*trial.vehicle_m[:, :2].T, "-o", color="C0", markevery=[0], markersize=5, label="UAV")
    axes.set(title=f"{name}: the first run, from ●", xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)
