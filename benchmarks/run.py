"""Runs the benchmarks and prints their tables: run.py [--repeats N] [NAME ...]."""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from against_peers import peers, second_order
from bandwidth import bandwidth, stages
from error_control import error_control
from scaling import cutting, halos, hard, large, ranks
from small_runs import small

# Those that start MPI in this process come last, so that it cannot disturb the launcher.
_IN_ORDER = (peers, second_order, ranks, large, hard, small, halos, cutting, stages, bandwidth, error_control)
BENCHMARKS = {own.__name__: own for own in _IN_ORDER}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
parser.add_argument("--repeats", type=int, default=3)
options = parser.parse_args()
if unknown := set(options.names) - set(BENCHMARKS):
    parser.error(f"no benchmark is called {', '.join(unknown)}")
for name, benchmark in BENCHMARKS.items():
    if name in options.names or not options.names:
        benchmark(options.repeats)
