"""The calibration that a receiver is built with: measuring it, its file, and whether it still holds."""
