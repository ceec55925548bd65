"""``bids-dcm-atlases``: fetch atlases ahead of time, for containers and offline clusters."""

import argparse
import sys
from collections.abc import Sequence

from bids_dcm.cli.main import guarded
from bids_dcm.errors import InputError
from bids_dcm.settings import ATLAS_CHOICES, BUILT_IN_ATLASES

_OTHER_SIZES = [f"Schaefer{size}" for size in (300, 500, 600, 700, 800, 900, 1000)]


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 if every atlas is on this machine in at least one space."""
    parser = argparse.ArgumentParser(
        prog="bids-dcm-atlases",
        description="Download atlases into NILEARN_DATA (~/nilearn_data) and TEMPLATEFLOW_HOME "
        "(~/.cache/templateflow). Copy those two folders to a machine without a network.",
    )
    parser.add_argument(
        "atlases", nargs="*", metavar="ATLAS", help=f"default: {' '.join(BUILT_IN_ATLASES)}"
    )
    parser.add_argument(
        "--list", action="store_true", help="show what is here, and download nothing"
    )
    parser.add_argument("--all-sizes", action="store_true", help="add Schaefer's other sizes")
    given = parser.parse_args(arguments)
    names = list(given.atlases or BUILT_IN_ATLASES)
    if given.all_sizes:
        names += _OTHER_SIZES
    return guarded(lambda: _fetch(names, download=not given.list))


def _fetch(names: Sequence[str], download: bool) -> int:
    from bids_dcm.inputs.published import Published

    status = 0
    for name in names:
        atlas = Published.recognise(name)
        if atlas is None:
            raise InputError(f"There is no atlas {name}. Choose from {ATLAS_CHOICES}.")
        for fetch in (atlas.fetch, atlas.fetch_for_fmriprep) if download else ():
            try:
                fetch()
            except InputError as error:
                print(f"Warning: {error}", file=sys.stderr)
        for space, path in atlas.images().items():
            print(f"{atlas.label} in {space}: {path}")
        if not atlas.is_cached():
            print(f"{atlas.label} is missing.")
            status = 1
    return status
