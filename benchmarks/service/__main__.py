"""The speed and memory of the service, on PostgreSQL and SQLite. docs/performance.md gives the method."""

import argparse
import os
import sys
import time
from importlib import import_module

from benchmarks.service.bench import Bench

ROWS = ("burst", "toolbox", "large_jobs", "scale", "enrolment", "export", "simulation", "start_up", "memory")
DATABASES = ("postgresql", "sqlite")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; all if left out")
    parser.add_argument("--database", choices=DATABASES, help="both if left out")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check the benchmark itself")
    parser.add_argument("--once", action="store_true", help="full sizes, without repeats")
    asked = parser.parse_args()
    if unknown := set(asked.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}; choose from {', '.join(ROWS)}")
    short = 0
    for database in [asked.database] if asked.database else DATABASES:
        with Bench(database, quick=asked.quick, once=asked.once) as bench:
            for row in asked.rows or ROWS:
                print(f"{database}: {row} (load {os.getloadavg()[0]:.1f})", flush=True)
                began = time.monotonic()
                for figure in import_module(f"benchmarks.service.{row}").measure(bench):
                    print(figure, flush=True)
                    short += not figure.holds
                print(f"  took {time.monotonic() - began:.0f} s", flush=True)
    return f"Figures that fall short: {short}." if short and not asked.quick else 0


if __name__ == "__main__":
    sys.exit(main())
