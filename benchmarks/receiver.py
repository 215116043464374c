"""The burst receiver alone, on the in-process emulator: its speed, and its false alarms on noise."""

from functools import partial

import scipy.fft

from benchmarks.timing import print_table, side_by_side
from tests.bench.rig import FRONT_ENDS, Rig

# Each rate that is set, and the bursts over which it is counted.
FALSE_ALARM_RATES = {0.3: 300, 0.03: 2000}


def speed_rows():
    rigs = {f"`bench`, `{name}`": Rig(f"radio.front_end={name}") for name in FRONT_ENDS}
    rigs["`field`"] = Rig(name="field", velocity_m_s=(4, 0, 0))
    rigs["`trial`"] = Rig(name="trial", velocity_m_s=(4, 0, 0))
    for speed_m_s in (0, 2.5, 6):
        rigs[f"`untagged`, at {speed_m_s} m/s"] = Rig(name="untagged", velocity_m_s=(speed_m_s, 0, 0))
    for title, rig in rigs.items():
        samples, vehicle, _ = rig.capture()
        ours_s, fft_s = side_by_side(
            partial(rig.receiver.receive, samples, vehicle), partial(scipy.fft.fft, samples)
        )
        yield title, 1e3 * ours_s, 1e3 * fft_s, ours_s / fft_s


def false_alarm_rows():
    for name in FRONT_ENDS:
        for rate, bursts in FALSE_ALARM_RATES.items():
            rig = Rig(
                f"radio.front_end={name}", "target.present=false", f"receiver.false_alarms_per_burst={rate}"
            )
            measured = rig.false_alarms(bursts)
            yield f"`{name}`", bursts, rate, measured, measured / rate


def main():
    print_table(["Burst", "Receiver (ms)", "Bare `scipy.fft` (ms)", "Ratio"], speed_rows())
    print_table(["Front end", "Bursts", "False alarms a burst, set", "Measured", "Ratio"], false_alarm_rows())
