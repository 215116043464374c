"""A read-only page that shows a run as it happens, or from its log."""

from hil.runtime.dashboard.server import DashboardServer
from hil.runtime.dashboard.timeline import Timeline

__all__ = ["DashboardServer", "Timeline"]
