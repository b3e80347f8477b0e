"""Time the default fit of 100,000 × 100 beside pyfixest's HC3, and beside another checkout.

The peer's time swings, so each process takes turns with it, and the processes take turns too.

git worktree add ../released e366f0b
python -m benchmarks.speed.wide ../released
"""

import json
import sys
import warnings

import numpy as np

from benchmarks.common.timing import normal_frame, print_header, print_row, seconds
from benchmarks.speed.peers import ours, pyfixest
from benchmarks.speed.releases import ROUNDS, measure


def own_and_peer():
    formula, frame = normal_frame(100_000, 100)
    return seconds(ours(formula, frame), pyfixest(formula, frame, "HC3"), budget=0, least=7)


def compare_with(other):
    rounds = [
        [measure(checkout, "benchmarks.speed.wide") for checkout in (".", other)]
        for _ in range(ROUNDS)
    ]
    (mine, peer), (theirs, their_peer) = np.median(rounds, axis=0)
    print_header("pyfixest")
    print_row("100,000 × 100", mine, "pyfixest HC3", peer)
    print_row("the same", mine, other, theirs)
    print_row(f"the same, by {other}", theirs, "pyfixest HC3", their_peer)


if __name__ == "__main__" and len(sys.argv) == 1:
    warnings.simplefilter("ignore")
    print(json.dumps(own_and_peer()))
elif __name__ == "__main__":
    compare_with(sys.argv[1])
