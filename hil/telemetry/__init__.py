"""All that is made from a log. `hil.telemetry.arrays.read_run` reads a run into numpy arrays."""
