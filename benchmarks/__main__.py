"""Run the benchmarks, each in a process of its own: ``python -m benchmarks --data DIR``."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

NAMES = (
    "release",
    "commands",
    "reports",
    "extraction",
    "coupling",
    "regional",
    "states",
    "state_scale",
    "network",
    "task",
    "microcircuit",
    "growth",
    "scale",
    "biobank",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="see docs/development.md")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    given = parser.parse_args()
    data = given.data.resolve()
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["NILEARN_DATA"] = str(data / "data/nilearn_data")
    for name in given.only:
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", data], check=True)


if __name__ == "__main__":
    main()
