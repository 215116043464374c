"""The report's figures. Each function draws one, and returns its caption."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Polygon
from matplotlib.ticker import MaxNLocator
from scipy.special import chdtri

from firmware_bridge.arrays import Real
from hil.pipeline.hardware import modem_of
from hil.pipeline.topics import RANGE_DOPPLER
from hil.planning.limits import site_polygons
from hil.telemetry.arrays import Run, Table, split_by
from hil.telemetry.colours import DETECTION, FENCE, OTHER, TRACK, TRUTH, VEHICLE

STYLE = {
    "figure.figsize": (5.4, 3.1),
    "figure.constrained_layout.use": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e3e6ea",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "lines.linewidth": 1.3,
    "savefig.dpi": 150,
    "svg.hashsalt": "isac-hil",
}
_NIS_WINDOW = 20
_ELLIPSES = 12
_OTHERS = ("#7a3db8", "#0b8a9c", OTHER, "#9a5b00", "#b8327a")
_MAX_COLUMNS = 1500


class NothingToDrawError(Exception):
    """Says why, in place of the figure."""


def _table(run: Run, name: str, otherwise: str = "The log holds no tracks.") -> Table:
    if name not in run.tables:
        raise NothingToDrawError(otherwise)
    return run.tables[name]


def _broken(table: Table, values: Real, gap_s: float) -> Real:
    """`values` with a NaN in each gap of the table's times, so that no line bridges it."""
    return np.insert(values.astype(float), np.flatnonzero(np.diff(table["time_s"]) > gap_s) + 1, np.nan)


def line(
    axes: Axes, run: Run, table: Table, y: str, style: str, colour: str, label: str, x: str = "time_s"
) -> None:
    gap_s = 1.5 * run.config.run.epoch_s
    axes.plot(
        _broken(table, table[x], gap_s), _broken(table, table[y], gap_s), style, color=colour, label=label
    )


def finish(figure: Figure, axes: Axes, y_label: str, x_label: str = "time (s)") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside upper center", ncols=4)


def draw_map(figure: Figure, run: Run) -> str:
    if "track" not in run.tables and "vehicle" not in run.tables:
        raise NothingToDrawError("The log holds no positions.")
    figure.set_figheight(4.6)
    axes, track = figure.subplots(), run.tables.get("track")
    _draw_other_objects(axes, run)
    if vehicle := run.tables.get("vehicle"):
        line(axes, run, vehicle, "north_m", "-", VEHICLE, "vehicle", "east_m")
        axes.plot(vehicle["east_m"][0], vehicle["north_m"][0], "o", color=VEHICLE)
    elif track:
        axes.plot(track["vehicle_east_m"][0], track["vehicle_north_m"][0], "s", color=VEHICLE, label="sensor")
    if track:
        line(axes, run, track, "north_m", "-", TRACK, "track", "east_m")
        axes.plot(track["east_m"][0], track["north_m"][0], "o", color=TRACK)
        for index in np.unique(np.linspace(0, len(track["time_s"]) - 1, _ELLIPSES).astype(int)):
            axes.add_artist(_ellipse(track, index))
    if truth := run.tables.get("truth"):
        line(axes, run, truth, "north_m", "--", TRUTH, "truth", "east_m")
        axes.plot(truth["east_m"][0], truth["north_m"][0], ".", color=TRUTH)
    _draw_site(axes, run)
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    finish(figure, axes, "north (m)", "east (m)")
    return "Dots mark the starts. Each ellipse should hold the target with a chance of 95 %."


def _draw_detections(axes: Axes, run: Run, x: str, y: str) -> None:
    """They do not widen the axes, since false ones can lie anywhere."""
    if found := run.tables.get("detections"):
        xs, ys = (found[name][~found["faint"]] for name in (x, y))
        dots = Line2D(xs, ys, linestyle="", marker=".", markersize=2, color=DETECTION, label="detection")
        axes.add_artist(dots).set_rasterized(True)


