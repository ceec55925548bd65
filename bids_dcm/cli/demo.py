"""``bids-dcm-demo``: simulate a small study, analyse it, and compare with what was planted."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from bids_dcm.cli import main as app
from bids_dcm.cli.environment import prepare_environment
from bids_dcm.cli.options import Number, path
from bids_dcm.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 if the findings agree with what was planted."""
    parser = argparse.ArgumentParser(
        prog="bids-dcm-demo",
        description=(
            "Simulate a drug study, run both levels on it, and print planted against found."
        ),
    )
    parser.add_argument("folder", type=path, metavar="DIR", help="for the study and its results")
    parser.add_argument("--random-seed", type=Number(int, 0), default=0, help="of the simulation")
    parser.add_argument("--meeg", action="store_true", help="an EEG oddball study, not an fMRI one")
    given = parser.parse_args(arguments)
    return app.guarded(lambda: _demo(given.folder, given.random_seed, given.meeg))


def _demo(folder: Path, seed: int, meeg: bool) -> int:
    prepare_environment(1, None)
    from bids_dcm.demo import oddball, study, verdict
    from bids_dcm.derivatives.output import generator

    source, results = (
        folder / ("eeg" if meeg else "fmriprep"),
        folder / ("eeg_results" if meeg else "results"),
    )
    if (
        source.exists()
        and any(source.iterdir())
        and generator(source).get("Name") != "bids-dcm-demo"
    ):
        raise InputError(
            f"{source} holds other data, which the demo would overwrite. Use a new folder."
        )
    print(f"Simulating a study in {source}", flush=True)
    for level in (oddball if meeg else study).simulate_study(source, seed):
        arguments = [str(source), str(results), *level]
        print(f"\n$ bids-dcm {shlex.join(arguments)}", flush=True)
        if status := app.main(arguments):
            return status

    checks = (verdict.compare_oddball if meeg else verdict.compare)(results)
    rows = [
        ("Planted", "Found", ""),
        *((c.planted, c.found, "agrees" if c.agrees else "DISAGREES") for c in checks),
    ]
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    print("", *(f"{a:{widths[0]}}   {b:{widths[1]}}   {c}".rstrip() for a, b, c in rows), sep="\n")
    print(f"\nReport: {results / 'group.html'}")
    return int(not all(check.agrees for check in checks))
