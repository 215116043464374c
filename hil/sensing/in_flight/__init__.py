"""Calibration from a flight over a standing tag: the fit, how it judges itself, and its result."""