def _draw_other_objects(axes: Axes, run: Run) -> None:
    _draw_detections(axes, run, "east_m", "north_m")
    others = [part for part in split_by(run.tables.get("tracks"), "id").values() if not part["followed"][0]]
    for index, track in enumerate(others):
        line(axes, run, track, "north_m", "-", OTHER, "other track" * (not index), "east_m")
        axes.annotate(
            str(track["id"][0]),
            (track["east_m"][-1], track["north_m"][-1]),
            (3, 3),
            textcoords="offset points",
            color=OTHER,
        )
    for index, mover in enumerate(split_by(run.tables.get("movers"), "number").values()):
        line(axes, run, mover, "north_m", ":", TRUTH, "other truth" * (not index), "east_m")


def _draw_site(axes: Axes, run: Run) -> None:
    labelled = set()
    for shape in site_polygons(run.config.limits, run.setting.frame if run.setting else None):
        corners_m = [(corner.real, corner.imag) for corner in shape.corners]
        label, hatch = None if shape.name in labelled else shape.name, "///" if shape.keep_out else None
        axes.add_patch(Polygon(corners_m, fill=False, color=FENCE, hatch=hatch, label=label))
        labelled.add(shape.name)


def _ellipse(track: Table, index: int) -> Ellipse:
    a, b, d = (track[f"covariance_{pair}_m2"][index] for pair in ("east_east", "east_north", "north_north"))
    variances, directions = np.linalg.eigh([[a, b], [b, d]])
    width, height = 2 * np.sqrt(chdtri(2, 0.05) * np.maximum(variances, 0))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    centre = (track["east_m"][index], track["north_m"][index])
    return Ellipse(centre, width, height, angle=angle, fill=False, edgecolor=TRACK, alpha=0.6)


def draw_objects(figure: Figure, run: Run) -> str:
    """Against time, since paths that cross on the map need not meet."""
    tracks, movers = run.tables.get("tracks"), run.tables.get("movers")
    figure.set_figheight(4.6)
    for axes, name in zip(figure.subplots(2, sharex=True), ("east_m", "north_m"), strict=True):
        _draw_detections(axes, run, "time_s", name)
        for number, track in split_by(tracks, "id").items():
            colour = TRACK if track["followed"][0] else _OTHERS[number % len(_OTHERS)]
            line(axes, run, track, name, "-", colour, "")
            axes.annotate(
                str(number),
                (track["time_s"][-1], track[name][-1]),
                (3, 0),
                textcoords="offset points",
                color=colour,
            )
        truths = [*filter(None, [run.tables.get("truth")]), *split_by(movers, "number").values()]
        for index, truth in enumerate(truths):
            line(axes, run, truth, name, ":", TRUTH, "truth" * (not index))
        axes.set_ylabel(name.replace("_m", " (m)"))
    finish(figure, axes, "north (m)")
    return "Each track ends in its number, and 1 is the followed one."


def draw_error(figure: Figure, run: Run) -> str:
    axes, errors = figure.subplots(), run.tables.get("error")
    if errors:
        line(axes, run, errors, "position_m", "-", TRACK, "error")
        line(axes, run, errors, "world_m", ":", VEHICLE, "in the world")
    line(axes, run, _table(run, "track"), "position_bound_m", "--", TRUTH, "Cramér-Rao bound")
    if (truth := run.tables.get("truth")) and truth["accuracy_m"].any():
        line(axes, run, truth, "accuracy_m", "-", OTHER, "the truth's own")
    axes.set_yscale("log")
    finish(figure, axes, "position error (m)" if errors else "position bound (m)")
    if errors:
        return (
            "The bound is on the RMS error from the vehicle, so single epochs fall on both sides of it. "
            "In the world, the errors of the vehicle's own position and heading come on top."
        )
    return "There is no truth, so only the bound is shown. --truth adds the target's GPS track."


