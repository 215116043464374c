"""A hardware-in-the-loop testbed for OFDM radar sensing from a UAV."""

__version__ = "0.2.0"
