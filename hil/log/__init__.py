"""Writing and reading the log, and the folder that holds it."""
