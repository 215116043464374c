"""The emulated vehicle against steps recorded on both simulators, if those recordings are there."""

from benchmarks.timing import print_table
from tests.flight.recorded import segment_errors_m_s
from tests.flight.rig import FIRMWARES
from tests.support import OUTSIDE_DATA


def main():
    if not OUTSIDE_DATA.is_dir():
        print("The recordings are absent.")
        return
    rows = [
        (f"`{firmware}`", f"`{segment}`", *segment_errors_m_s(firmware, segment))
        for firmware in FIRMWARES
        for segment in ("planner", "vx_0_2", "vx_0_6")
    ]
    print_table(["Autopilot", "Segment", "In the level frame (m/s rms)", "In the world (m/s rms)"], rows)
