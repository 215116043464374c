"""The safety supervisor: the last thing before the wire."""