def innovation_band(nis: Real, expected: Real) -> tuple[Real, Real, Real]:
    """The running mean of the NIS over its expected value, and the band that holds it 95 % of the time."""
    sums, freedom = (np.convolve(values, np.ones(_NIS_WINDOW))[: len(nis)] for values in (nis, expected))
    return sums / freedom, chdtri(freedom, 0.975) / freedom, chdtri(freedom, 0.025) / freedom


def draw_innovations(figure: Figure, run: Run) -> str:
    track = _table(run, "track")
    hit = np.isfinite(track["nis"]) & (track["nis_expected"] > 0)
    if not hit.any():
        raise NothingToDrawError("The tracker took no echo.")
    times_s, nis, expected = (track[name][hit] for name in ("time_s", "nis", "nis_expected"))
    means, low, high = innovation_band(nis, expected)
    axes = figure.subplots()
    axes.plot(times_s, nis / expected, ".", color=TRACK, alpha=0.3, label="each echo", rasterized=True)
    axes.plot(times_s, means, color=TRACK, label=f"mean of {min(_NIS_WINDOW, len(nis))}")
    axes.fill_between(times_s, low, high, color=OTHER, alpha=0.15, linewidth=0, label="95 % band of the mean")
    axes.set_ylim(0, max(3.0, 1.2 * float(np.percentile(means, 98))))
    finish(figure, axes, "NIS over its expected value")
    inside = np.mean((low <= means) & (means <= high))
    return (
        f"This needs no truth. The mean is {nis.sum() / expected.sum():.2f}, and inside its band for "
        f"{inside:.0%} of the echoes. Above it the filter is too sure, and below it too cautious."
    )


def draw_snr(figure: Figure, run: Run) -> str:
    axes, track = figure.subplots(), _table(run, "track")
    missed = np.isnan(track["snr_db"])
    axes.plot(track["time_s"], track["snr_db"], ".", color=TRACK, label="echo", rasterized=True)
    if missed.any():
        at_the_foot = (track["time_s"][missed], np.full(missed.sum(), 0.03))
        axes.plot(*at_the_foot, "|", color=TRUTH, transform=axes.get_xaxis_transform(), label="no echo")
    finish(figure, axes, "SNR of the whole echo (dB)")
    return f"The tracker took an echo in {(~missed).sum()} of {len(missed)} epochs."


def draw_range(figure: Figure, run: Run) -> str:
    axes, track = figure.subplots(), _table(run, "track")
    has_picture = _draw_profiles(figure, axes, run)
    line(axes, run, track, "range_m", "-", TRACK, "track")
    if truth := run.tables.get("truth"):
        line(axes, run, truth, "range_m", "--", TRUTH, "truth")
    finish(figure, axes, "range from the array (m)")
    return "Behind the lines is each range's strongest echo, at any Doppler." if has_picture else ""


