"""A study's cases overlaid: scores against the swept key, or the error against time."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hil.scoring.errors import SCORE_NAMES
from hil.study.campaign import Outcome
from hil.study.design import Case, Design, shown

# Okabe and Ito's colours, which the colour-blind can tell apart. The markers do the same in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>"
_UNITS = {
    "m_s2": "m/s²",
    "m_s3": "m/s³",
    "rad_s": "rad/s",
    "m_s": "m/s",
    "dbsm": "dBsm",
    "dbc": "dBc",
    "dbi": "dBi",
}
_UNITS |= {"dbm": "dBm", "db": "dB", "hz": "Hz", "rad": "rad", "m2": "m²", "m": "m", "s": "s"}
_PANELS = (
    ("position_rmse_m", "Position RMSE (m)"),
    ("tracked_fraction", "Share of epochs tracked"),
    ("position_nees", "Position NEES"),
    ("world_rmse_m", "World RMSE (m)"),
    ("world_nees", "World NEES"),
)
_PAGE_WIDTH_IN = 7.2  # of two columns


def figures_of(design: Design, outcomes: dict[str, Outcome]) -> dict[str, Figure]:
    """By the stem of its file."""
    if not design.keys:
        return {"planners": _against_time(design, outcomes)}
    figures = {"sweep": _against_key(design, outcomes)}
    if any(outcome.scores.get("goodput_bit_s") for outcome in outcomes.values()):
        figures["trade-off"] = _against_goodput(design, outcomes)
    return figures


def _line_label(case: Case, other_keys: list[str]) -> str:
    return ", ".join(
        [case.planner, *(f"{k.rpartition('.')[2]} = {shown(case.point[k])}" for k in other_keys)]
    )


def _against_goodput(design: Design, outcomes: dict[str, Outcome]) -> Figure:
    """The errors against the goodput. Each point is marked with its value of the first key."""
    key, *others = design.keys
    lines: defaultdict[str, list[tuple[float, Outcome]]] = defaultdict(list)
    figure = Figure(figsize=(_PAGE_WIDTH_IN, 3.4), layout="constrained")
    panels = list(zip(figure.subplots(1, 2), (_PANELS[0], _PANELS[3]), strict=True))
    for name, outcome in outcomes.items():
        case, kbit_s = design.cases[name], (outcome.scores.get("goodput_bit_s") or 0.0) / 1e3
        lines[_line_label(case, others)].append((kbit_s, outcome))
        for axes, (score, _) in panels:
            place = kbit_s, outcome.scores[score] or np.nan
            axes.annotate(shown(case.point[key]), place, (3, 4), textcoords="offset points", fontsize=7)
    for axes, (score, title) in panels:
        for number, (label, line) in enumerate(lines.items()):
            _draw_line(axes, line, score, label, number, joined=True)
        _finish(axes, "Goodput (kbit/s)", title, logarithmic=True)
        axes.margins(x=0.1)
    panels[0][0].plot([], [], "--", color="0.4", linewidth=0.8, label="√CPCRB")
    _legend(figure, panels[0][0], f"Marked with {key}; {design.runs} runs a point; bars are 95 % intervals")
    return figure


def _against_key(design: Design, outcomes: dict[str, Outcome]) -> Figure:
    """The first key runs along x. There is a line for each planner and each value of the other keys."""
    key, *others = design.keys
    values = list({shown(case.point[key]): case.point[key] for case in design.cases.values()}.values())
    numeric = all(type(value) in (int, float) for value in values)
    lines: defaultdict[str, list[tuple[float, Outcome]]] = defaultdict(list)
    for name, outcome in outcomes.items():
        case = design.cases[name]
        lines[_line_label(case, others)].append(
            (case.point[key] if numeric else values.index(case.point[key]), outcome)
        )
    figure = Figure(figsize=(_PAGE_WIDTH_IN, 4.9 + 0.16 * (len(lines) // 3)), layout="constrained")
    grid = figure.subplot_mosaic("acb;de.")
    panels = [grid[name] for name in "abcde"]
    for axes, (score, title) in zip(panels, _PANELS, strict=True):
        for number, (label, line) in enumerate(lines.items()):
            _draw_line(axes, sorted(line, key=lambda entry: entry[0]), score, label, number, joined=numeric)
        _finish(axes, _axis_label(key), title, logarithmic=score != "tracked_fraction")
        if not numeric:
            axes.set_xticks(
                range(len(values)), [shown(value)[-20:] for value in values], rotation=30, ha="right"
            )
        elif min(values) > 0 and max(values) > 30 * min(values):
            axes.set_xscale("log")
        elif len(values) <= 6:
            axes.set_xticks(values)
    panels[0].plot([], [], "--", color="0.4", linewidth=0.8, label="√CPCRB")
    panels[0].plot([], [], ":", color="0.4", linewidth=0.8, label="consistent NEES")
    panels[1].set_ylim(-0.03, 1.03)
    for axes in (panels[2], panels[4]):
        axes.axhline(3, color="0.4", linestyle=":", linewidth=0.8)
    _legend(figure, panels[0], f"{design.runs} runs a point; bars are 95 % intervals")
    return figure


def _draw_line(
    axes: Axes, line: list[tuple[float, Outcome]], score: str, label: str, number: int, joined: bool
) -> None:
    x, style = np.array([place for place, _ in line], float), _style(number)
    x += 0 if joined else 0.06 * number  # so that the bars do not hide each other
    y = np.array([outcome.scores[score] for _, outcome in line], float)
    low, high = np.array([outcome.intervals.get(score, (np.nan, np.nan)) for _, outcome in line]).T
    bars = np.maximum([y - low, high - y], 0)
    axes.errorbar(
        x,
        y,
        bars,
        label=label,
        linestyle="-" if joined else "",
        linewidth=1.1,
        capsize=2,
        markersize=4,
        **style,
    )
    if score == "position_rmse_m":
        bounds_m = np.array([outcome.scores["position_bound_m"] for _, outcome in line], float)
        axes.plot(x, bounds_m, "--" if joined else "_", color=style["color"], linewidth=0.8)


def _against_time(design: Design, outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(_PAGE_WIDTH_IN, 3.2), layout="constrained")
    axes = figure.subplots()
    for number, (name, outcome) in enumerate(outcomes.items()):
        columns, colour = dict(zip(SCORE_NAMES, outcome.per_epoch.T, strict=True)), _style(number)["color"]
        times_s = design.cases[name].config.run.epoch_s * np.arange(1, len(outcome.per_epoch) + 1)
        axes.plot(times_s, columns["position_rmse_m"], color=colour, linewidth=1.1, label=name)
        axes.plot(times_s, columns["position_bound_m"], "--", color=colour, linewidth=0.8)
        if outcome.position_interval_m is not None:
            low_m, high_m = outcome.position_interval_m
            axes.fill_between(times_s, low_m, high_m, color=colour, alpha=0.2, linewidth=0)
    axes.plot([], [], "--", color="0.4", linewidth=0.8, label="√CPCRB")
    _finish(axes, "Time (s)", "Position RMSE (m)", logarithmic=True)
    _legend(figure, axes, f"{design.runs} runs a planner; bands are 95 % intervals")
    return figure


def _style(number: int) -> dict[str, Any]:
    marker = _MARKERS[(number + number // len(_COLOURS)) % len(_MARKERS)]
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": marker, "markerfacecolor": "none"}


def _axis_label(key: str) -> str:
    unit = next((unit for unit in _UNITS if key.endswith(f"_{unit}")), None)
    words = key.removesuffix(f"_{unit}").rpartition(".")[2].replace("_", " ").capitalize()
    return f"{words} ({_UNITS[unit]})" if unit else words


def _finish(axes: Axes, x_label: str, y_label: str, logarithmic: bool) -> None:
    axes.set_xlabel(x_label, fontsize=9)
    axes.set_ylabel(y_label, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    low, high = axes.dataLim.intervaly
    if logarithmic and 0 < 5 * low < high:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif logarithmic:
        axes.set_ylim(bottom=0)


def _legend(figure: Figure, axes: Axes, title: str) -> None:
    entries = sorted(
        zip(*axes.get_legend_handles_labels(), strict=True),
        key=lambda e: e[1].startswith(("√", "consistent")),
    )
    handles, labels = zip(*entries, strict=True)
    columns = 3 if max(map(len, labels)) > 20 else 5
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=columns,
        fontsize=8,
        title=title,
        title_fontsize=8,
        frameon=False,
    )
