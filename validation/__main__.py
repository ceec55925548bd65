"""Regenerate the validation page: ``python -m validation --data DIR --page FILE``."""

import argparse
import os
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from validation.tools import write_section

SECTIONS = {
    "agreement": "Agreement with other software",
    "recovery": "Recovery through images, motion and denoising",
    "networks": "Connectivity",
    "nulls": "False positives of the whole workflow",
    "sequences": "False positives of the state tests",
    "reliability": "Reliability, and what a scan can inform",
    "estimators": "The two estimators, and the findings of Chin (2025)",
    "meeg": "The microcircuit",
}
_HEAD = """# Validation

`make validate` writes this page. [Methods](methods.md#what-to-believe) says what follows from it.
"""


def main() -> None:
    """Sections that are not asked for keep their text."""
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
        futures = {SECTIONS[name]: pool.submit(write_section, name, data) for name in given.only}
        for title, future in futures.items():
            text = future.result()
            parts = re.split(
                r"^## (.*)\n", given.page.read_text() if given.page.exists() else "", flags=re.M
            )
            texts = dict(zip(parts[1::2], parts[2::2], strict=True)) | {title: text}
            given.page.write_text(
                _HEAD
                + "".join(
                    f"\n## {t}\n\n{texts[t].strip()}\n" for t in SECTIONS.values() if t in texts
                )
            )


if __name__ == "__main__":
    main()
