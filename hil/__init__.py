"""A hardware-in-the-loop testbed for OFDM radar sensing from a UAV."""

from hil import moved

moved.install()

__version__ = "0.2.0"
