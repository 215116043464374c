"""The listener's terminal, and its picture. All that was received is shown as plain text."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table
from rich.text import Text

from firmware_bridge.arrays import Complex
from hil.listener.station import Station
from hil.text import printable

_EXTENT, _ROWS, _COLUMNS = 1.4, 15, 31
_SHADES = np.array(list(" .:+#"))
_SILENT_S = 2.0
_DATAGRAM_SHOWN = 60


def rows(station: Station, now_s: float) -> list[tuple[str, Text]]:
    frame, counts = station.frame, station.inbox.counts
    if frame is None or station.heard_s is None:
        signal = Text("no frame yet", "yellow")
    elif now_s - station.heard_s > _SILENT_S:
        signal = Text(f"no frame for {now_s - station.heard_s:.0f} s", "bold red")
    else:
        signal = Text(
            f"SNR {frame.snr_db:.1f} dB, {frame.modulation}, LO {frame.lo_error_ppm:+.1f} ppm", "green"
        )
    packets = (
        f"{counts.packets} intact, {counts.lost_packets} lost; "
        f"dropped {counts.damaged_packets} damaged, {counts.foreign_packets} foreign"
    )
    found = [("Signal", signal), ("Packets", Text(packets))]
    if goodput := station.goodput_bit_s:
        found.append(("Goodput", Text(f"{goodput / 1e3:.1f} kbit/s")))
    if station.clipped > station.captures / 4:
        found.append(("Clipping", Text("lower communication.listener_gain_db", "yellow")))
    if progress := station.inbox.file_progress:
        found.append(("File", Text("{} of {} bytes".format(*progress))))
    if station.files:
        found.append(("Saved", Text(station.files[-1])))
    if station.datagrams:
        text = printable(station.last_datagram[:_DATAGRAM_SHOWN].decode(errors="backslashreplace"))
        unsent = "; set communication.udp_out_port to pass them on" * (
            station.datagrams_not_passed == station.datagrams
        )
        found.append(("Datagrams", Text(f"{station.datagrams}{unsent}; the last: {text}")))
    if track := station.track:
        place = f"east {track.east_m:.1f} m, north {track.north_m:.1f} m, ±{track.deviation_m:.1f} m"
        found.append(("Track", Text(place) if track.trusted else Text("none that is trusted", "yellow")))
    return found


def panel(station: Station, now_s: float) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for row in rows(station, now_s):
        table.add_row(*row)
    if frame := station.frame:
        table.add_row("Constellation", Text(constellation(frame.symbols)))
    return table


def constellation(symbols: Complex) -> str:
    counts = np.histogram2d(-symbols.imag, symbols.real, (_ROWS, _COLUMNS), [(-_EXTENT, _EXTENT)] * 2)[0]
    shades = np.rint((len(_SHADES) - 1) * np.sqrt(counts / max(counts.max(), 1))).astype(int)
    return "\n".join(f"|{''.join(row)}|" for row in _SHADES[shades])


def draw(station: Station, symbols: Complex, path: Path) -> None:
    figure = Figure(figsize=(7.2, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.5))
    left.plot(symbols[:4000].real, symbols[:4000].imag, ".", markersize=1.5, alpha=0.5)
    left.set(
        xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal", xlabel="I", ylabel="Q", title="The last frame"
    )
    right.plot(*np.array(station.snrs_db).T, ".", markersize=3)
    counts = station.inbox.counts
    right.set(
        xlabel="Time (s)", ylabel="SNR (dB)", title=f"{counts.packets} packets, {counts.lost_packets} lost"
    )
    for axes in (left, right):
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi=150)
