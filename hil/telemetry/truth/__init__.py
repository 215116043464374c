"""The target's GPS track as the truth of a field trial."""

from hil.telemetry.truth.alignment import TruthSource, load_truth
from hil.telemetry.truth.gps_truth import GpsTruth

__all__ = ["GpsTruth", "TruthSource", "load_truth"]
