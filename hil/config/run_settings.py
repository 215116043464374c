"""The [run] and [log] sections."""

import math

from pydantic import Field, field_validator

from firmware_bridge.settings import Section, ip_address_in


class LogSettings(Section):
    """The run's log and dashboard."""

    raw_iq: bool = False
    """Keep each burst's samples."""
    raw_iq_reserve_mb: float = Field(default=200.0, ge=0, le=1e9)
    """With less free space than this, samples are left out, so that the rest of the log still fits."""
    segment_s: float = Field(default=300.0, ge=1, le=3600)
    """A new file begins after this time."""
    segment_mb: float = Field(default=500.0, ge=0.01, le=3500)
    """A new file also begins at this size."""
    dashboard_address: str = "127.0.0.1"
    """Where the dashboard listens. With 0.0.0.0, anyone on the network can watch, without a password."""

    @field_validator("dashboard_address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        return ip_address_in("log.dashboard_address", address, "an IP address of this computer, or 0.0.0.0")


class RunSettings(Section):
    """The length and pace of a run."""

    epochs: int = Field(default=200, ge=1, le=1_000_000)
    """Bursts in the run."""
    epoch_s: float = Field(default=0.25, ge=0.05, le=2)
    """Time from one burst to the next."""
    seed: int = Field(default=0, ge=0, le=2**32 - 1)
    """Seeds the symbols, the planner and the emulators."""
    restarts: int = Field(default=3, ge=0, le=100)
    """How often a dead or frozen process is started again."""
    until_stopped: bool = False
    """The run lasts until Ctrl-C, whatever `epochs` says."""
    flight_s: float | None = Field(default=None, ge=1, le=1e6)
    """It also ends once the testbed has had control of the vehicle for this long. Absent: no such limit."""
    label: str = Field(default="", max_length=80)
    """A short name, for the run's folder, summary, dashboard and report."""
    notes: str = Field(default="", max_length=10_000)
    """Anything that should stay with the log, such as the weather. The report shows it."""

    @property
    def epoch_limit(self) -> float:
        """`epochs`, or infinity for a run that lasts until it is stopped."""
        return math.inf if self.until_stopped else self.epochs

    @property
    def length_s(self) -> float:
        """The last burst gets its whole epoch to become a setpoint."""
        return (self.epoch_limit + 1) * self.epoch_s
