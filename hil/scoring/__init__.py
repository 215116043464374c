"""The scores of a run, from its messages."""
