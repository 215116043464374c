"""Makes a run of IQ that was recorded elsewhere."""

from hil.telemetry.importing.options import ImportOptions
from hil.telemetry.importing.run import import_run

__all__ = ["ImportOptions", "import_run"]