def _draw_profiles(figure: Figure, axes: Axes, run: Run) -> bool:
    epochs, epoch_s = run.summary["epochs"], run.config.run.epoch_s
    stride = epochs // _MAX_COLUMNS + 1
    image, ranges_m = None, np.empty(0)
    for message in run.log.read([RANGE_DOPPLER]):
        if image is None:
            ranges_m = message.body.ranges_m
            image = np.full((len(ranges_m), epochs // stride + 1), np.nan)
        if message.body.power_db.shape[1:] == ranges_m.shape and 0 <= message.epoch < epochs:
            image[:, message.epoch // stride] = message.body.power_db.max(axis=0)
    if image is None:
        return False
    times_s = (np.arange(image.shape[1]) * stride + 1) * epoch_s
    mesh = axes.pcolormesh(times_s, ranges_m, image, cmap="Blues", vmin=0, alpha=0.8, rasterized=True)
    figure.colorbar(mesh, label="dB above the noise", ticks=MaxNLocator(5, integer=True))
    return True


def draw_twists(figure: Figure, run: Run) -> str:
    vehicle = _table(
        run, "vehicle", "The sensor is fixed." if run.config.vehicle.fixed else "The log holds no pose."
    )
    figure.set_figheight(4.6)
    labels = {"forward_m_s": "forward (m/s)", "right_m_s": "right (m/s)", "yaw_rate_rad_s": "yaw (rad/s)"}
    setpoints = run.tables.get("setpoint")
    for axes, (name, label) in zip(figure.subplots(3, sharex=True), labels.items(), strict=True):
        line(axes, run, vehicle, name, "-", VEHICLE, "flown")
        for sent, style, title in ((True, "-", "commanded"), (False, ":", "not sent")):
            if setpoints and (chosen := setpoints["sent"] == sent).any():
                part = {"time_s": setpoints["sent_s"][chosen], name: setpoints[name][chosen]}
                line(axes, run, part, name, style, TRACK, title)
        axes.set_ylabel(label)
    finish(figure, axes, label)
    return "Both are in the vehicle's level frame."


def draw_latency(figure: Figure, run: Run) -> str:
    bursts = _table(run, "burst", "The log holds no bursts.")
    if "health" not in run.tables:
        raise NothingToDrawError("The run was stepped on a virtual clock, where computing takes no time.")
    axes = figure.subplots()
    for topic, colour in (("echo", OTHER), ("track", TRACK), ("plan", VEHICLE), ("setpoint", TRUTH)):
        if table := run.tables.get(topic):
            _, mine, first = np.intersect1d(bursts["epoch"], table["epoch"], return_indices=True)
            delays_ms = 1e3 * (table["sent_s"][first] - bursts["sent_s"][mine])
            axes.plot(
                bursts["time_s"][mine],
                delays_ms,
                ".",
                markersize=3,
                color=colour,
                label=topic,
                rasterized=True,
            )
    axes.set_ylim(bottom=0)
    finish(figure, axes, "time since the burst (ms)")
    return "From a burst's last sample to the first message of each kind that stems from it."


def draw_data_link(figure: Figure, run: Run) -> str:
    packets = _table(run, "delivery", "No emulated user received the data.")
    above, below = figure.subplots(2, sharex=True)
    intact = packets["intact"]
    for chosen, style, colour, label in ((intact, ".", OTHER, "intact"), (~intact, "x", TRACK, "damaged")):
        for axes, name in ((above, "snr_db"), (below, "bit_errors")):
            points = packets["time_s"][chosen], packets[name][chosen]
            axes.plot(*points, style, markersize=4, color=colour, label=label, rasterized=True)
    above.set_ylabel("SNR (dB)")
    finish(figure, below, "wrong bits")
    return (
        f"{intact.sum()} of {len(intact)} packets of {packets['bits'][0]} bits passed their checksum. "
        "The SNR is the user's own estimate, which means nothing below about 2 dB."
    )


def drawn_figures(run: Run) -> dict[str, Figure]:
    """Those for which the log has data, by heading."""
    drawn = {}
    for heading, draw in figures_of(run).items():
        with rc_context(STYLE), suppress(NothingToDrawError):  # type: ignore[arg-type]
            draw(figure := Figure(), run)
            drawn[heading] = figure
    return drawn


def figures_of(run: Run) -> dict[str, Callable[..., str]]:
    """By heading."""
    several = "movers" in run.tables or ("track" in run.tables and run.tables["track"]["other_tracks"].any())
    has_link = run.config.communication.data_share or modem_of(run.config)
    extras = (("All objects", draw_objects, several), ("Data link", draw_data_link, has_link))
    return _FIGURES | {heading: draw for heading, draw, wanted in extras if wanted}


_FIGURES: dict[str, Callable[..., str]] = {
    "Map": draw_map,
    "Error against bound": draw_error,
    "Innovation consistency": draw_innovations,
    "SNR": draw_snr,
    "Range against time": draw_range,
    "Commanded against flown twist": draw_twists,
    "Latency": draw_latency,
}
