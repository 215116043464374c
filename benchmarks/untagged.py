"""`untagged`, with the planner that knows the ground and with one that knows only noise."""

from benchmarks.field import SCORE_HEADER, score_row
from benchmarks.timing import print_table

SEEDS = 10


def rows():
    config = "untagged"
    yield score_row("`lookahead`", config, seeds=SEEDS)
    yield score_row("The same for noise alone", config, "planner.clutter_aware=false", seeds=SEEDS)


def main():
    print_table(SCORE_HEADER, rows())
