"""Regenerate the validation page: ``python -m validation --data DIR --page FILE``."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from validation.page import SECTIONS, replace_section, write_section


def main() -> None:
    """Rewrite the sections that are asked for; the others keep their text."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="see docs/development.md")
    parser.add_argument("--page", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--nprocs", type=int, default=2)
    given = parser.parse_args()
    data = given.data.resolve()
    os.environ |= {
        "OMP_NUM_THREADS": "1",
        "NILEARN_DATA": str(data / "data/nilearn_data"),
        "BIDS_DCM_TEST_DATA": str(data),
    }
    with ProcessPoolExecutor(given.nprocs, get_context("spawn")) as pool:
        futures = {name: pool.submit(write_section, name, data) for name in given.only}
        for name, future in futures.items():
            replace_section(given.page, name, future.result())


if __name__ == "__main__":
    main()
