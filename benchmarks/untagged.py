"""`untagged`, with the planner that knows the ground and with one that knows only noise."""

from benchmarks.field import SCORE_HEADER, score_row
from benchmarks.timing import print_table


def rows():
    config = "untagged"
    yield score_row("`lookahead`", config)
    yield score_row("The same for noise alone", config, "planner.clutter_aware=false")


def main():
    print_table(SCORE_HEADER, rows())
