"""Our emulator beside Sionna RT on open ground, and `street`. It needs the extra `rays`."""

import tempfile
from pathlib import Path

from benchmarks.timing import print_table
from benchmarks.trial import print_cases
from tests.rays.open_ground import OWN_SOIL, differences, traced_soil

SEEDS = 20
# The tag is 1 m up, so that its bounce counts.
OPEN_GROUND = ["run.epochs=100", "target.position_m=[0,10,1]", "tracker.guess_position_m=[5,15,1]"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        traced = traced_soil(Path(folder))
        rows = differences(traced).items()
        print_table(
            ["Path", "Level (dB)", "Range (mm)", "Doppler (Hz)"], ((name, *row) for name, row in rows)
        )
        print_cases(
            "Scenario",
            {
                "`field` on open ground, with our bounce": ("field", [*OPEN_GROUND, *OWN_SOIL]),
                "The same, traced": ("field", [*OPEN_GROUND, *OWN_SOIL, *traced]),
                "`street`": ("street", []),
            },
            SEEDS,
        )
