"""The colours of the report and of the maps."""

VEHICLE, TRACK, TRUTH, OTHER = "#0b63c4", "#d9480f", "#16202b", "#17753a"
DETECTION, FENCE = "#9aa4b0", "#c01c28"
